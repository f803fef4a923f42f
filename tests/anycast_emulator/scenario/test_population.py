"""The resolvers of web users, and their rows in a World, against closed forms."""

import numpy as np
import pytest

from agent.errors import InputError
from anycast_emulator.scenario.model import Event, Scenario
from anycast_emulator.scenario.population import draw_population, draw_rows
from anycast_emulator.scenario.users import WebUsers
from anycast_emulator.scenario.world import World

ROWS = np.array([[0.7, 0.2, 0.1], [0.0, 0.6, 0.4], [0.5, 0.2, 0.3]])


def population(**users):
    return draw_population(WebUsers(**users), ROWS, np.random.default_rng(0))


def world_of(**users):
    nodes = [
        {"name": name, "demand_rps": demand, "capacity_rps": 500, "datacenter_rtt_ms": 60}
        for name, demand in zip("abc", (100, 200, 400), strict=True)
    ]
    users = {"resolvers": 300} | users
    network = {"correlation": ROWS.tolist(), "nodes": nodes, "congestion_ms_per_rps": 0.1}
    return World(Scenario(name="abc", users=users, **network))


def mean_rows(world):
    weighted = world.population.size[:, None] * world.resolver_rows
    return weighted.reshape(3, -1, 3).sum(axis=1)


def test_sizes_follow_zipfs_law():
    sizes = population(resolvers=1000).size.reshape(3, 1000)
    harmonic = np.log(1000) + np.euler_gamma + 1 / 2000
    assert sizes[:, 0] == pytest.approx(1 / harmonic)
    assert sizes.sum(axis=1) == pytest.approx(1)
    steep = population(resolvers=3, size_exponent=2).size
    assert steep[3:6] == pytest.approx(np.array([36, 9, 4]) / 49)


def test_the_stated_share_outstays_the_ttl_for_30_to_300_s():
    least_ttl_s = population(resolvers=10_000, outstaying_share=0.2).least_ttl_s
    outstaying = least_ttl_s[least_ttl_s > 0]
    assert len(outstaying) / 30_000 == pytest.approx(0.2, abs=0.01)
    assert np.percentile(outstaying, [0, 50, 100]) == pytest.approx([30, 165, 300], rel=0.03)


def test_farms_are_the_largest_and_share_no_prefix():
    drawn, owners = population(resolvers=50, farms=20), {}
    for resolver in range(150):
        sources = {drawn.source(resolver, turn) for turn in range(24)}
        prefixes = {prefix for prefix, _ in sources}
        if resolver % 50 < 20:
            assert 2 <= len(sources) <= 8 and len(prefixes) <= 4
            assert 0 < drawn.stray_share[resolver] <= 0.1
        else:
            assert (len(sources), drawn.stray_share[resolver]) == (1, 0)
        assert all(owners.setdefault(prefix, resolver) == resolver for prefix in prefixes)
    assert drawn.prefixes.max() == 4
    assert drawn.stray_region[::50].tolist() == [1, 2, 0]


@pytest.mark.parametrize("concentration", [0.2, 1, 30])
def test_rows_have_the_dirichlet_mean_and_variance(concentration):
    row = np.array([0.7, 0.0, 0.2, 0.1])
    rows = draw_rows(row, 40_000, concentration, np.random.default_rng(0))
    assert rows.mean(axis=0) == pytest.approx(row, abs=0.01)
    assert rows.var(axis=0) == pytest.approx(row * (1 - row) / (1 + concentration), rel=0.05)


@pytest.mark.parametrize("concentration", [0.05, 0.2, 1, 30])
@pytest.mark.parametrize(("resolvers", "exponent"), [(1, 1), (3, 4), (200, 1.2), (2000, 0.6)])
def test_the_scenarios_matrix_is_the_mean_of_its_resolvers(concentration, resolvers, exponent):
    world = world_of(resolvers=resolvers, size_exponent=exponent, concentration=concentration)
    assert world.resolver_rows.sum(axis=1) == pytest.approx(1)
    assert mean_rows(world) == pytest.approx(ROWS, abs=1e-4)


def test_the_seed_alone_draws_the_resolvers():
    assert (world_of(seed=1).resolver_rows == world_of(seed=1).resolver_rows).all()
    assert (world_of(seed=1).resolver_rows != world_of(seed=2).resolver_rows).any()


@pytest.mark.parametrize(
    "change",
    [
        {"state": "down"},
        {"demand_rps": 0},
        {"correlation_row": [0.1, 0.1, 0.8]},
        {"rerouted_share": 0.5},
    ],
    ids=lambda change: next(iter(change)),
)
def test_resolvers_and_nodes_give_the_same_loads_after_an_event(change):
    world = world_of()
    world.apply(Event(at_s=0, node="a", **change))
    problem, x = world.problem(), np.array([0.9, 0.5, 0.2])
    resolvers = problem.resolvers
    edge_rps = resolvers.share * (problem.demand_rps * x)[resolvers.node]
    assert edge_rps @ resolvers.rows == pytest.approx(problem.load_rps(x), abs=1e-4)
    assert resolvers.rows.sum(axis=1) == pytest.approx(1)


def test_users_return_to_their_own_proxies_after_an_outage():
    world = world_of()
    before = world.resolver_rows
    world.apply(Event(at_s=0, node="c", state="down"))
    assert not world.resolver_rows[:, 2].any()
    world.apply(Event(at_s=0, node="c", state="up"))
    assert (world.resolver_rows == before).all()


def test_rerouting_moves_the_stated_share_of_one_region():
    world = world_of(resolvers=3000)
    before = world.resolver_rows
    world.apply(Event(at_s=0, node="b", rerouted_share=0.3))
    moved = (world.resolver_rows != before).any(axis=1).reshape(3, -1).mean(axis=1)
    assert moved == pytest.approx([0, 0.3, 0], abs=0.03)


def test_ideal_users_have_no_resolvers_to_reroute():
    world = World(world_of().scenario.model_copy(update={"users": None}))
    assert world.problem().resolvers is None
    with pytest.raises(InputError, match="ideal users"):
        world.apply(Event(at_s=0, node="a", rerouted_share=0.3))
