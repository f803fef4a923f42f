"""Reads a trace's cells, which may be empty or carry a unit, as "1.74K req/s" does."""

import re
from collections.abc import Sequence

import numpy as np

from anycast_emulator.scenario.importers.numerals import read_numbers
from anycast_emulator.scenario.importers.table import Row, Table, quote
from anycast_emulator.scenario.importers.traces.csv_times import NUMERAL
from anycast_emulator.scenario.importers.traces.units import Unit, is_cell_unit, read_cell_unit
from anycast_emulator.scenario.problem import Array

_NULLS = {"", "-", "null", "nan", "none", "nil", "na", "n/a", "#n/a", "undefined", "no data"}
_NULLS |= {"inf", "+inf", "infinity", "\\n"}
_WITH_UNIT = re.compile(r"(.{0,40}?\d)\s*([A-Za-z/%][A-Za-z/% ]{0,30})")


def is_null(cell: str) -> bool:
    return cell.casefold() in _NULLS


def is_quantity(cell: str) -> bool:
    if NUMERAL.fullmatch(cell):
        return True
    parts = _WITH_UNIT.fullmatch(cell)
    return bool(parts and NUMERAL.fullmatch(parts[1]))


def read_cells(
    table: Table, rows: Sequence[Row], columns: Sequence[int], *, counts: bool
) -> tuple[Array, list[Unit | None]]:
    """A value or NaN for each row and column, and the unit that each column's cells state."""
    factors = np.ones((len(rows), len(columns)))
    known: dict[str, Unit] = {}
    stated: list[Unit | None] = [None] * len(columns)
    bare = []
    for index, row in enumerate(rows):
        cells = row.cells.copy()
        for place, column in enumerate(columns):
            cell = row.cell(column)
            if cell[-1:].isdecimal():
                continue
            number = cell
            if is_null(cell):
                number, factors[index, place] = "", np.nan
            elif parts := _WITH_UNIT.fullmatch(cell):
                number, suffix = parts.groups()
                if suffix not in known:
                    if not is_cell_unit(suffix):
                        problem = f"{quote(cell)} is not a number of requests, such as 1.7K req/s"
                        raise table.fault(problem, row, column)
                    known[suffix] = read_cell_unit(suffix)
                unit = known[suffix]
                factors[index, place] = unit.multiple
                if unit.kind:
                    first = stated[place] = stated[place] or Unit(unit.kind, unit.per_s)
                    if first.per_s != unit.per_s:
                        problem = f"{quote(cell)} has another unit of time than the cells above"
                        raise table.fault(problem, row, column)
            if column < len(cells):
                cells[column] = number
        bare.append(Row(row.line, cells))
    counts = table.delimiter == "," if known else counts
    # A counter that has run for years is far larger than any rate.
    numbers = read_numbers(table, bare, columns, counts=counts, largest=1e18)
    return np.array(numbers) * factors, stated
