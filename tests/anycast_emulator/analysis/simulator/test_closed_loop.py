"""Laws and channels together, with one set of defaults, in the simulator."""

import numpy as np
import pytest

from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import Simulation, simulate
from anycast_emulator.scenario.generate import generate_world
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.model import Event, Scenario
from tests.anycast_emulator.analysis.uneven_networks import (
    thin_leak,
    tiny_node,
    uneven_network,
    unlike_congestion,
)

LEAKY = [[0.1, 0.9], [0.5, 0.5]]
GREEDY = {"law": "greedy", "target_utilization": 0.85}
priced = pytest.mark.parametrize("law", ["dual", "primal-dual"])


def varied(scenario, *, law="dual", channel="echo", target_utilization=1, **more):
    data = (load_scenario(scenario) if isinstance(scenario, str) else scenario).model_dump()
    data["control"] |= {"law": law, "channel": channel, "target_utilization": target_utilization}
    return Scenario.model_validate(data | more)


def network(correlation, demands_rps, capacity_rps, congestion):
    same = {"capacity_rps": capacity_rps, "datacenter_rtt_ms": 60}
    nodes = [{"name": f"n{i}", "demand_rps": rps} | same for i, rps in enumerate(demands_rps)]
    return Scenario(
        name="n", correlation=correlation, nodes=nodes, congestion_ms_per_rps=congestion
    )


def assert_near_optimal(scenario, duration_s, **flags):
    summary = summarize(simulate(scenario, duration_s, seed=1, **flags))
    assert summary.gap <= 0.01
    assert summary.shed_fraction <= 0.005
    assert summary.mean_latency_ms <= 1.05 * summary.optimal_latency_ms  # so it does not oscillate
    return summary


def assert_holds(scenario, duration_s):
    summary = summarize(simulate(scenario, duration_s, seed=1))
    assert summary.overloaded == []
    assert summary.shed_fraction < 0.001
    assert summary.gap < 0.1
    assert summary.mean_latency_ms < 1.1 * summary.optimal_latency_ms


