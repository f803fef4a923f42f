"""The laws alone, against the paper's equations and an independent solver."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from agent.control.context import Context
from agent.control.costs import Costs
from agent.control.decision import Decision, Observation
from agent.control.laws import LAWS
from agent.control.laws.priced import implicit_step
from agent.control.settings import ControlSettings, TheoremBounds

OPTIMA = json.loads((Path(__file__).parents[2] / "cases/optima.json").read_text())
COSTS = Costs(140, 1000 / 140, 60, 0.25)
seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
positive = st.floats(1e-9, 1e12)
amount = st.just(0.0) | positive


def law(costs=COSTS, ttl_s=0, x=1.0, **tuning):
    chosen = ControlSettings(**tuning)
    start = Decision(x, 0.0, 0.0, "", Observation())
    return LAWS[chosen.law](Context("a", costs, chosen, ttl_s), start)


def seen(load_rps, path_price_ms=None, demand_rps=200, **more):
    return Observation(1.0, demand_rps, load_rps, path_price_ms, **more)


def algorithm_1(correlation, demand, laws, rounds):
    """Yields each round's prices, x and loads, under exact path prices."""
    prices = np.zeros(len(laws))
    for _ in range(rounds):
        paths = correlation @ prices
        best = zip(laws, paths, demand, strict=True)
        x = np.array([1 - one.context.costs.best_offload_rps(b, a) / a for one, b, a in best])
        loads = (demand * x) @ correlation
        rows = zip(laws, loads, paths, demand, strict=True)
        decisions = [one.decide(seen(s, b, a)) for one, s, b, a in rows]
        assert np.allclose([decision.x for decision in decisions], x)
        yield prices, x, loads
        prices = np.array([decision.price_ms for decision in decisions])


@pytest.mark.parametrize("price", [0, 5, 30, 100, 400])
def test_the_local_solutions_minimize_the_lagrangian(price):
    def minimum(cost, most):
        return minimize_scalar(cost, bounds=(0, most), method="bounded").x

    load = minimum(lambda s: COSTS.service_ms * s / (1 - s / 140) - price * s, 139.99)
    offload = minimum(lambda o: o * (60 + 0.25 * o) + price * (200 - o), 200)
    assert COSTS.best_load_rps(price) == pytest.approx(load, abs=0.01)
    assert COSTS.best_offload_rps(price, 200) == pytest.approx(offload, abs=0.01)


@seeded
@given(st.floats(0, 1e4), st.floats(0, 1e3), st.floats(1e-6, 1e3))
def test_the_implicit_step_solves_its_equation(price, load, step):
    after = implicit_step(COSTS, price, load, step)
    assert after - price == pytest.approx(step * (load - COSTS.best_load_rps(after)), abs=1e-4)


def test_a_numeric_step_is_the_papers_projected_supergradient_step():
    dual = law(step=0.5)
    assert dual.decide(seen(100, 0)).price_ms == 50
    assert dual.decide(seen(90, 0)).price_ms == pytest.approx(50 + (90 - 140 + 140 / 7**0.5) / 2)
    steep = law(step=5)
    assert [steep.decide(seen(load, 0)).price_ms for load in (10, 0)] == [50, 0]


@pytest.mark.parametrize("seed", range(5))
def test_the_supergradient_keeps_within_the_lemmas_bound(seed):
    rng = np.random.default_rng(seed)
    demand, capacity = rng.uniform(1, 500, 4), rng.uniform(20, 300, 4)
    costs = [Costs(t, 1000 / t, 50, 0.1) for t in capacity]
    laws = [law(each, step=2.0) for each in costs]
    for prices, _, loads in algorithm_1(rng.dirichlet(np.ones(4), 4), demand, laws, 40):
        gradient = loads - [c.best_load_rps(p) for c, p in zip(costs, prices, strict=True)]
        assert gradient @ gradient <= demand.sum() ** 2 + 4 * capacity.max() ** 2


