"""The path by which programs for version 0.1 import these. They live in `importers`."""

from anycast_emulator.scenario.importers.traces.csv_file import MOST_ROWS, TraceFile, parse_trace
from anycast_emulator.scenario.importers.traces.csv_times import unit_s
from anycast_emulator.scenario.importers.traces.series import MOST_CELLS
from anycast_emulator.scenario.importers.traces.units import COUNT_WORDS, RATE_WORDS

__all__ = [
    "COUNT_WORDS",
    "MOST_CELLS",
    "MOST_ROWS",
    "RATE_WORDS",
    "TraceFile",
    "parse_trace",
    "unit_s",
]
