from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from agent.control.costs import Costs
from anycast_emulator.analysis.optima import by_node as optimum
from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.analysis.planning.moment import moment
from tests.anycast_emulator.analysis.networks import OPTIMA, case, problem_of, random_problem


def lower_bound_ms(problem, prices):
    """The dual's value, from the agent's closed forms. No x can do better."""
    total = 0.0
    for i, (price, path_price) in enumerate(zip(prices, problem.correlation @ prices, strict=True)):
        capacity, service = problem.capacity_rps[i], problem.service_ms[i]
        rtt, congestion = problem.datacenter_rtt_ms[i], problem.congestion_ms_per_rps[i]
        costs, demand = Costs(capacity, service, rtt, congestion), problem.demand_rps[i]
        load, offload = costs.best_load_rps(price), costs.best_offload_rps(path_price, demand)
        total += service * load / (1 - load / capacity) - price * load
        total += offload * (rtt + congestion * offload) + path_price * (demand - offload)
    return total / problem.demand_rps.sum()


@pytest.mark.parametrize("name", OPTIMA)
def test_matches_the_reference_optima(name):
    found, expected = solve(moment(case(name.split()[0])).problem), OPTIMA[name]
    assert found.mean_latency_ms == pytest.approx(expected["mean_latency_ms"], rel=1e-4)
    for i, x in enumerate(expected.get("x", [])):
        assert x is None or found.x[i] == pytest.approx(x, abs=1e-3)
        assert found.load_rps[i] == pytest.approx(expected["load_rps"][i], abs=0.06)
        assert found.price_ms[i] == pytest.approx(expected["price_ms"][i], rel=1e-3, abs=0.06)


@pytest.mark.parametrize("congestion", [0, 0.25])
@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_slsqp(seed, congestion):
    problem = random_problem(seed, 6, congestion=congestion)
    room = {"type": "ineq", "fun": lambda x: 0.995 - problem.load_rps(x) / problem.capacity_rps}
    other = optimize.minimize(
        lambda x: min(problem.mean_latency_ms(x), 1e6) / 50,
        np.full(6, 0.01),
        method="SLSQP",
        bounds=[(0, 1)] * 6,
        constraints=room,
        options={"ftol": 1e-12, "maxiter": 500},
    )
    assert solve(problem).mean_latency_ms == pytest.approx(50 * other.fun, rel=1e-5)


@pytest.mark.parametrize("congestion", [0, 1e-5, 0.25])
@pytest.mark.parametrize("nodes", [1, 2, 20])
def test_the_duality_gap_closes_at_every_scale(nodes, congestion):
    for seed, (demand, capacity) in enumerate((a, t) for a in (1, 1e3, 1e6) for t in (1, 1e3, 1e6)):
        problem = random_problem(seed, nodes, demand, capacity, congestion)
        found = solve(problem)
        assert ((found.x >= 0) & (found.x <= 1)).all()
        assert found.mean_latency_ms == pytest.approx(
            lower_bound_ms(problem, found.price_ms), rel=1e-3
        )


def test_one_node_fills_until_its_price_is_the_round_trip():
    found = solve(problem_of([[1]], demand=500, capacity=100, rtt=40, congestion=0))
    assert found.load_rps == pytest.approx([50], rel=1e-4)
    assert found.price_ms == pytest.approx([40], rel=1e-4)


def test_without_demand_x_is_the_first_users_best_choice():
    found = solve(problem_of(np.eye(2), demand=0, capacity=100, rtt=np.array([60, 5])))
    assert found.x.tolist() == [1, 0]
    assert found.mean_latency_ms == 0


def test_a_free_data_center_takes_everything():
    found = solve(replace(random_problem(0, 4, congestion=0), datacenter_rtt_ms=np.zeros(4)))
    assert found.x.tolist() == [0, 0, 0, 0]


@pytest.mark.parametrize("congestion", [0, 0.25])
def test_the_method_for_dense_matrices_agrees_with_the_cone_solver(monkeypatch, congestion):
    problem = random_problem(1, 40, congestion=congestion, density=1)
    expected = solve(problem)
    monkeypatch.setattr(optimum, "_DENSE_ENTRIES", 0)
    monkeypatch.delattr(optimum, "clarabel")
    assert solve(problem).mean_latency_ms == pytest.approx(expected.mean_latency_ms, rel=2e-6)


def test_an_unproven_answer_is_not_used(monkeypatch):
    problem = random_problem(1, 5)
    expected = solve(problem)
    monkeypatch.setattr(optimum, "_DENSE_ENTRIES", 0)
    monkeypatch.setattr(optimum, "_PROVEN_GAP", -1)
    assert solve(problem).x.tolist() == expected.x.tolist()
