"""Both optima against SciPy's HiGHS, which shares no code and no formulation with either solver.

Each convex cost is cut into chords so short that the linear program is within 0.02% of the truth.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.analysis.optima.by_resolver import solve_by_resolver
from anycast_emulator.scenario.generate import generate_world
from anycast_emulator.scenario.generate_rings import with_rings
from anycast_emulator.scenario.generate_web import generate_web_world
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.world import World
from tests.anycast_emulator.analysis.networks import OPTIMA, case, changed
from tests.anycast_emulator.analysis.uneven_networks import tiny_node, uneven_network

QUEUE_LENGTHS = np.append(0, np.geomspace(1e-4, 1e5, 800))
OFFLOADED_SHARES = np.append(0, np.geomspace(1e-4, 1, 400))


def least_latency_ms(problem, node, demand_rps, ring_rows):
    """Each group of users has a node, a demand and a row in each ring, and chooses its shares."""
    capacity, total = problem.capacity_rps[:, None], demand_rps.sum()
    node_rps = np.bincount(node, demand_rps, len(capacity))
    loads = capacity * QUEUE_LENGTHS / (1 + QUEUE_LENGTHS)
    waits = problem.service_ms[:, None] * capacity * QUEUE_LENGTHS
    offloads = np.maximum(node_rps, 1)[:, None] * OFFLOADED_SHARES
    trips = offloads * (
        problem.datacenter_rtt_ms[:, None] + problem.congestion_ms_per_rps[:, None] * offloads
    )
    widths = [np.diff(loads), np.diff(offloads)]
    slopes = [np.diff(waits) / widths[0], np.diff(trips) / widths[1]]
    filled, sent = (sparse.kron(np.eye(len(w)), np.ones(w.shape[1])) for w in widths)
    home = sparse.csr_array(np.eye(len(capacity))[:, node])
    rings, rows = len(ring_rows), np.vstack(ring_rows)
    upper = np.concatenate([np.tile(demand_rps, rings) * rows.any(axis=1), *map(np.ravel, widths)])
    extra_ms = np.repeat([0, *(ring.extra_ms for ring in problem.rings)], len(node))
    own = sparse.hstack([sparse.eye_array(len(node))] * rings, format="csr")
    home = home @ own
    own.resize((len(node), len(upper)))
    found = optimize.linprog(
        np.concatenate([extra_ms, *map(np.ravel, slopes)]),
        A_ub=own if problem.rings else None,
        b_ub=demand_rps if problem.rings else None,
        A_eq=sparse.block_array([[sparse.csr_array(rows.T), -filled, None], [home, None, sent]]),
        b_eq=np.concatenate([0 * node_rps, node_rps]),
        bounds=np.column_stack([0 * upper, upper]),
        method="highs-ipm",
        options={"presolve": False},
    )
    assert found.success, found.message
    return found.fun / total


def by_node_ms(problem):
    nodes = np.arange(len(problem.names))
    return least_latency_ms(problem, nodes, problem.demand_rps, problem.ring_correlations)


def check_both(scenario):
    world = World(scenario)
    world.advance(1)
    problem, region = world.problem(), world.population.region
    demand_rps = world.region_demand_rps[region] * world.population.size
    expected_ms = least_latency_ms(
        problem, world.dns_node[region], demand_rps, world.ring_resolver_rows
    )
    coarse, fine = solve(problem), solve_by_resolver(problem)
    assert coarse.mean_latency_ms == pytest.approx(by_node_ms(problem), rel=1e-3)
    assert fine.mean_latency_ms == pytest.approx(expected_ms, rel=1e-3)
    if not problem.rings:
        assert fine.load_rps == pytest.approx(demand_rps * fine.resolver_x @ world.resolver_rows)
    assert (fine.ring_x @ problem.demand_rps).sum() == pytest.approx(fine.load_rps.sum())
    return coarse.mean_latency_ms, fine.mean_latency_ms


def small_web(*overrides):
    return load_scenario("web", ["users.resolvers=40", *overrides])


def with_every_node(scenario, **keys):
    return changed(scenario, nodes=[node.model_dump() | keys for node in scenario.nodes])


def test_the_linear_program_finds_a_known_optimum():
    expected_ms = OPTIMA["five-node"]["mean_latency_ms"]
    assert by_node_ms(World(case("five-node")).problem()) == pytest.approx(expected_ms, rel=2e-4)


def test_the_reference_web_world():
    by_node, by_resolver = check_both(load_scenario("web"))
    assert by_resolver < 0.85 * by_node


@pytest.mark.system
@pytest.mark.parametrize("seed", [0, 1, 4, 5])
def test_generated_worlds(seed):
    check_both(generate_web_world(4, seed))


ODD_WORLDS = {
    "no congestion": lambda: with_every_node(small_web(), congestion_ms_per_rps=0),
    "a data center next door": lambda: with_every_node(small_web(), datacenter_rtt_ms=0),
    "an idle edge": lambda: with_every_node(small_web(), demand_rps=5),
    "a swamped edge": lambda: with_every_node(small_web(), demand_rps=1e6),
    "a node without demand": lambda: small_web("nodes.tokyo.demand_rps=0"),
    "a node down": lambda: small_web('events=[{at_s=0, node="london", state="down"}]'),
    "routes moved": lambda: small_web('events=[{at_s=0, node="tokyo", rerouted_share=0.5}]'),
    "rows far apart": lambda: small_web("users.concentration=0.05"),
    "a thousandfold apart": lambda: changed(tiny_node(), users={"resolvers": 40}),
}


@pytest.mark.system
@pytest.mark.parametrize("name", ODD_WORLDS)
def test_odd_worlds(name):
    check_both(ODD_WORLDS[name]())


@pytest.mark.system
@pytest.mark.parametrize("congested", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_uneven_networks(seed, congested):
    scenario = changed(uneven_network(seed, most_nodes=12), users={"resolvers": 50, "seed": seed})
    check_both(scenario if congested else with_every_node(scenario, congestion_ms_per_rps=0))


@pytest.mark.parametrize("inner_rings", [1, 2])
def test_generated_rings(inner_rings):
    problem = World(with_rings(generate_world(12, mean_demand=1.5), inner_rings)).problem()
    optimum = solve(problem)
    assert optimum.mean_latency_ms == pytest.approx(by_node_ms(problem), rel=1e-3)
    assert (optimum.ring_x @ problem.demand_rps > 0.03 * problem.demand_rps.sum()).all()


@pytest.mark.system
@pytest.mark.parametrize("inner_rings", [1, 2, 4])
@pytest.mark.parametrize("seed", [0, 1])
def test_generated_rings_with_web_users(seed, inner_rings):
    world = with_rings(generate_web_world(6, seed), inner_rings, seed)
    check_both(changed(world, users=world.users.model_dump() | {"resolvers": 40}))


@pytest.mark.system
@pytest.mark.parametrize(
    "override",
    [
        "congestion_ms_per_rps=0",
        "rings.regional.extra_ms=0",
        "rings.regional.extra_ms=1000",
        "nodes.*.demand_rps=1e5",
        'events=[{at_s=0, node="hub", state="down"}]',
        'events=[{at_s=0, node="hub", state="down"}, {at_s=0, node="fra", state="down"}]',
    ],
)
def test_odd_rings(override):
    edge = f"correlation={load_scenario('rings').correlation}"
    inner = f"rings.regional.correlation={load_scenario('rings').rings[0].correlation}"
    check_both(load_scenario("rings", ["users={resolvers=30}", edge, inner, override]))


def test_one_resolver_to_a_node_gains_nothing():
    problem = World(small_web("users.resolvers=1")).problem()
    expected_ms = solve(problem).mean_latency_ms
    assert solve_by_resolver(problem).mean_latency_ms == pytest.approx(expected_ms, rel=1e-3)


def test_worlds_with_nothing_to_solve():
    problem = World(small_web()).problem()
    assert solve_by_resolver(replace(problem, resolvers=None)) is None
    assert solve_by_resolver(replace(problem, demand_rps=np.zeros(8))).mean_latency_ms == 0
