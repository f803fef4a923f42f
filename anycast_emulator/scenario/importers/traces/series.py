"""The time series of a trace, whatever file they came in, and the node that each belongs to."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from agent.errors import InputError
from agent.inputs.files import suggest
from anycast_emulator.scenario.importers.nodes import Nodes
from anycast_emulator.scenario.importers.table import is_total, quote
from anycast_emulator.scenario.importers.traces.units import OTHER_MEASURE, Unit, read_unit
from anycast_emulator.scenario.problem import Array

MOST_CELLS = 5_000_000
MOST_SERIES = 20_000

_LABEL = re.compile(r'(?<![\w.])([\w.]+) ?(?:=~?|:) ?"([^"]*)"|(?<![\w.])([\w.]+)=([^\s,}"]+)')
_LONGEST_HEADING = 2_000


@dataclass(frozen=True, eq=False)
class Series:
    name: str
    """A heading, a metric or a query, without its labels."""
    labels: Mapping[str, str]
    times_s: Array
    """Rising."""
    values: Array
    """NaN where the file has no value."""
    fault: Callable[[str, int | None], InputError]
    """An error that names the place of a value, or with None that of the heading."""
    cell_unit: Unit | None = None
    """Stated after the numbers, which overrules the heading."""

    @property
    def title(self) -> str:
        labels = ",".join(f'{key}="{value}"' for key, value in self.labels.items())
        return f"{self.name}{{{labels}}}" if labels else self.name


def split_labels(heading: str) -> tuple[str, dict[str, str]]:
    """From requests{pop="ams"} or from pop=ams, the name and the labels."""
    heading = heading[:_LONGEST_HEADING]
    labels = {
        key or bare_key: value or bare for key, value, bare_key, bare in _LABEL.findall(heading)
    }
    name = _LABEL.sub("", re.sub(r"\{[^{}]*\}", "", heading)).strip(" ,")
    return labels.pop("__name__", name), labels


def unit_of(series: Series, node: str | None) -> Unit:
    name = Nodes([node]).without(series.name) if node else series.name
    return series.cell_unit or read_unit(name)


def by_node(all_series: Sequence[Series], nodes: Nodes) -> dict[str | None, list[Series]]:
    """The series that add up to each node's demand, or under None to the total."""
    groups: dict[str | None, list[Series]] = defaultdict(list)
    for series in all_series:
        named = nodes.named_by(series.name, *series.labels.values())
        if len(named) > 1:
            problem = f"names both {' and '.join(sorted(named)[:2])}; keep one label for the node"
            raise series.fault(f"{quote(series.title)} {problem}", None)
        groups[named.pop() if named else None].append(series)
    if groups.keys() != {None}:
        for series in groups.pop(None, []):
            label = next(iter(series.labels.values()), series.name)
            if not is_total(label):
                problem = f"{quote(label)} is not a node; {suggest(label, nodes.names)}"
                raise series.fault(problem, None)
    return {node: _addends(node, group, nodes) for node, group in groups.items()}


def _addends(node: str | None, group: list[Series], nodes: Nodes) -> list[Series]:
    """Series add up only if they are one measure, told apart by labels or by a server's number."""
    group = [each for each in group if unit_of(each, node).doubt != OTHER_MEASURE] or group
    measures = {re.sub(r"\d+", "", series.name) if node else series.name for series in group}
    distinct = len({series.title.casefold() for series in group}) == len(group)
    if len(measures) > 1 or not distinct:
        problem = f"{node} appears twice, as {quote(group[0].title)} and {quote(group[-1].title)}"
        if node is None:
            problem = (
                "needs one column of total demand, headed requests or rps, "
                f"or columns named after nodes ({', '.join(nodes.names[:3])}, ...)"
            )
        raise group[-1].fault(problem, None)
    for series in group:
        if series.labels.keys() & {"le", "quantile"}:
            raise series.fault(
                f"{quote(series.title)} is part of a histogram; use its _count", None
            )
    if all(np.isnan(series.values).all() for series in group):
        raise group[0].fault(f"{quote(group[0].title)} has no values", None)
    return [series for series in group if not np.isnan(series.values).all()]
