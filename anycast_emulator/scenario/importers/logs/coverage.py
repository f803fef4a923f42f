"""Which sites the logs miss, or show too little of, for the matrix to be trusted."""

from collections import Counter
from collections.abc import Iterator, Sequence

from anycast_emulator.scenario.importers.logs.join import Join

FEW_SAMPLES = 100
"""A share measured from this many samples may be off by 0.1."""
_POORLY_JOINED = 0.6
"""Against the share of names that is joined at the best node."""


def coverage_warnings(join: Join) -> Iterator[str]:
    rows = {node: row.total() for node, row in join.counts.items()}
    columns = sum(join.counts.values(), Counter[str]())
    nodes = sorted(join.nodes)
    no_row = [node for node in nodes if node not in rows]
    no_column = [node for node in nodes if node not in columns]
    if absent := [node for node in no_row if node in no_column]:
        yield f"no name was joined at {_few(absent)}, in DNS or at a proxy; are its logs missing?"
    if lacking := [node for node in no_column if node not in absent]:
        yield (
            f"no request was joined at the proxy of {_few(lacking)}. If its log is missing, "
            "its column of zeros is wrong, and so is every row whose users reach it."
        )
    if silent := [node for node in no_row if node not in absent]:
        yield f"no lookup was joined at {_few(silent)}, whose row is empty; is a DNS log missing?"
    if lacking and silent:
        yield "if the two logs call one site by two names, --nodes gives the names to look for."
    if thin := [f"{node} ({rows[node]})" for node in sorted(rows) if rows[node] < FEW_SAMPLES]:
        yield f"these rows rest on under {FEW_SAMPLES} samples, and are rough: {_few(thin)}."
    joined = {node: rows[node] / join.answered[node] for node in sorted(rows)}
    ample = {node: share for node, share in joined.items() if join.answered[node] >= FEW_SAMPLES}
    best = max(ample.values(), default=0)
    if poor := [f"{node} ({x:.0%})" for node, x in ample.items() if x < _POORLY_JOINED * best]:
        yield (
            f"few of the names answered at {_few(poor)} were fetched, against {best:.0%} "
            "elsewhere. If a proxy's log is sampled or cut short, its column is too small."
        )
    for file in join.files:
        if not file.matched:
            yield f"no line of {file.path} matched."


def _few(items: Sequence[str], most: int = 12) -> str:
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if items[most:] else "")