def moved_rows(scenario):
    rng, count = np.random.default_rng(0), len(scenario.nodes)
    for i in rng.choice(count, count // 3, replace=False):
        row = np.zeros(count)
        row[rng.choice(count, 5, replace=False)] = rng.dirichlet(np.ones(5)) / 2
        row[i] += 0.5
        yield Event(at_s=100, node=scenario.names[i], correlation_row=row.tolist())


def over_capacity(scenario, start_s):
    load_rps = simulate(scenario, start_s + 60, seed=1).load_rps[start_s:]
    return np.maximum(0, load_rps - [node.capacity_rps for node in scenario.nodes]).sum()


@pytest.mark.parametrize(("name", "duration_s"), [("two-node", 60), ("five-node", 90)])
def test_the_papers_algorithm_finds_the_optimum(name, duration_s):
    assert_near_optimal(varied(name, channel="fastcontrol"), duration_s)


def test_greedy_overloads_the_papers_example():
    a, b = summarize(simulate(varied("two-node", law="greedy"), 60)).nodes
    assert [a.x, b.x] == pytest.approx([1, 0], abs=0.02)
    assert b.load_rps == pytest.approx(180, rel=0.05)


@priced
def test_echo_carries_the_prices_that_fastcontrol_cannot(law):
    assert_near_optimal(varied("one-way", law=law), 90)
    blind = varied("one-way", law=law, channel="fastcontrol")
    assert summarize(simulate(blind, 90)).overloaded == ["b"]


@priced
@pytest.mark.parametrize(
    "scenario",
    [
        pytest.param(network(LEAKY, [30, 30], 20, 2), id="capacity 20"),
        pytest.param(network(LEAKY, [1.5e6, 1.5e6], 1e6, 3e-5), id="capacity a million"),
        pytest.param(network(LEAKY, [200, 200], 140, 0), id="no congestion"),
        pytest.param(network(LEAKY, [200, 200], 140, 0.001), id="tiny congestion"),
        pytest.param(network(LEAKY, [200, 200], 140, 50), id="huge congestion"),
        pytest.param(network(LEAKY, [400, 0], 140, 0.25), id="a node with no demand"),
        pytest.param(network([[1.0]], [300], 140, 0.25), id="one node"),
        "unequal-pair",
    ],
)
def test_the_defaults_hold_at_any_scale(law, scenario):
    assert_near_optimal(varied(scenario, law=law), 300)


@priced
@pytest.mark.parametrize("channel", ["echo", "fastcontrol"])
def test_large_nodes_keep_to_what_a_tiny_neighbor_can_take(law, channel):
    summary = summarize(simulate(varied(tiny_node(), law=law, channel=channel), 400, seed=1))
    tiny = summary.nodes[2]
    assert tiny.load_rps == pytest.approx(tiny.optimal_load_rps, abs=2)
    assert tiny.shed_rps < 0.03 * tiny.load_rps  # so it does not swing about that mean


@priced
@pytest.mark.parametrize("ratio", [50, 100, 1000])
def test_nodes_whose_k_differ_do_not_oscillate(law, ratio):
    assert_near_optimal(varied(unlike_congestion(ratio), law=law), 200)


@priced
def test_a_price_rises_until_it_is_felt_through_a_thin_leak(law):
    assert_near_optimal(varied(thin_leak(0.002), law=law), 400, ideal=True)


@priced
def test_a_large_node_soon_fills_the_edge_once_its_leak_has_closed(law):
    closed = {"at_s": 150, "node": "n0", "correlation_row": [1, 0]}
    load_rps = simulate(varied(thin_leak(0.3), law=law, events=[closed]), 240).load_rps[:, 0]
    assert load_rps[100:150].mean() < 400
    assert load_rps[220:].mean() > 90_000


@pytest.mark.parametrize("seed", range(4))
def test_primal_dual_holds_on_small_uneven_networks(seed):
    assert_holds(varied(uneven_network(seed, most_nodes=6), law="primal-dual"), 400)


def test_a_huge_proxy_whose_load_swings_slowly_gets_headroom():
    """The optimum leaves it 99.7% full, and only a hundredth of its load is worth moving."""
    assert_holds(varied(uneven_network(543, two_way=True), law="primal-dual"), 1200)


@pytest.mark.system
@pytest.mark.parametrize("seed", range(12))
def test_primal_dual_holds_on_uneven_networks(seed):
    assert_holds(varied(uneven_network(seed), law="primal-dual"), 1200)


@priced
@pytest.mark.parametrize(
    ("conditions", "duration_s"),
    [
        ({"network": {"control_loss": 0.3, "feedback_delay_s": 5}}, 300),
        ({"dns": {"ttl_s": 30}}, 800),
        ({"dns": {"ttl_s": 1, "resolvers": 10}}, 200),
        ({"events": [{"at_s": 60, "node": "a", "correlation_row": [0.8, 0.2]}]}, 200),
        ({"events": [{"at_s": 60, "node": "b", "state": "down"}]}, 200),
    ],
)
@pytest.mark.system
def test_echo_copes_with_the_internet(law, conditions, duration_s):
    assert_near_optimal(varied("two-node", law=law, **conditions), duration_s)


@priced
def test_latency_recovers_soon_after_a_tenfold_surge(law):
    events = [
        {"at_s": at_s, "node": name, "demand_rps": rps}
        for name in "ab"
        for at_s, rps in ((40, 2000), (120, 200))
    ]
    latency_ms = simulate(varied("two-node", law=law, events=events), 170).latency_ms
    assert latency_ms[150:].mean() < 1.05 * 61.706


@pytest.mark.system
def test_one_quiet_second_does_not_collapse_a_small_proxys_price():
    nodes = load_scenario("three-node").nodes
    tripled = [f"nodes.{node.name}.demand_rps={3 * node.demand_rps}" for node in nodes]
    record = simulate(load_scenario("three-node", tripled), 2000, seed=3)
    price_ms = record.price_ms[200:, 0]
    assert (price_ms[1:] / price_ms[:-1]).min() > 0.95
    assert record.shed_rps[200:].sum() < 1


@priced
@pytest.mark.parametrize("outage", ["no route", "pinned"])
def test_the_optimum_is_back_within_a_minute_of_an_outage(law, outage):
    away = [
        {"at_s": 60, "node": "lon", "state": "down"},
        {"at_s": 80, "node": "lon", "state": "up"},
    ]
    scenario = varied("five-node", law=law, events=away if outage == "no route" else [])
    simulation, xs = Simulation(scenario, seed=1), []
    for t_s in range(130):
        for node in simulation.nodes:
            node.pin(1.0 if outage == "pinned" and 60 <= t_s < 80 else None)
        xs.append(simulation.step().x)
    problem = simulation.world.problem()
    assert problem.mean_latency_ms(np.mean(xs[110:], axis=0)) < 1.015 * 65.8


def test_primal_dual_lets_less_of_a_surge_through_than_greedy():
    events = [{"at_s": 60, "node": "fra", "demand_rps": 900}]
    ours = over_capacity(varied("five-node", law="primal-dual", events=events), 60)
    assert ours < over_capacity(varied("five-node", **GREEDY, events=events), 60) / 5


@priced
@pytest.mark.parametrize("name", ["two-node", "one-way", "unequal-pair"])
def test_a_cut_channel_sheds_no_more_than_greedy(law, name):
    cut = varied(name, law=law, network={"control_loss": 1})
    greedy = varied(name, **GREEDY)
    assert simulate(cut, 100).shed_rps.sum() <= simulate(greedy, 100).shed_rps.sum()


def test_cutting_fastcontrol_loses_the_optimum():
    cut = varied("two-node", channel="fastcontrol", network={"control_loss": 1})
    assert summarize(simulate(cut, 60)).gap > 0.1


@pytest.mark.system
@priced
@pytest.mark.parametrize("trouble", ["loss and delay", "moved rows"])
def test_sixty_nodes_reach_the_optimum_on_little_control_traffic(law, trouble):
    if trouble == "moved rows":
        world = generate_world(seed=11)
        scenario = varied(world, law=law, events=list(moved_rows(world)))
    else:
        scenario = varied(
            "sixty-node", law=law, network={"control_loss": 0.3, "feedback_delay_s": 5}
        )
    assert assert_near_optimal(scenario, 400).control_overhead <= 0.03


@pytest.mark.system
@pytest.mark.parametrize("mean_demand", [0.1, 1, 3, 10])
def test_the_ideal_channel_needs_no_tuning_at_any_demand(mean_demand):
    assert_near_optimal(generate_world(mean_demand=mean_demand), 400, ideal=True)


@pytest.mark.system
def test_the_flash_crowd():
    scenario = varied("flash-crowd", law="primal-dual")
    assert over_capacity(scenario, 100) < over_capacity(varied(scenario, **GREEDY), 100) / 5
    assert_near_optimal(scenario, 320)
