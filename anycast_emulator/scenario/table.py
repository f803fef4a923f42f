"""The path by which programs for version 0.1 import these. They live in `importers`."""

from anycast_emulator.scenario.importers.stream import LONGEST_LINE
from anycast_emulator.scenario.importers.table import (
    HEADER_WITHIN_ROWS,
    Row,
    Table,
    is_total,
    open_table,
    quote,
    words,
)

__all__ = [
    "HEADER_WITHIN_ROWS",
    "LONGEST_LINE",
    "Row",
    "Table",
    "is_total",
    "open_table",
    "quote",
    "words",
]
