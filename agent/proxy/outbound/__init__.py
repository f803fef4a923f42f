"""The side that faces origins, on aiohttp's client."""
