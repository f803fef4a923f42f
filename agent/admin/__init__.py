"""The admin port: metrics, status, health and overrides."""
