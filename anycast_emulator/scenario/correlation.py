"""A correlation matrix as a file writes it, checked and put in the order of the nodes."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from agent.inputs.files import suggest

ROW_SUM_TOLERANCE = 0.0201
"""Room for rounded shares, such as three of 0.33. A row within it is scaled to sum to 1."""


def expanded(matrix: Any, names: Sequence[str], idle: Collection[str]) -> Any:
    """A sparse matrix may be written as a table of rows, each a table of shares by name."""
    if not isinstance(matrix, dict):
        return matrix
    rows = in_order({name: {} for name in idle} | matrix, names)
    for name, row in zip(names, rows, strict=True):
        if not isinstance(row, dict):
            raise ValueError(f"needs a row for {name}, such as {name} = {{ {name} = 1.0 }}")
    return [in_order(row, names) for row in rows]


def stochastic(
    rows: list[list[float]], names: Sequence[str], idle: Collection[str]
) -> list[list[float]]:
    """An `idle` node with an empty row gets the mean of the others, which adds no site."""
    if len(rows) != len(names):
        raise ValueError(f"has {len(rows)} rows for {len(names)} nodes; give each node one")
    stated = {
        name: row for name, row in zip(names, rows, strict=True) if name not in idle or any(row)
    } or {names[0]: rows[0]}
    try:
        stated = {name: normalized(name, row, names) for name, row in stated.items()}
    except ValueError as error:
        sums = [sum(column) for column in zip(*rows, strict=False)]
        if len(sums) == len(names) and all(abs(s - 1) <= ROW_SUM_TOLERANCE for s in sums):
            raise ValueError(f"looks transposed: the columns sum to 1, but {error}") from None
        raise
    if len(stated) == len(names):
        return list(stated.values())
    mean = [sum(column) / len(stated) for column in zip(*stated.values(), strict=True)]
    return [stated.get(name, mean) for name in names]


def require_nodes(wanted: Iterable[str], names: Sequence[str]) -> None:
    if unknown := sorted(set(wanted).difference(names)):
        raise ValueError(f"there is no node {unknown[0][:64]!r}; {suggest(unknown[0], names)}")


def in_order(by_name: Mapping[str, Any], names: Sequence[str]) -> list[Any]:
    require_nodes(by_name, names)
    return [by_name.get(name, 0.0) for name in names]


def normalized(name: str, row: list[float], names: Sequence[str]) -> list[float]:
    if len(row) != len(names):
        raise ValueError(f"the row of {name} has {len(row)} shares for {len(names)} nodes")
    total = sum(row)
    if abs(total - 1) > ROW_SUM_TOLERANCE:
        raise ValueError(f"the row of {name} sums to {total:.6g}, not 1")
    exact = abs(total - 1) < 1e-12 and max(row) <= 1
    return row if exact else [share / total for share in row]
