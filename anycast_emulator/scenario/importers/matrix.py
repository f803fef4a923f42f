"""The correlation matrix as a labelled CSV file: a row per DNS node, a column per proxy."""

import csv
import io
from collections.abc import Collection, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from agent.inputs.files import MEGABYTE, suggest
from anycast_emulator.scenario.correlation import ROW_SUM_TOLERANCE
from anycast_emulator.scenario.importers.numerals import read_numbers
from anycast_emulator.scenario.importers.table import (
    HEADER_WITHIN_ROWS,
    Row,
    Table,
    is_total,
    open_table,
    quote,
    words,
)
from anycast_emulator.scenario.problem import Array

MATRIX_LIMIT_BYTES = 100 * MEGABYTE

_LAYOUT = "rows are the nodes that answered DNS, and columns the proxies reached"
_COUNTS_CORNER = "dns_node (counts)"


def read_matrix(
    path: Path,
    names: Sequence[str],
    idle: Collection[str] = (),
    *,
    rings: bool = False,
    inner: bool = False,
) -> list[list[float]]:
    """The shares, in the order of `names`. An `idle` node, with no demand, needs no row.

    It then reaches itself. With `rings` that would put it in the ring, so its row stays empty.
    The matrix of an `inner` ring needs columns only for the ring's own sites.
    """
    with open_table(path, MATRIX_LIMIT_BYTES) as table:
        index = {name.casefold(): position for position, name in enumerate(names)}
        header, label_column, body = _split(table, index)
        columns = _match_columns(table, header, label_column, body, index, every=not inner)
        rows = _match_rows(table, header, label_column, body, index)
    values = np.zeros((len(names), len(names)))
    if rows:
        cells = read_numbers(table, list(rows.values()), list(columns.values()), counts=True)
        values[np.ix_(list(rows), list(columns))] = cells

    corner = words(header.cell(label_column))
    if not _rows_are_shares(values):
        if "proxy" in corner and "dns" not in corner:
            raise table.fault(f"looks transposed: {_LAYOUT}", header, label_column)
        if not corner & {"count", "counts"}:
            _require_counts(table, values, rows, names, label_column)
    for position in map(int, np.flatnonzero(values.sum(axis=1) == 0)):
        if names[position] not in idle:
            raise table.fault(
                f"has nothing in a row for {names[position]}; "
                "say where its users land, or set its demand_rps to 0",
                rows.get(position),
            )
        values[position, position] = not rings
    sums = values.sum(axis=1, keepdims=True)
    shares: list[list[float]] = (values / np.where(sums > 0, sums, 1)).tolist()
    return shares


def matrix_csv(rows: Mapping[str, Mapping[str, float]], *, counts: bool = False) -> str:
    """CSV that `read_matrix` reads, from each DNS node's shares (or counts) by proxy."""
    names = sorted({*rows, *chain.from_iterable(rows.values())})
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([_COUNTS_CORNER if counts else "dns_node", *map(_inert, names)])
    for name in names:
        row = rows.get(name, {})
        form = ".0f" if counts else ".6g"
        writer.writerow([_inert(name), *(format(row.get(proxy, 0), form) for proxy in names)])
    return text.getvalue()


def _inert(label: str) -> str:
    """Keeps a spreadsheet from running a label as a formula."""
    return label if label[:1].isalnum() else f"'{label}"


def _split(table: Table, index: Mapping[str, int]) -> tuple[Row, int, list[Row]]:
    """The header, which names the most nodes; the column of row labels; and the rows below."""
    top = list(islice(table.rows, HEADER_WITHIN_ROWS))
    if not top:
        raise table.fault("is empty")

    def named(row: Row) -> int:
        return len({cell.casefold() for cell in row.cells} & index.keys())

    header = max(top, key=named)
    below = top[top.index(header) + 1 :]
    if not named(header) or not below:
        raise table.fault(
            f"needs a header that names the nodes ({', '.join(islice(index, 3))}, ...), "
            f"and a row for each that starts with its name: {_LAYOUT}"
        )
    body = below + list(islice(table.rows, 2 * len(index)))
    if extra := next(table.rows, None):
        raise table.fault(f"has far more rows than the scenario has nodes ({len(index)})", extra)
    label_column = max(
        range(len(header.cells)),
        key=lambda column: len({row.cell(column).casefold() for row in below} & index.keys()),
    )
    return header, label_column, body


