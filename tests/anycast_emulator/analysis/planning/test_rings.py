import pytest

from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.analysis.planning.plan import make_plan
from anycast_emulator.analysis.planning.plan_text import describe
from anycast_emulator.analysis.report.run import run_report
from anycast_emulator.analysis.runs.comparison import contenders
from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import simulate
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.world import World
from tests.anycast_emulator.analysis.networks import changed

OUTAGE = 'events=[{at_s=9, node="hub", state="down"}, {at_s=9, node="fra", state="down"}]'


def text_of(plan):
    return " ".join(block for block in describe(plan) if isinstance(block, str))


def test_solve_says_what_the_ring_gains_and_its_advice_holds():
    scenario = load_scenario("rings")
    plan = make_plan(scenario, duration_s=120)
    without_ms = solve(World(changed(scenario, rings=[])).problem()).mean_latency_ms
    (ring,) = plan.rings
    assert ring.sites == ["fra", "hub"]
    assert ring.optimal_latency_without_ms == pytest.approx(without_ms)
    assert plan.optimal_latency_ms < 0.7 * without_ms
    assert f"RING: regional (fra and hub) lowers the optimum from {without_ms:.1f}" in text_of(plan)
    assert plan.trial.holds


def test_the_model_of_greedy_rests_where_the_simulated_law_does():
    scenario = load_scenario("rings", ["nodes.hub.capacity_rps=50", "control.law=greedy"])
    plan = make_plan(scenario, trial=False)
    loads_rps = simulate(scenario, 200, noise_free=True).load_rps[-1]
    assert [node.greedy_load_rps for node in plan.nodes] == pytest.approx(loads_rps, rel=0.02)
    (overload,) = plan.greedy[0].uncontrollable
    assert overload.node == "hub"
    assert sum(overload.senders_rps.values()) == pytest.approx(loads_rps[-1], rel=0.02)
    assert plan.recommendation.flags == "--law primal-dual --channel echo"


def test_a_ring_that_is_down_or_too_far_gains_nothing():
    down = make_plan(load_scenario("rings", [OUTAGE, "users={resolvers=5}"]), duration_s=5)
    assert "regional has no site up" in text_of(down)
    far = make_plan(load_scenario("rings", ["rings.regional.extra_ms=900"]), trial=False)
    assert "regional gains nothing" in text_of(far)


def test_compare_leaves_out_the_channel_that_cannot_serve_rings():
    controls = [each.control for each in contenders(load_scenario("rings"))]
    priced = [(each.law, each.channel) for each in controls if each.law != "greedy"]
    assert priced == [("dual", "echo"), ("primal-dual", "echo")]


def test_the_report_shows_the_ring():
    record = simulate(load_scenario("rings"), 10)
    page = run_report(record, summarize(record))
    assert all(text in page for text in ("at regional", "Share of regional", "Inner rings"))
