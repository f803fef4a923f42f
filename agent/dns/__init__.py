"""The authoritative name server."""
