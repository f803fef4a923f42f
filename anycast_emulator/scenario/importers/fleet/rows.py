"""A row says where some users land: each proxy's share of them, by the proxy's name."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

Row = dict[str, float]


def mean_row(weighted: Iterable[tuple[float, Mapping[str, float]]]) -> Row:
    sums: Row = defaultdict(float)
    for weight, row in weighted:
        for name, share in row.items():
            sums[name] += weight * share
    total = sum(sums.values())
    return {name: value / total for name, value in sums.items() if value}


def inside(row: Row, names: Mapping[str, str]) -> Row:
    """The part that lands at the nodes that were read. `names` gives each by its name in echoes."""
    return {names[proxy]: share for proxy, share in row.items() if proxy in names}


def whole(row: Row) -> Row:
    """Shares of five decimals that sum to 1, the largest first."""
    total = sum(row.values())
    ranked = sorted(row, key=lambda name: -row[name])
    rest = {name: share for name in ranked[1:] if (share := round(row[name] / total, 5))}
    return {name: round(1 - sum(rest.values()), 5) for name in ranked[:1]} | rest
