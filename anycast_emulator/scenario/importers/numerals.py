"""Reads the numbers of a table, with the decimal mark and thousands separator that it uses."""

import re
from collections.abc import Iterable, Sequence

from agent.inputs.schema import LARGEST
from anycast_emulator.scenario.importers.table import Row, Table, quote

_ZEROS = {"", "0", "-"}
_OTHER_MARK = {".": ",", ",": "."}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '’\u00a0\u2009\u202f\ufffd](?=\d{3}(?!\d))")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{decimal}\d*)?([eE][+-]?\d+)?"
    )
    for decimal, group in _OTHER_MARK.items()
}


def read_numbers(
    table: Table,
    rows: Sequence[Row],
    columns: Sequence[int],
    *,
    counts: bool,
    largest: float = LARGEST,
) -> list[list[float]]:
    """The non-negative numbers in the given cells. A blank is 0, and 25% is 0.25.

    Where the cells may be `counts`, 1,234 is a thousand and more if the delimiter agrees.
    """
    decimal = _decimal_mark(table, rows, columns, counts)
    width = max(columns) + 1
    numbers = []
    for row in rows:
        cells = row.cells + [""] * (width - len(row.cells))
        values = []
        for column in columns:
            cell = cells[column]
            try:
                values.append(0.0 if cell in _ZEROS else _parse(cell, decimal, largest))
            except ValueError as error:
                raise table.fault(f"{quote(cell)} {error}", row, column) from None
        numbers.append(values)
    return numbers


def _bare(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell.strip("='\"%+ \u00a0\u202f"))


def _parse(cell: str, decimal: str, largest: float) -> float:
    if decimal == "." and cell.replace(".", "", 1).isdecimal():
        value = float(cell)
    else:
        text = _bare(cell)
        if not (_NUMBER[decimal].fullmatch(text) and re.match(r"-?[.,]?\d", text)):
            if _NUMBER[_OTHER_MARK[decimal]].fullmatch(text) and _OTHER_MARK[decimal] in text:
                raise ValueError(f"does not use {decimal!r} as its decimal mark, as other cells do")
            raise ValueError("is not a number")
        value = float(text.replace(_OTHER_MARK[decimal], "").replace(",", "."))
        value /= 100 if "%" in cell else 1
    if not 0 <= value <= largest:
        raise ValueError("is negative" if value < 0 else f"is larger than {largest:g}")
    return value


def _decimal_mark(table: Table, rows: Iterable[Row], columns: Sequence[int], counts: bool) -> str:
    """The first cell that can be read in only one way decides for the whole table."""
    doubtful = None
    for row in rows:
        for column in columns:
            cell = row.cell(column)
            if "." not in cell and "," not in cell:
                continue
            text = _bare(cell)
            if "%" not in cell and _EITHER_WAY.fullmatch(text):
                doubtful = doubtful or (row, column, text)
            elif fitting := [mark for mark, form in _NUMBER.items() if form.fullmatch(text)]:
                return max(fitting, key=text.rfind)
    if doubtful is None:
        return "."
    row, column, text = doubtful
    mark = text[-4]
    if table.delimiter == "," and (mark == "." or counts):
        return "."
    if table.delimiter == ";" and mark == "." and counts:
        return ","
    raise table.fault(
        f"{quote(text)} could be {text.replace(mark, '')} or {text.replace(mark, '.')}; "
        "save the numbers with no thousands separator, or with other than three decimals",
        row,
        column,
    )
