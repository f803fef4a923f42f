"""The paper's theorems about greedy, on its differential equation and on the agent's law."""

from dataclasses import replace
from itertools import islice, product

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from anycast_emulator.analysis.optima import greedy
from anycast_emulator.analysis.paper.two_nodes import CONTROLLABLE, EXAMPLE, STARTS, trajectory
from anycast_emulator.analysis.planning import stability
from tests.anycast_emulator.analysis.networks import problem_of, random_problem


def pair(alpha, beta, demand, capacity):
    return problem_of([[alpha, 1 - alpha], [1 - beta, beta]], np.array(demand), np.array(capacity))


def ever_stuck(problem, demands):
    """For each row of demands, which proxies end up uncontrollably overloaded."""
    demands = np.array(demands, dtype=float)
    x = greedy.settle(problem.correlation, demands, problem.capacity_rps, 1.0)
    return greedy.uncontrollable(problem.correlation, demands * x, problem.capacity_rps)


ALL_DEMANDS = list(product([0, 30, 200, 1e3, 1e6], repeat=2))


@pytest.mark.parametrize("seed", range(4))
def test_x_stays_in_the_unit_cube(seed):
    problem = random_problem(seed, 8, demand=10.0 ** (2 * seed))
    steps = greedy.rounds(problem.correlation, problem.demand_rps, problem.capacity_rps, 1.0)
    xs = np.array(list(islice(steps, 300)))
    assert ((xs > 0) & (xs <= 1)).all()


def test_the_equation_itself_stays_in_the_square_and_matches_its_log_odds_form():
    times = np.linspace(0, 40, 50)
    path = solve_ivp(
        lambda _, x: -x * (1 - x) * (EXAMPLE.load_rps(x) - EXAMPLE.capacity_rps),
        (0, 40),
        (0.5, 0.5),
        t_eval=times,
        rtol=1e-10,
        atol=1e-12,
    ).y
    assert ((path > 0) & (path < 1)).all()
    assert trajectory(EXAMPLE, (0.5, 0.5), times) == pytest.approx(path, abs=1e-5)


@pytest.mark.parametrize("start", STARTS)
def test_the_attractors_of_the_phase_portraits(start):
    times = np.array([0, 400])
    full = np.linalg.solve(CONTROLLABLE.correlation.T, CONTROLLABLE.capacity_rps)
    assert trajectory(CONTROLLABLE, start, times)[:, -1] == pytest.approx(full, abs=1e-5)
    assert trajectory(EXAMPLE, start, times)[:, -1] == pytest.approx([1, 0], abs=1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_inside_the_polytope_no_proxy_stays_overloaded(seed):
    problem = random_problem(seed, 8)
    growth = stability.polytope(problem).growth_factor
    inside = replace(problem, demand_rps=0.97 * growth * problem.demand_rps)
    assert stability.polytope(inside).inside
    assert not stability.polytope(replace(inside, demand_rps=1.05 * inside.demand_rps)).inside
    x = greedy.settle(inside.correlation, inside.demand_rps, inside.capacity_rps, 1.0)
    assert (inside.load_rps(x) <= 1.001 * inside.capacity_rps).all()


def test_over_a_period_the_mean_load_is_the_capacity():
    def flow(t, state):
        x = state[:2]
        load = CONTROLLABLE.load_rps(x * (1.5 + 0.5 * np.sin(t * np.pi / 5 + np.array([0, 1]))))
        return [*(-x * (1 - x) * (load - CONTROLLABLE.capacity_rps)), *load]

    served = solve_ivp(flow, (0, 200), [0.5, 0.5, 0, 0], t_eval=(190, 200), rtol=1e-8).y[2:]
    assert np.diff(served).ravel() / 10 == pytest.approx(CONTROLLABLE.capacity_rps, rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_two_nodes_never_oscillate(seed):
    rng = np.random.default_rng(seed)
    problem = pair(*rng.uniform(0.05, 0.95, 2), rng.uniform(0.5, 4, 2), rng.uniform(0.5, 1, 2))
    late = trajectory(problem, (0.5, 0.5), np.linspace(2000, 3000, 50))
    assert np.ptp(late, axis=1).max() < 1e-3


def test_three_nodes_can_oscillate():
    ring = problem_of([[0.3, 0.7, 0], [0, 0.3, 0.7], [0.7, 0, 0.3]], [2, 2, 2.1], 1)
    steps = greedy.rounds(ring.correlation, ring.demand_rps, ring.capacity_rps, 1.0)
    assert np.ptp(list(islice(steps, 2000, 2500)), axis=0).min() > 0.5


@pytest.mark.parametrize(("alpha", "beta"), [(0.55, 0.55), (0.6, 0.95), (1, 0.7)])
def test_equal_nodes_that_keep_over_half_cope_with_any_demand(alpha, beta):
    problem = pair(alpha, beta, [1, 1], [100, 100])
    assert stability.partition(problem).controllable_at_any_demand
    assert not ever_stuck(problem, ALL_DEMANDS).any()


def test_over_half_is_not_enough_with_unequal_capacities():
    problem = pair(0.7, 0.7, [2000, 2000], [100, 400])
    verdict = stability.partition(problem)
    assert verdict.paper_condition_holds and not verdict.controllable_at_any_demand
    assert ever_stuck(problem, [problem.demand_rps]).tolist() == [[True, False]]


@pytest.mark.parametrize(("alpha", "beta"), list(product([0.15, 0.25, 0.7], [0.45, 0.75, 0.85])))
def test_the_corrected_condition_is_exact(alpha, beta):
    problem = pair(alpha, beta, [1, 1], [100, 400])
    copes = not ever_stuck(problem, ALL_DEMANDS).any()
    assert stability.partition(problem).controllable_at_any_demand == copes
    assert stability.polytope(problem).safe_at_any_demand == copes


def test_each_demand_is_limited_by_the_other_nodes_capacity():
    problem = pair(0.4, 0.4, [1, 1], [100, 400])
    limits = np.array(stability.partition(problem).demand_limits_rps)
    assert limits == pytest.approx([400 / 0.6, 100 / 0.6])
    as_printed = 0.99 * problem.capacity_rps / 0.6
    assert ever_stuck(problem, [0.99 * limits, as_printed]).any(axis=1).tolist() == [False, True]


def test_the_search_finds_two_planted_groups():
    side = np.array([0, 1, 1, 0, 1, 0])
    problem = problem_of(np.where(side[:, None] == side, 0.3, 0.1 / 3), 100, 100)
    found = stability.partition(problem)
    assert found.groups == [["n0", "n3", "n5"], ["n1", "n2", "n4"]]
    assert found.self_correlations == pytest.approx([0.9, 0.9])
    assert stability.partition(problem, ["n0"]).self_correlations[0] == pytest.approx(0.3)
