"""The path by which programs for version 0.1 import these. They live in `importers`."""

from anycast_emulator.scenario.importers.timestamps import DAY_S, has_date, parse_timestamp

__all__ = ["DAY_S", "has_date", "parse_timestamp"]
