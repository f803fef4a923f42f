"""Streams the rows of a CSV file, as spreadsheets and shell tools write them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from agent.errors import InputError
from anycast_emulator.scenario.importers.stream import lines_of, open_text

HEADER_WITHIN_ROWS = 30

_DELIMITERS = "\t;|,"  # a tie goes to the earlier one, since commas may also be decimal marks
_PADDING = " \t\n\u00a0\u200b\u202f\ufeff\x1a"
_TOTALS = {"total", "totals", "grand total", "sum"}


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """Rows that have something in them, with their cells trimmed. They can be read once."""

    path: Path
    delimiter: str
    rows: Iterator[Row]

    def fault(self, problem: str, row: Row | None = None, column: int | None = None) -> InputError:
        return fault_at(self.path, problem, None if row is None else row.line, column)

    def check_width(self, row: Row, header: Row) -> None:
        if len(row.cells) > len(header.cells) and any(row.cells[len(header.cells) :]):
            raise self.fault(
                f"has more cells than the header on line {header.line}; "
                f"put quotes around any cell that holds {self.delimiter!r}",
                row,
            )


@contextmanager
def open_table(path: Path, limit_bytes: int) -> Iterator[Table]:
    with open_text(path, limit_bytes) as text:
        yield table_of(path, lines_of(path, text))


def table_of(path: Path, lines: Iterable[str]) -> Table:
    lines = ("\n" if line.startswith(("sep=", '"sep=', "```")) else line for line in lines)
    sample = list(islice(lines, 2 * HEADER_WITHIN_ROWS))
    delimiter = _detect_delimiter(sample)
    return Table(path, delimiter, _rows(path, chain(sample, lines), delimiter))


def fault_at(path: Path, problem: str, line: int | None, column: int | None) -> InputError:
    place = str(path)
    if line is not None:
        place += f", line {line}"
        if column is not None:
            place += f", column {_column_letters(column)}"
    return InputError(f"{place}: {problem}")


def quote(cell: str) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    return repr(cell if len(cell) <= 40 else cell[:37] + "...")


def is_total(label: str) -> bool:
    return label.casefold().rstrip(":") in _TOTALS


def words(label: str) -> set[str]:
    """The lower-case words of a heading, whether spaced, snake_case or camelCase."""
    return set(re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label).casefold()))


def _detect_delimiter(sample: list[str]) -> str:
    """The one that splits the most lines into the same number of cells; failing all, spaces."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in sample if not line.startswith("#")]

    def agreement(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in unquoted if delimiter in line)
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best) else " "


def _rows(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip(_PADDING) for cell in raw]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{path}, line {line}: has a quote that is never closed") from None


def _column_letters(column: int) -> str:
    rest, letter = divmod(column, 26)
    return (_column_letters(rest - 1) if rest else "") + chr(ord("A") + letter)
