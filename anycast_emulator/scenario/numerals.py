"""The path by which programs for version 0.1 import these. They live in `importers`."""

from anycast_emulator.scenario.importers.numerals import read_numbers

__all__ = ["read_numbers"]
