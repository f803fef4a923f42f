"""Where greedy comes to rest in one network, and whose users overload what."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.control.decision import EDGE
from anycast_emulator.analysis.optima import greedy
from anycast_emulator.scenario.problem import Array, Problem

TARGETS = (1.0, greedy.FAIR_TARGET, 0.9, 0.8, 0.7, 0.6, 0.5, 0.3, 0.95, 0.98, 0.99, 0.995, 0.998)
MOST_SENDERS = 10
_AS_FAST = 0.002
"""Among targets whose gaps differ by less, the lowest is best: it has the most headroom."""


@dataclass(frozen=True)
class Overload:
    """A proxy that stays overloaded with its own node's users all offloaded."""

    node: str
    load_rps: float
    capacity_rps: float
    senders_rps: dict[str, float]  # by the node that answered them; the largest few


@dataclass(frozen=True)
class GreedyOutcome:
    target_utilization: float
    latency_ms: float  # infinite if a proxy is full
    gap: float
    over_capacity_rps: float
    uncontrollable: list[Overload]  # worst first


def greedy_outcomes(problem: Problem, optimal_ms: float) -> tuple[Array, list[GreedyOutcome]]:
    """The paper's greedy x by ring, and the outcomes of its target, the fair one and any better.

    Greedy gives all that it offloads to the first inner ring that has a site up.
    """
    rings = list(enumerate(problem.ring_correlations))
    layer, onward = next((ring for ring in rings[1:] if ring[1].any()), (None, None))

    def at(targets: Sequence[float]) -> tuple[Array, list[GreedyOutcome]]:
        xs = np.zeros((len(targets), len(rings), len(problem.names)))
        xs[:, EDGE] = greedy.settle(
            problem.correlation,
            problem.demand_rps,
            problem.capacity_rps,
            np.array(targets)[:, None],
            onward,
        )
        if layer:
            xs[:, layer] = 1 - xs[:, EDGE]
        pairs = zip(xs, targets, strict=True)
        return xs, [_outcome(problem, x, target, optimal_ms) for x, target in pairs]

    xs, outcomes = at(TARGETS)
    coarse = min(outcomes[1:], key=lambda outcome: outcome.gap)
    finer = at(_around(coarse.target_utilization))[1] if _AS_FAST < coarse.gap < math.inf else []
    least = min(outcome.gap for outcome in outcomes[1:] + finer)
    best = min(
        (outcome for outcome in outcomes[1:] + finer if outcome.gap <= least + _AS_FAST),
        key=lambda outcome: outcome.target_utilization,
    )
    return xs[0], [*outcomes[:2], *([best] if least + _AS_FAST < outcomes[1].gap else [])]


def _around(target: float) -> list[float]:
    """Targets between this one and its neighbors in `TARGETS`."""
    steps = sorted({0.1, *TARGETS})
    at = steps.index(target)
    between = [target + (steps[at + side] - target) * k / 4 for side in (-1, 1) for k in (1, 2, 3)]
    return sorted({round(each, 2 if each < 0.95 else 3) for each in between} - {1.0})


def _outcome(problem: Problem, x: Array, target: float, optimal_ms: float) -> GreedyOutcome:
    (admitted_rps, *inner_rps), load_rps = problem.demand_rps * x, problem.load_rps(x)
    inner = list(zip(inner_rps, problem.ring_correlations[1:], strict=True))
    capacity_rps = problem.capacity_rps
    # A proxy that is still creeping up to a target of 1 has no meaningful latency.
    full = (load_rps > 0.999 * capacity_rps).any()
    latency_ms = math.inf if full else problem.mean_latency_ms(x)

    def overload(node: int) -> Overload:
        sent_rps = admitted_rps * problem.correlation[:, node]
        sent_rps[node] = 0
        sent_rps += sum(rps * rows[:, node] for rps, rows in inner)
        senders = np.argsort(-sent_rps, kind="stable")[:MOST_SENDERS]
        by_name = {problem.names[j]: float(sent_rps[j]) for j in senders if sent_rps[j]}
        return Overload(
            problem.names[node], float(load_rps[node]), float(capacity_rps[node]), by_name
        )

    room_rps = capacity_rps - sum(rps @ rows for rps, rows in inner)
    stuck = np.flatnonzero(greedy.uncontrollable(problem.correlation, admitted_rps, room_rps))
    return GreedyOutcome(
        target_utilization=target,
        latency_ms=latency_ms,
        gap=max(0.0, latency_ms / optimal_ms - 1) if optimal_ms else 0.0,
        over_capacity_rps=float((load_rps - capacity_rps)[stuck].sum()),
        uncontrollable=sorted(
            map(overload, stuck.tolist()), key=lambda o: o.capacity_rps - o.load_rps
        ),
    )