def test_the_theorems_step_converges_to_within_epsilon():
    bounds = TheoremBounds(nodes=2, total_demand_rps=400, largest_capacity_rps=140)
    laws = [law(step="theorem", epsilon_ms=0.5, bounds=bounds) for _ in range(2)]
    rounds = list(algorithm_1(np.array([[0.1, 0.9], [0.5, 0.5]]), np.full(2, 200.0), laws, 2000))
    assert rounds[1][0] == pytest.approx(2 * 0.5 * 400 / (400**2 + 2 * 140**2) * rounds[0][2])
    _, x, loads = rounds[-1]
    offloads = 200 * (1 - x)
    cost = loads @ (1000 / (140 - loads)) + offloads @ (60 + 0.25 * offloads)
    assert cost / 400 == pytest.approx(OPTIMA["two-node"]["mean_latency_ms"], abs=0.5)


@pytest.mark.parametrize("name", LAWS)
@seeded
@given(
    st.builds(Costs, positive, positive, amount, amount),
    st.lists(
        st.builds(Observation, st.floats(0.2, 3), amount, amount, st.none() | amount), max_size=12
    ),
)
def test_x_is_a_share_and_the_price_is_finite_whatever_is_seen(name, costs, observations):
    subject = law(costs, law=name)
    for observation in observations * 3:
        decision = subject.decide(observation)
        assert 0 <= decision.x <= 1
        assert 0 <= decision.price_ms < math.inf


def test_greedy_follows_the_papers_differential_equation():
    # Under a constant excess, dx/dt = −b·x(1 − x)·excess is a logistic curve.
    greedy = law(law="greedy", x=0.5)
    x = np.array([greedy.decide(seen(154)).x for _ in range(20)])
    slopes = np.gradient(x) / (x * (1 - x))
    assert slopes[1:-1] == pytest.approx(-0.07, rel=0.01)


def test_greedy_reacts_after_a_quiet_hour():
    greedy = law(law="greedy")
    assert [greedy.decide(seen(10)).x for _ in range(3600)][-1] == 1
    assert [greedy.decide(seen(420)).x for _ in range(5)][-1] < 0.2


@pytest.mark.parametrize("name", ["dual", "primal-dual"])
@pytest.mark.parametrize("stuck", [seen(200, 0, pinned=True), seen(200, None)])
def test_the_price_does_not_wind_up_while_the_node_cannot_act(name, stuck):
    subject = law(law=name)
    prices = [subject.decide(stuck).price_ms for _ in range(500)]
    assert max(prices) < 3 * COSTS.offload_price_ms(200)


@pytest.mark.parametrize("name", ["dual", "primal-dual"])
def test_a_price_that_nobody_heeded_falls_promptly(name):
    subject = law(law=name)
    assert [subject.decide(seen(200, 0)).price_ms for _ in range(1000)][-1] > 1e4
    assert [subject.decide(seen(20, 0)).price_ms for _ in range(40)][-1] < 60


@pytest.mark.parametrize("name", ["dual", "primal-dual"])
def test_silence_is_not_a_price_of_zero(name):
    subject = law(law=name)
    assert [subject.decide(seen(20, 0)).x for _ in range(30)][-1] == 1
    blind = subject.decide(seen(20, None))
    assert blind.x * 200 < 0.85 * 140
    assert blind.path_price_ms == blind.price_ms > 0


def test_the_auto_step_backs_off_where_users_react_far_more_than_it_supposes():
    # The proxy is filled by another node, whose k is a tenth of its own.
    dual, other = law(), Costs(1000, 1, 60, 0.025)
    prices, loads = [0.0, 0.0], []
    for _ in range(600):
        loads.append(2000 - other.best_offload_rps(prices[-2], 2000))
        prices.append(dual.decide(seen(loads[-1], 0, demand_rps=0)).price_ms)
    assert np.mean(loads[100:]) == pytest.approx(COSTS.best_load_rps(prices[-1]), rel=0.05)
    assert np.std(loads[100:]) < 1.5 * math.sqrt(140)  # about what Poisson arrivals would add