def _position(
    table: Table, row: Row, column: int, index: Mapping[str, int], taken: Collection[int]
) -> int | None:
    """The node that a label names, or None for a spreadsheet's total."""
    label = row.cell(column)
    position = index.get(label.casefold())
    if not label:
        raise table.fault("needs the name of a node", row, column)
    if position is None and not is_total(label):
        problem = f"{quote(label)} is not a node of the scenario; {suggest(label, index)}"
        raise table.fault(problem, row, column)
    if position in taken:
        raise table.fault(f"{quote(label)} appears twice", row, column)
    return position


def _match_columns(
    table: Table,
    header: Row,
    label_column: int,
    body: Sequence[Row],
    index: Mapping[str, int],
    *,
    every: bool,
) -> dict[int, int]:
    """Each node's column, by the node's position."""

    def is_remarks(column: int) -> bool:
        return not any(row.cell(column)[:1].isdecimal() for row in body)

    columns: dict[int, int] = {}
    for column, label in enumerate(header.cells):
        if (
            label
            and column != label_column
            and (label.casefold() in index or not is_remarks(column))
        ):
            position = _position(table, header, column, index, columns)
            if position is not None:
                columns[position] = column
    for name, position in index.items():
        if position not in columns and (every or not columns):
            headings = filter(None, header.cells[label_column + 1 :])
            strays = [cell for cell in headings if cell.casefold() not in index]
            hint = f"; is {quote(strays[0])} meant?" if strays else ""
            problem = f"has no column for {name}, after the column of row labels{hint}"
            raise table.fault(problem, header)
    return dict(sorted(columns.items()))


def _match_rows(
    table: Table, header: Row, label_column: int, body: Sequence[Row], index: Mapping[str, int]
) -> dict[int, Row]:
    rows: dict[int, Row] = {}
    for row in body:
        is_note = sum(map(bool, row.cells)) == 1 and row.cell(label_column).casefold() not in index
        if is_note or row.cells == header.cells:
            continue
        table.check_width(row, header)
        position = _position(table, row, label_column, index, rows)
        if position is not None:
            rows[position] = row
    return rows


def _rows_are_shares(values: Array) -> bool:
    sums = values.sum(axis=1)
    return any(_near(sums[sums > 0], whole).all() for whole in (1, 100))


def _require_counts(
    table: Table, values: Array, rows: Mapping[int, Row], names: Sequence[str], label_column: int
) -> None:
    """Tells counts from shares with a mistake in them, which scaling the rows would hide."""
    if _rows_are_shares(values.T):
        raise table.fault(f"looks transposed: its columns add up and its rows do not; {_LAYOUT}")
    sums = values.sum(axis=1)
    filled = sums > 0
    mostly_percent = np.isclose(sums[filled], 100, atol=1).mean() >= 0.5
    if (values == values.round()).all() and not mostly_percent:
        return
    whole = 100 if mostly_percent or sums[filled].min() > 10 else 1
    position = int(np.flatnonzero(filled & ~_near(sums, whole))[0])
    raise table.fault(
        f"the row of {names[position]} sums to {sums[position]:.6g}, not {whole}; mend it, "
        f'or write "{_COUNTS_CORNER}" above the row labels to have every row scaled to 1',
        rows[position],
        label_column,
    )


def _near(sums: Array, whole: float) -> NDArray[np.bool_]:
    return np.abs(sums / whole - 1) <= ROW_SUM_TOLERANCE
