"""The paper's numerical evaluation, in the paper's units, with a point's trials run as one array.

Its matrix is not public. Ours is synthetic, drawn from geography.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from anycast_emulator.analysis.optima import greedy
from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.scenario.generate import CAPACITY_UNITS, DATACENTER_WEIGHT, generate_world
from anycast_emulator.scenario.problem import Array, Problem

NODES = 60
MEAN_DEMANDS = (0.1, 0.2, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0)
STEP = 3.0
"""α. The dual's curvature is about T/2η + 1/2θγ = 0.4, and a step must stay under 2 over it."""
MOST_ROUNDS = 20_000
SETTLED = 1e-4
"""The dual stops once no proxy's load is further than this from the load that its price asks."""


@dataclass(frozen=True)
class Point:
    self_correlation: float
    mean_demand: float
    dual_cost_mean: float
    dual_cost_deviation: float
    dual_worst_gap: float  # over the central solver's cost
    dual_overloaded: int  # proxies, in all trials together
    dual_rounds: int  # until the slowest trial had settled
    greedy_uncontrollable_mean: float
    greedy_uncontrollable_deviation: float
    greedy_uncontrollable_most: int
    fair_greedy_gap: float | None  # at a target of 0.85: the mean of the trials with no overload
    fair_greedy_overloaded_trials: int
    trials_inside_polytope: int
    uncontrollable_inside_polytope: int


def paper_problem(correlation: Array, demand: Array, distance: Array) -> Problem:
    """T = 0.7, η = 1, θ = 10 and γ = 1; `distance` is d."""
    ones = np.ones(len(correlation))
    return Problem(
        names=tuple(str(node + 1) for node in range(len(ones))),
        correlation=correlation,
        demand_rps=demand,
        capacity_rps=CAPACITY_UNITS * ones,
        service_ms=ones,
        datacenter_rtt_ms=DATACENTER_WEIGHT * distance,
        congestion_ms_per_rps=DATACENTER_WEIGHT * ones,
    )


def dual_rounds(trials: Problem, step: float) -> Iterator[tuple[Array, Array, Array]]:
    """Algorithm 1 with exact path prices: each round's prices, x and supergradient.

    Demands and round trips may have a row for each trial.
    """
    demand = trials.demand_rps
    price = np.zeros_like(demand)
    while True:
        saving = price @ trials.correlation.T - trials.datacenter_rtt_ms
        admitted = demand - np.clip(saving / (2 * trials.congestion_ms_per_rps), 0, demand)
        spare = np.sqrt(trials.service_ms / np.maximum(price, trials.service_ms))
        excess = admitted @ trials.correlation - trials.capacity_rps * (1 - spare)
        yield price, admitted / np.where(demand > 0, demand, 1), excess
        price = np.maximum(0, price + step * excess)


def evaluate(self_correlation: float, trials: int, seed: int) -> Iterator[Point]:
    """One matrix, with demands and distances drawn afresh for each trial."""
    correlation = np.array(generate_world(NODES, self_correlation, seed=seed).correlation)
    rng = np.random.default_rng(seed)
    for mean_demand in MEAN_DEMANDS:
        demand = rng.poisson(mean_demand, (trials, NODES)).astype(float)
        batch = paper_problem(correlation, demand, rng.uniform(size=(trials, NODES)))
        yield _point(batch, self_correlation, mean_demand)


def _point(batch: Problem, self_correlation: float, mean_demand: float) -> Point:
    correlation, demand, capacity = batch.correlation, batch.demand_rps, batch.capacity_rps
    rounds, x = next(
        (count, x)
        for count, (_, x, excess) in enumerate(dual_rounds(batch, STEP))
        if count == MOST_ROUNDS or abs(excess).max() < SETTLED
    )
    fair_x = greedy.settle(correlation, demand, capacity, greedy.FAIR_TARGET)
    dual, fair, optima = np.empty((3, len(demand)))
    for index, rtt in enumerate(batch.datacenter_rtt_ms):
        trial = replace(batch, demand_rps=demand[index], datacenter_rtt_ms=rtt)
        dual[index] = trial.mean_latency_ms(x[index])
        fair[index] = trial.mean_latency_ms(fair_x[index])
        optima[index] = solve(trial).mean_latency_ms
    costs = dual * demand.sum(axis=1)
    busy = optima > 0
    sound = busy & np.isfinite(fair)

    admitted = demand * greedy.settle(correlation, demand, capacity, 1.0)
    stuck = greedy.uncontrollable(correlation, admitted, capacity).sum(axis=1)
    inside = ~greedy.uncontrollable(correlation, demand, capacity).any(axis=1)
    return Point(
        self_correlation=self_correlation,
        mean_demand=mean_demand,
        dual_cost_mean=float(costs.mean()),
        dual_cost_deviation=float(costs.std()),
        dual_worst_gap=float((dual[busy] / optima[busy] - 1).max(initial=0)),
        dual_overloaded=int((batch.load_rps(x) >= capacity).sum()),
        dual_rounds=rounds,
        greedy_uncontrollable_mean=float(stuck.mean()),
        greedy_uncontrollable_deviation=float(stuck.std()),
        greedy_uncontrollable_most=int(stuck.max()),
        fair_greedy_gap=float((fair[sound] / optima[sound] - 1).mean()) if sound.any() else None,
        fair_greedy_overloaded_trials=int(np.isinf(fair).sum()),
        trials_inside_polytope=int(inside.sum()),
        uncontrollable_inside_polytope=int(stuck[inside].sum()),
    )
