"""The simulator's plant against closed forms."""

import numpy as np
import pytest

from agent.errors import InputError
from anycast_emulator.analysis.simulator import simulate
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.model import Scenario

FIXED = ["control.law=fixed", "control.x=0.4"]


def one_node(demand_rps, capacity_rps=100, **more):
    node = {"name": "a", "demand_rps": demand_rps, "capacity_rps": capacity_rps}
    base = {"name": "one", "correlation": [[1.0]], "congestion_ms_per_rps": 0.1}
    base |= {"nodes": [node | {"datacenter_rtt_ms": 50}], "control": {"law": "fixed"}}
    return Scenario.model_validate(base | more)


def test_loads_are_poisson_about_the_matrix_product_and_latency_is_the_models():
    record = simulate(load_scenario("two-node", FIXED), 1000, seed=1)
    assert record.load_rps.mean(axis=0) == pytest.approx([48, 112], rel=0.02)
    assert record.load_rps.var(axis=0) == pytest.approx([48, 112], rel=0.15)
    edge = 48 * 1000 / (140 - 48) + 112 * 1000 / (140 - 112)
    assert record.latency_ms[-1] == pytest.approx((edge + 240 * (60 + 0.25 * 120)) / 400)


@pytest.mark.parametrize(("demand", "capacity"), [(50, 100), (150, 100), (1000, 100), (15, 20)])
def test_the_queue_is_close_to_the_bounded_single_server_queue(demand, capacity):
    record = simulate(one_node(demand, capacity), 100, noise_free=True)
    weights = (demand / capacity) ** np.arange(capacity + 1)
    full = weights[-1] / weights.sum()
    latency_ms = 1000 * (np.arange(capacity + 1) @ weights / weights.sum()) / (demand * (1 - full))
    assert record.shed_rps[-1, 0] / demand == pytest.approx(full, abs=0.01)
    assert record.latency_ms[-1] == pytest.approx(latency_ms, rel=0.15)


@pytest.mark.parametrize("channel", ["fastcontrol", "echo"])
def test_a_seed_repeats_exactly_and_another_differs(channel):
    scenario = load_scenario("five-node", [f"control.channel={channel}", "dns.ttl_s=2"])
    first, again, other = (simulate(scenario, 20, seed).x for seed in (7, 7, 8))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_a_cached_answer_lasts_its_ttl():
    scenario = one_node(400, dns={"ttl_s": 10}, control={"law": "greedy"})
    record = simulate(scenario, 40, noise_free=True)
    assert record.load_rps[9:, 0] == pytest.approx(np.convolve(record.x[:, 0], [40] * 10, "valid"))


def test_a_node_behind_few_resolvers_still_reads_its_demand():
    sets = ["control.channel=echo", "dns.ttl_s=5", "dns.resolvers=20"]
    record = simulate(load_scenario("two-node", sets), 300, noise_free=True)
    assert record.x[-1] == pytest.approx([0.223, 0.693], abs=0.005)


def test_the_ideal_channel_is_the_matrix_product_as_late_as_asked():
    scenario = load_scenario("five-node", ["network.feedback_delay_s=3"])
    record = simulate(scenario, 30, ideal=True)
    exact_ms = record.price_ms @ np.array(scenario.correlation).T
    assert record.path_price_ms[4:] == pytest.approx(exact_ms[:-4])
    assert not record.control_rps.any()


@pytest.mark.parametrize(("channel", "heard"), [("fastcontrol", 0.7), ("echo", 1.0)])
def test_loss_biases_tickets_and_not_echoes(channel, heard):
    scenario = load_scenario("two-node", [f"control.channel={channel}", "network.control_loss=0.3"])
    record = simulate(scenario, 150, noise_free=True)
    exact_ms = np.array(scenario.correlation) @ record.price_ms[-1]
    assert record.path_price_ms[-1] == pytest.approx(heard * exact_ms, rel=0.02)


@pytest.mark.parametrize("law", ["dual", "primal-dual", "greedy"])
def test_events_take_effect_on_time_even_with_every_node_down(law):
    changes = [{"demand_rps": 300}, {"state": "down"}, {"state": "up"}, {"capacity_rps": 1000}]
    events = [{"at_s": 10 * n, "node": "a"} | change for n, change in enumerate(changes, 1)]
    record = simulate(one_node(50, events=events, control={"law": law}), 100, noise_free=True)
    assert record.demand_rps[[9, 10, 19, 20, 29, 30], 0].tolist() == [50, 300, 300, 0, 0, 300]
    assert record.x[39, 0] < 0.5
    assert record.x[-1, 0] == 1


def test_a_record_too_large_to_hold_is_refused():
    with pytest.raises(InputError, match="shorten --duration"):
        simulate(load_scenario("five-node"), 1e7)
