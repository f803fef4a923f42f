import numpy as np
import pytest

from agent.errors import InputError
from anycast_emulator.scenario.generate import generate_world
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.world import World


@pytest.mark.parametrize("self_correlation", [0, 0.3, 0.7, 1])
def test_the_matrix_is_sparse_with_the_asked_self_correlation(self_correlation):
    matrix = np.array(generate_world(200, self_correlation).correlation)
    assert matrix.diagonal().mean() == pytest.approx(self_correlation, abs=0.015)
    assert (matrix > 0).sum(axis=1).max() <= 6


def test_users_leak_to_nearby_cities():
    leaks = generate_world().sparse_correlation()
    assert leaks["london"].keys() >= {"paris", "amsterdam", "dublin"}
    assert leaks["tokyo"].keys() >= {"osaka", "seoul"}


def test_costs_are_the_paper_s_and_demand_is_poisson():
    problem = World(generate_world(500, mean_demand=3)).problem()
    paper = World(load_scenario("sixty-node")).problem()
    for cost in ("capacity_rps", "service_ms", "congestion_ms_per_rps"):
        assert getattr(problem, cost) == pytest.approx(getattr(paper, cost)[0], rel=0.003)
    units = problem.demand_rps / 500
    assert (units.mean(), units.var()) == pytest.approx((3, 3), rel=0.15)
    assert problem.datacenter_rtt_ms.mean() == pytest.approx(5 * problem.service_ms[0], rel=0.1)


def test_a_seed_fixes_the_world_and_demand_leaves_the_matrix_alone():
    assert generate_world(seed=1) == generate_world(seed=1)
    assert generate_world(seed=1).correlation != generate_world(seed=2).correlation
    assert generate_world(mean_demand=10).correlation == generate_world().correlation


def test_rescaling_keeps_the_latency_of_every_decision():
    full, small = (World(generate_world(12, total_rps=rps)).problem() for rps in (None, 1000))
    assert small.demand_rps.sum() == pytest.approx(1000, rel=1e-5)
    for x in np.random.default_rng(0).uniform(0, 0.15, (5, 12)):
        assert np.isfinite(full.mean_latency_ms(x))
        assert small.mean_latency_ms(x) == pytest.approx(full.mean_latency_ms(x), rel=1e-4)


@pytest.mark.parametrize(
    "recipe", [{"nodes": 1}, {"nodes": 10**6}, {"self_correlation": 70}, {"mean_demand": np.nan}]
)
def test_impossible_recipes_are_refused(recipe):
    with pytest.raises(InputError, match=next(iter(recipe))):
        generate_world(**recipe)
