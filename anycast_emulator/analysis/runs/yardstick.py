"""The optima that a run is set against, averaged over the worlds in force during it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anycast_emulator.analysis.runs import timeline
from anycast_emulator.analysis.runs.record import Record
from anycast_emulator.scenario.problem import Array


@dataclass(frozen=True)
class Yardstick:
    """The optimum by node over some stretches, and how the run's mean x in each compares."""

    ring_x: Array
    load_rps: Array
    latency_ms: float
    gap: float
    overloaded: Array


@dataclass(frozen=True)
class ResolverYardstick:
    ring_x: Array
    latency_ms: float


def by_node(record: Record, stretches: Sequence[timeline.Stretch]) -> Yardstick:
    parts = list(timeline.solve_stretches(record, stretches))
    model_ms = optimal_ms = 0.0
    load_rps, overloaded = np.zeros((2, len(record.scenario.nodes)))
    for part in parts:
        problem, optimum = part.problem, part.optimum
        model_ms += part.request_share * problem.mean_latency_ms(part.stretch.ring_x)
        optimal_ms += part.request_share * optimum.mean_latency_ms
        load_rps += part.time_share * optimum.load_rps
        overloaded += problem.load_rps(part.stretch.ring_x) >= problem.capacity_rps
    gap = max(0.0, model_ms / optimal_ms - 1) if optimal_ms else 0.0
    x = _mean_x(parts, [part.optimum.ring_x for part in parts])
    return Yardstick(x, load_rps, optimal_ms, gap, overloaded)


def by_resolver(
    record: Record, stretches: Sequence[timeline.Stretch], by_node_ms: float
) -> ResolverYardstick | None:
    """None for ideal users.

    Few stretches can be solved by resolver. The ratio of the two optima varies less than either,
    so it is taken from those few and applied to `by_node_ms`, the optimum by node over them all.
    """
    solved = list(timeline.solve_by_resolvers(record, stretches))
    if not solved:
        return None
    fine_ms = sum(part.request_share * optimum.mean_latency_ms for part, optimum in solved)
    coarse_ms = sum(part.request_share * part.optimum.mean_latency_ms for part, _ in solved)
    x = _mean_x([part for part, _ in solved], [optimum.ring_x for _, optimum in solved])
    return ResolverYardstick(x, by_node_ms * fine_ms / coarse_ms if coarse_ms else 0.0)


def _mean_x(parts: Sequence[timeline.SolvedStretch], xs: Sequence[Array]) -> Array:
    time_shares = np.array([part.time_share for part in parts])
    up = np.array([part.stretch.up for part in parts])
    return timeline.mean_while_up(np.array(xs), time_shares, up)
