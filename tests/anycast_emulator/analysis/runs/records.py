"""Records made by hand, for the tests of what judges them."""

import numpy as np

from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.analysis.runs.record import Record
from anycast_emulator.scenario.world import World


def record_of(scenario, rounds, choose_x):
    """A run without noise, in which `choose_x` sees each round's problem."""
    world, rows = World(scenario), []
    for index in range(rounds):
        world.advance(index + 0.5)
        problem = world.problem()
        x = np.array(choose_x(problem), dtype=float)
        rows.append((problem.demand_rps, problem.load_rps(x), x, problem.capacity_rps))
    demand, load, x, capacity = np.array(rows).transpose(1, 0, 2)
    shed = np.maximum(0, load - capacity)
    return Record(
        scenario=scenario,
        mode="simulated",
        channel="echo",
        seed=0,
        t_s=np.arange(1.0, rounds + 1),
        latency_ms=np.full(rounds, 70.0),
        served_rps=(demand - shed).sum(axis=1),
        demand_rps=demand,
        load_rps=load,
        x=x,
        price_ms=0 * x,
        path_price_ms=0 * x,
        shed_rps=shed,
        control_rps=0 * x + 10,
    )


def optimal(problem):
    return solve(problem).x
