"""The path by which programs for version 0.1 import these. They live in `importers`."""

from anycast_emulator.scenario.importers.logs.join import LOG_LIMIT_BYTES, Join, join_logs
from anycast_emulator.scenario.importers.logs.sources import Log

__all__ = ["LOG_LIMIT_BYTES", "Join", "Log", "join_logs"]
