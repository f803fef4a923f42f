"""Testbeds: local processes, compose files and the dashboard."""
