"""Finds the times and the demand in a CSV trace, whatever else the file holds."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from agent.files import suggest
from anycast_emulator.scenario.numerals import read_numbers
from anycast_emulator.scenario.problem import Array
from anycast_emulator.scenario.table import HEADER_WITHIN_ROWS, Row, Table, is_total, quote, words
from anycast_emulator.scenario.timestamps import DAY_S, has_date, parse_timestamp

MOST_ROWS = 1_000_000
MOST_CELLS = 5_000_000
COUNT_WORDS = {"count", "counts", "hits", "queries", "req", "reqs", "requests"}
RATE_WORDS = {"qps", "rate", "rps"}

_NUMERAL = re.compile(r"[='\"+-]*[.,]?\d[\d\s.,'’\"\ufffd]*([eE][+-]?\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?")
_UNITS_S = {
    **dict.fromkeys(("ms", "milliseconds"), 0.001),
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1),
    **dict.fromkeys(("min", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hour", "hours"), 3600),
    **dict.fromkeys(("day", "days"), DAY_S),
}
_TIME_WORDS = {"date", "datetime", "epoch", "t", "time", "timestamp", "ts", "unix", *_UNITS_S}
_SPREADSHEET_EPOCH_DAYS = 25_569


@dataclass(frozen=True)
class TraceFile:
    table: Table
    header: Row
    rows: list[Row]
    """In order of time."""
    times_s: Array
    columns: dict[str | None, int]
    """By node, or None for the total."""


def parse_trace(table: Table, names: Sequence[str]) -> TraceFile:
    header, rows = _split(table, {name.casefold() for name in names})
    time_columns = _time_columns(header, rows[0])
    times_s = _times(table, header, rows, time_columns)
    order = np.argsort(times_s, kind="stable")
    times_s, rows = times_s[order], [rows[index] for index in order]
    for index in np.flatnonzero(np.diff(times_s) == 0)[:1]:
        raise table.fault(
            f"has the same time as line {rows[index].line}; give one row for each time and "
            "a column for each node, and use UTC where clocks change",
            rows[index + 1],
            time_columns[0],
        )
    columns = _demand_columns(table, header, rows, time_columns, names)
    return TraceFile(table, header, rows, times_s, columns)


def unit_s(heading: str) -> float | None:
    """The unit of time that a heading names."""
    return next((_UNITS_S[word] for word in sorted(words(heading)) if word in _UNITS_S), None)


def _is_stamp(cell: str) -> bool:
    if _NUMERAL.fullmatch(cell) and not re.fullmatch(r"\d\d?\.\d\d?\.\d{2,4}", cell):
        return bool(_COMPACT_DATE.fullmatch(cell))
    for day_first in (True, False):
        with suppress(ValueError):
            parse_timestamp(cell, day_first=day_first)
            return True
    return False


def _split(table: Table, names: set[str]) -> tuple[Row, list[Row]]:
    """The header, and the rows of data: those from the first two that hold times and numbers."""

    def is_data(row: Row) -> bool:
        cells = [cell for cell in row.cells if cell][:4]
        data = [bool(_NUMERAL.fullmatch(cell)) or _is_stamp(cell) for cell in cells]
        return data[0] or (sum(data) > 1 and cells[-1].casefold() not in names)

    top = list(islice(table.rows, HEADER_WITHIN_ROWS))
    first = next((i for i, pair in enumerate(pairwise(top)) if all(map(is_data, pair))), None)
    if first is None:
        raise table.fault(
            "needs a header and at least two rows of a time and a number, "
            "such as 2024-06-30T14:00,1200"
        )
    header = top[first - 1] if first else Row(0, [""] * len(top[0].cells))
    if first > 1 and _names_demand(top[first - 2], names) > _names_demand(header, names):
        raise table.fault("looks like a second header; put units in the first, as in rps", header)
    most = min(MOST_ROWS, MOST_CELLS // len(top[first].cells))
    rows = top[first:] + list(islice(table.rows, most))
    if len(rows) > most:
        raise table.fault(f"has more than {most:,} rows, the limit at this width; cut or thin it")
    rows = [row for row in rows if row.cells != header.cells and not _is_remark(row)]
    if len(rows) < 2:
        raise table.fault("needs at least two rows of data")
    for row in rows:
        table.check_width(row, header)
    return header, rows


def _names_demand(row: Row, names: set[str]) -> int:
    """How many cells, past the one that a title would fill, could head a column of demand."""
    cells = [cell for cell in row.cells if cell][1:]
    return sum(cell.casefold() in names | COUNT_WORDS | RATE_WORDS for cell in cells)


def _is_remark(row: Row) -> bool:
    first = next(filter(None, row.cells))
    return first.startswith("#") or is_total(first)


def _time_columns(header: Row, sample: Row) -> list[int]:
    """One column, or a column of dates and one of clock times."""
    stamps = [column for column, cell in enumerate(sample.cells) if _is_stamp(cell)]
    dates = [column for column in stamps if has_date(sample.cells[column])]
    clocks = [column for column in stamps if column not in dates]
    if dates and ":" in sample.cells[dates[0]]:
        return dates[:1]
    if stamps:
        return dates[:1] + clocks[:1]
    for column, heading in enumerate(header.cells):
        if words(heading) & _TIME_WORDS and not words(heading) & (COUNT_WORDS | RATE_WORDS):
            return [column]
    return [next(column for column, cell in enumerate(sample.cells) if cell)]


def _times(table: Table, header: Row, rows: list[Row], columns: list[int]) -> Array:
    if not _is_stamp(rows[0].cell(columns[0])):
        return _numeric_times(table, header, rows, columns[0])
    stamps = [" ".join(map(row.cell, columns)) for row in rows]
    readings, furthest = [], 0
    year_first = re.match(r"\d{4}", stamps[0])
    for day_first in (True,) if year_first else (True, False):
        times = []
        with suppress(ValueError):
            for stamp in stamps:
                times.append(parse_timestamp(stamp, day_first=day_first))
            readings.append(np.array(times))
        furthest = max(furthest, len(times))
    if not readings:
        problem = f"{quote(stamps[furthest])} is not a time such as 2024-06-30T14:00"
        raise table.fault(problem, rows[furthest], columns[0])
    dated = has_date(stamps[0])
    for row, stamp in zip(rows, stamps, strict=True):
        if has_date(stamp) != dated:
            raise table.fault("give a date in every row, or in none", row, columns[0])
    if not dated:
        passes_midnight = (np.diff(readings[0]) < 0).any()
        return np.unwrap(readings[0], period=DAY_S) if passes_midnight else readings[0]
    # Only the steps between rows matter, and the wrong order of day and month makes them uneven.
    steps = [np.diff(np.sort(reading)) for reading in readings]
    uneven = [step.max() > 20 * DAY_S and step.min() < DAY_S for step in steps]
    if len(readings) == 2 and uneven[0] == uneven[1] and not np.array_equal(steps[0], steps[1]):
        problem = f"{quote(stamps[0])} could be day first or month first; write YYYY-MM-DD"
        raise table.fault(problem, rows[0], columns[0])
    return readings[uneven.index(min(uneven))]


def _numeric_times(table: Table, header: Row, rows: list[Row], column: int) -> Array:
    """Unix time, a spreadsheet's day numbers, or a count of the unit that the heading names."""
    _refuse_blanks(table, rows, column, "has no time")
    times: Array = np.array(read_numbers(table, rows, [column], counts=False, largest=1e13))[:, 0]
    unit = unit_s(header.cell(column))
    if times.min() > 1e8:
        return times / 1000 if times.min() > 1e11 else times
    fine_steps = np.median(np.abs(np.diff(times))) < 0.1 and unit not in (1, 0.001)
    dated = words(header.cell(column)) & {"date", "datetime", "day"}
    if times.min() > 30_000 and times.max() < 60_000 and (fine_steps or dated):
        return np.round((times - _SPREADSHEET_EPOCH_DAYS) * DAY_S)
    return times * (unit or 1)


