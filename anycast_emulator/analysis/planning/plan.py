"""What `solve` finds: the optimum, where greedy ends up, and what to run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from agent.control.decision import EDGE
from agent.errors import InputError
from agent.inputs.files import suggest
from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.analysis.optima.by_resolver import solve_by_resolver
from anycast_emulator.analysis.planning import stability
from anycast_emulator.analysis.planning.moment import Moment, held_steady, moment
from anycast_emulator.analysis.planning.outcome import GreedyOutcome, greedy_outcomes
from anycast_emulator.analysis.planning.recommendation import (
    Recommendation,
    fallback_choices,
    likely_choices,
    recommend,
)
from anycast_emulator.analysis.planning.rings import RingPlan, ring_plans
from anycast_emulator.analysis.planning.search import Shortfall, search
from anycast_emulator.analysis.planning.trial import Progress, Trial
from anycast_emulator.scenario.model import Scenario


@dataclass(frozen=True)
class NodePlan:
    name: str
    up: bool
    x: float = 0.0
    load_rps: float = 0.0
    price_ms: float = 0.0
    demand_rps: float = 0.0
    capacity_rps: float = 0.0
    self_correlation: float = 0.0
    margin_rps: float = 0.0
    greedy_x: float = 0.0
    greedy_load_rps: float = 0.0
    rings: dict[str, float] = field(default_factory=dict)  # each inner ring's optimal x


@dataclass(frozen=True)
class Plan:
    scenario: str
    at_s: float
    moment: str
    nodes: list[NodePlan]
    optimal_latency_ms: float
    polytope: stability.Polytope  # like the partition and the margins, of the edge alone
    partition: stability.Partition | None  # None with one node
    greedy: list[GreedyOutcome]  # at the paper's target, the fair one, and any better one
    recommendation: Recommendation
    users: str = "ideal"
    optimal_latency_by_resolver_ms: float | None = None  # None with ideal users
    unmanaged_latency_ms: float = 0.0  # with every user sent to the edge
    unmanaged_overloaded: list[str] = field(default_factory=list)
    trial: Trial | None = None  # of the recommendation
    trials: list[Trial] = field(default_factory=list)
    shortfalls: list[Shortfall] = field(default_factory=list)
    rings: list[RingPlan] = field(default_factory=list)


def make_plan(
    scenario: Scenario,
    at_s: float | None = None,
    group: Sequence[str] = (),
    *,
    trial: bool = True,
    duration_s: float | None = None,
    progress: Progress = lambda *_: None,
) -> Plan:
    """`duration_s` is the length of each trial, in place of one that bounds the work."""
    now = moment(scenario, at_s)
    if group and scenario.rings:
        raise InputError(
            "--group: the two-group condition does not cover inner rings; leave it out"
        )
    _check_group(group, now)
    problem = now.problem
    optimum = solve(problem)
    greedy_x, outcomes = greedy_outcomes(problem, optimum.mean_latency_ms)
    polytope = stability.polytope(problem)

    columns = [optimum.x, optimum.load_rps, optimum.price_ms, problem.demand_rps]
    columns += [problem.capacity_rps, np.diag(problem.correlation), stability.margins_rps(problem)]
    columns += [greedy_x[EDGE], problem.load_rps(greedy_x)]
    ring_names = [ring.name for ring in problem.rings]
    living = {
        name: replace(NodePlan(name, True, *row), rings=dict(zip(ring_names, inner_x, strict=True)))
        for name, row, inner_x in zip(
            problem.names,
            np.column_stack(columns).tolist(),
            optimum.ring_x[1:].T.tolist(),
            strict=True,
        )
    }
    by_resolver = solve_by_resolver(problem)
    finest_ms = (by_resolver or optimum).mean_latency_ms
    found = None
    if trial:
        likely = likely_choices(scenario, outcomes, finest_ms)
        fallbacks = fallback_choices(scenario, outcomes)
        found = search(held_steady(scenario, now), likely, fallbacks, duration_s, progress)
    choice = found.choice if found else None
    unmanaged = problem.load_rps(1.0) / problem.capacity_rps
    return Plan(
        scenario=scenario.name,
        at_s=now.at_s,
        moment=now.description,
        nodes=[living.get(name, NodePlan(name, up=False)) for name in scenario.names],
        optimal_latency_ms=optimum.mean_latency_ms,
        polytope=polytope,
        partition=stability.partition(problem, group) if len(living) > 1 else None,
        greedy=outcomes,
        recommendation=recommend(scenario, outcomes, polytope, finest_ms, choice),
        users="web" if scenario.users else "ideal",
        optimal_latency_by_resolver_ms=finest_ms if by_resolver else None,
        unmanaged_latency_ms=problem.mean_latency_ms(1.0),
        unmanaged_overloaded=[
            problem.names[i] for i in np.argsort(-unmanaged) if unmanaged[i] >= 1
        ],
        trial=found.trial if found else None,
        trials=found.trials if found else [],
        shortfalls=found.shortfalls if found else [],
        rings=ring_plans(problem, optimum),
    )


def _check_group(group: Sequence[str], now: Moment) -> None:
    names = now.problem.names
    for name in group:
        if name in now.down:
            raise InputError(f"--group: {name} is down at {now.at_s:g} s; leave it out")
        if name not in names:
            raise InputError(f"--group: there is no node {name[:64]!r}; {suggest(name, names)}")
    if len(set(group)) == len(names):
        raise InputError("--group: leave at least one node for the other group")
