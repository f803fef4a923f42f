import numpy as np
import pytest

from agent.errors import InputError
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.scaling import rescaled
from anycast_emulator.scenario.world import World

EVENTS = (
    'events=[{at_s=10, node="tokyo", demand_rps=9000}, {at_s=20, node="london", capacity_rps=800}]'
)


def problem_at(scenario, t_s):
    world = World(scenario)
    world.advance(t_s)
    return world.problem()


def stated_rps(scenario):
    return sum(node.demand_rps for node in scenario.nodes)


@pytest.mark.parametrize("t_s", [0, 15, 25])
@pytest.mark.parametrize(
    ("name", "overrides"), [("web", ["users.resolvers=20", EVENTS]), ("two-node", [])]
)
def test_utilization_and_the_cost_of_offloading_stay(name, overrides, t_s):
    scenario = load_scenario(name, overrides)
    small = rescaled(scenario, stated_rps(scenario) / 40)
    before, after = problem_at(scenario, t_s), problem_at(small, t_s)
    assert after.demand_rps == pytest.approx(before.demand_rps / 40, rel=1e-5)
    assert after.capacity_rps == pytest.approx(before.capacity_rps / 40, rel=1e-5)
    assert after.mean_latency_ms(0) == pytest.approx(before.mean_latency_ms(0), rel=1e-5)
    assert (small.users, small.control, small.dns) == (
        scenario.users,
        scenario.control,
        scenario.dns,
    )
    assert np.allclose(after.correlation, before.correlation)


def test_a_smaller_proxy_is_a_slower_queue():
    small = rescaled(load_scenario("web", ["users.resolvers=1"]), 400)
    problem = problem_at(small, 0)
    assert problem.service_ms == pytest.approx(1000 / problem.capacity_rps)


@pytest.mark.parametrize("text", ["t,rps\n0,400\n60,800\n", "t,a,b\n0,100,300\n60,500,300\n"])
def test_a_trace_is_scaled_and_the_original_is_left(text, tmp_path):
    (tmp_path / "day.csv").write_text(text)
    scenario = load_scenario(
        "two-node", [f"trace.file={tmp_path / 'day.csv'}", "trace.values=rates"]
    )
    before = problem_at(scenario, 70).demand_rps
    assert problem_at(rescaled(scenario, 40), 70).demand_rps == pytest.approx(before / 10)
    assert problem_at(scenario, 70).demand_rps == pytest.approx(before)


def test_a_scenario_without_demand_cannot_be_scaled():
    idle = load_scenario("two-node", ["nodes.a.demand_rps=0", "nodes.b.demand_rps=0"])
    with pytest.raises(InputError, match="no demand_rps to scale"):
        rescaled(idle, 100)