def _demand_columns(
    table: Table, header: Row, rows: list[Row], time_columns: list[int], names: Sequence[str]
) -> dict[str | None, int]:
    nodes = {name.casefold(): name for name in names}
    headings = {
        column: heading
        for column, heading in enumerate(header.cells)
        if column not in time_columns
        and (heading or not header.line)
        and (heading.casefold() in nodes or any(_NUMERAL.fullmatch(r.cell(column)) for r in rows))
    }
    columns: dict[str | None, int] = {}
    if any(heading.casefold() in nodes for heading in headings.values()):
        for column, heading in headings.items():
            name = nodes.get(heading.casefold())
            if name in columns:
                raise table.fault(f"{quote(heading)} appears twice", header, column)
            if name is not None:
                columns[name] = column
            elif not is_total(heading):
                problem = f"{quote(heading)} is not a node; {suggest(heading, names)}"
                raise table.fault(problem, header, column)
    else:
        likely = [at for at, text in headings.items() if words(text) & (COUNT_WORDS | RATE_WORDS)]
        if len(likely or headings) != 1:
            raise table.fault(
                "needs one column of total demand, headed requests or rps, "
                f"or columns named after nodes ({', '.join(names[:3])}, ...)",
                header if header.line else rows[0],
            )
        columns[None] = (likely or list(headings))[0]
    for column in columns.values():
        _refuse_blanks(table, rows, column, "is blank; write 0 if there were no requests")
    return columns


def _refuse_blanks(table: Table, rows: list[Row], column: int, problem: str) -> None:
    for row in rows:
        if not row.cell(column):
            raise table.fault(problem, row, column)
