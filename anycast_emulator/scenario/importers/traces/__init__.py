"""Demand over time, as spreadsheets, Grafana and Prometheus export it."""
