"""The side that faces clients, on aiohttp's server."""
