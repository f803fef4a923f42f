from itertools import islice

import numpy as np
import pytest

from agent.control.context import Context
from agent.control.costs import Costs
from agent.control.decision import Decision, Observation
from agent.control.laws import LAWS
from agent.control.settings import ControlSettings
from anycast_emulator.analysis.optima import greedy
from anycast_emulator.analysis.paper.evaluation import STEP, dual_rounds, evaluate, paper_problem
from tests.anycast_emulator.analysis.networks import random_problem

NODES, TRIALS, ROUNDS = 6, 3, 80
RNG = np.random.default_rng(0)
BATCH = paper_problem(
    random_problem(0, NODES).correlation,
    RNG.poisson(2, (TRIALS, NODES)).astype(float),
    RNG.uniform(size=(TRIALS, NODES)),
)


def agents(trial, **settings):
    tuning = ControlSettings(**settings)
    start = Decision(1.0, 0.0, 0.0, "", Observation())
    return [
        LAWS[tuning.law](Context("n", Costs(0.7, 1.0, rtt, 10.0), tuning, ttl_s=0), start)
        for rtt in BATCH.datacenter_rtt_ms[trial]
    ]


def decisions(laws, demands, loads, path_prices):
    return [
        law.decide(Observation(elapsed_s=1, demand_rps=demand, load_rps=load, path_price_ms=price))
        for law, demand, load, price in zip(laws, demands, loads, path_prices, strict=True)
    ]


@pytest.mark.parametrize("trial", range(TRIALS))
def test_the_batched_dual_is_the_agents_dual(trial):
    laws, demand = agents(trial, law="dual", step=STEP), BATCH.demand_rps[trial]
    x = np.ones(NODES)
    for prices, xs, _ in islice(dual_rounds(BATCH, STEP), 1, ROUNDS):
        load = (demand * x) @ BATCH.correlation
        decided = decisions(laws, demand, load, BATCH.correlation @ prices[trial])
        x = np.array([each.x for each in decided])
        assert [each.price_ms for each in decided] == pytest.approx(prices[trial])
        assert demand * x == pytest.approx(demand * xs[trial])


@pytest.mark.parametrize("target", [1.0, 0.85])
@pytest.mark.parametrize("trial", range(TRIALS))
def test_the_batched_greedy_is_the_agents_greedy(trial, target):
    laws = agents(trial, law="greedy", target_utilization=target)
    demand, x = BATCH.demand_rps[trial], np.ones(NODES)
    batched = greedy.rounds(BATCH.correlation, BATCH.demand_rps, BATCH.capacity_rps, target)
    for xs in islice(batched, ROUNDS):
        load = (demand * x) @ BATCH.correlation
        x = np.array([each.x for each in decisions(laws, demand, load, [None] * NODES)])
        assert x == pytest.approx(xs[trial])


def test_the_dual_is_optimal_where_greedy_overloads():
    points = list(islice(evaluate(0.5, trials=3, seed=0), 6))
    costs = [point.dual_cost_mean for point in points]
    assert costs == sorted(costs)
    for point in points:
        assert point.dual_worst_gap < 1e-5
        assert point.dual_overloaded == point.uncontrollable_inside_polytope == 0
    assert points[0].greedy_uncontrollable_most == 0 < points[-1].greedy_uncontrollable_mean
