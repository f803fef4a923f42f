"""What users got, and the optima beside it, on records whose figures are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from anycast_emulator.analysis.optima.by_resolver import solve_by_resolver
from anycast_emulator.analysis.report import tables
from anycast_emulator.analysis.runs import timeline
from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import simulate
from anycast_emulator.scenario.world import World
from tests.anycast_emulator.analysis.networks import OPTIMA, case, changed
from tests.anycast_emulator.analysis.runs.records import optimal, record_of

TWO = case("two-node")
WEB = changed(TWO, users={"resolvers": 20})
CAPACITY_RPS = 140


def steady(rounds, scenario=TWO, **changes):
    return replace(record_of(scenario, rounds, lambda _: [0.2, 0.7]), **changes)


def test_time_over_capacity_counts_windows_and_not_seconds():
    record = steady(80)
    record.load_rps[:] = 100
    record.load_rps[50:60, 1] = 141
    record.load_rps[[45, 65], 0] = 300
    summary = summarize(record)
    assert summary.time_over_capacity == pytest.approx(1 / 8)
    assert summary.worst_time_over_capacity == pytest.approx(1 / 4)
    assert summary.rounds_over_capacity == pytest.approx(12 / 80)
    assert tables.figures(summary)["time over capacity"] == "12.50% (worst: b, 25.0%)"


def test_poisson_arrivals_exceed_capacity_as_often_as_they_should():
    record = steady(10_000, judge_from_s=0)
    record.load_rps[:] = np.random.default_rng(0).poisson(135, record.load_rps.shape)
    summary = summarize(record)
    assert summary.rounds_over_capacity == pytest.approx(stats.poisson.sf(140, 135), abs=0.01)
    assert summary.time_over_capacity == pytest.approx(stats.poisson.sf(1400, 1350), abs=0.015)


@pytest.mark.parametrize(("tick_s", "expected"), [(0.5, 0), (30, 1 / 84)])
def test_a_last_short_window_is_joined_and_a_long_round_is_one(tick_s, expected):
    record = steady(42, t_s=tick_s * np.arange(1.0, 43), judge_from_s=0)
    record.load_rps[-1, 0] = 200
    assert summarize(record).time_over_capacity == pytest.approx(expected)


def test_time_down_or_unmeasured_does_not_dilute_it():
    scenario = changed(TWO, events=[{"at_s": 0, "node": "a", "state": "down"}])
    record = steady(40, scenario)
    record.load_rps[:, 1] = [np.nan] * 30 + [150] * 10
    assert summarize(record).time_over_capacity == 1


@pytest.mark.parametrize(
    ("judge_from_s", "from_s", "judged_ms"),
    [(None, 20, 60), (10, 10, 60), (0, 0, 170), (99, 20, 60)],
)
def test_the_start_up_is_all_before_the_judged_part(judge_from_s, from_s, judged_ms):
    record = steady(40, judge_from_s=judge_from_s)
    record.latency_ms[:] = [500] * 10 + [60] * 30
    record.load_rps[:10, 0], record.shed_rps[:10, 0] = 200, 100
    summary = summarize(record)
    assert (summary.judged_from_s, summary.mean_latency_ms) == (from_s, pytest.approx(judged_ms))
    if not from_s:
        assert summary.start_up is None
        return
    assert (summary.time_over_capacity, summary.shed_fraction) == (0, 0)
    assert summary.start_up.mean_latency_ms == pytest.approx(60 + 440 * 10 / from_s)
    assert summary.start_up.time_over_capacity == pytest.approx(5 / from_s)
    assert summary.start_up.shed_fraction == pytest.approx(1000 / (1000 + 400 * from_s))


def test_a_swing_shows_in_what_users_got_though_the_mean_x_is_optimal():
    best = optimal(World(TWO).problem())
    xs = iter(np.repeat([best * 1.3, best * 0.7] * 4, 20, axis=0))
    summary = summarize(record_of(TWO, 160, lambda _: next(xs)))
    assert summary.gap == pytest.approx(0, abs=1e-9)
    assert summary.worst_time_over_capacity == pytest.approx(0.5)
    assert summary.flow_latency_ms > 2 * summary.optimal_latency_ms


def test_steady_flows_have_the_models_latency():
    best = optimal(World(TWO).problem())
    summary = summarize(record_of(TWO, 60, lambda _: best))
    assert summary.flow_latency_ms == pytest.approx(OPTIMA["two-node"]["mean_latency_ms"], 1e-3)
    assert summary.latency_gap == pytest.approx(70 / summary.optimal_latency_ms - 1)


def test_an_overloaded_proxy_has_the_latency_of_its_full_queue():
    record = steady(60, offload_rps=np.zeros((60, 2)))
    record.load_rps[:] = 3 * CAPACITY_RPS
    assert summarize(record).flow_latency_ms == pytest.approx(1000 * TWO.proxy.queue_s, rel=0.02)


@pytest.mark.parametrize("law", ["dual", "greedy"])
def test_the_latency_of_measured_flows_is_near_that_of_a_simulation(law):
    summary = summarize(simulate(case("two-node", f"control.law={law}"), 200))
    assert summary.flow_latency_ms == pytest.approx(summary.mean_latency_ms, rel=0.03)


def test_web_users_are_not_judged_by_the_mean_x():
    best = solve_by_resolver(World(WEB).problem())
    record = record_of(WEB, 60, lambda _: [1, 1])
    record.load_rps[:] = best.load_rps
    assert summarize(record).flow_latency_ms is None
    summary = summarize(replace(record, offload_rps=np.tile(200 * (1 - best.x), (60, 1))))
    assert summary.overloaded == [] and summary.gap is None
    assert summary.flow_latency_ms == pytest.approx(best.mean_latency_ms, rel=1e-3)
    assert summary.latency_gap_by_resolver == pytest.approx(70 / best.mean_latency_ms - 1)
    shown = tables.figures(summary)
    assert {"optimum by node", "optimum by resolver"} <= set(shown)
    assert not any("mean x" in name or "gap" in name for name in shown)
    assert "ideal" not in tables.setting(summary)
    assert "ideal users" in tables.setting(summarize(steady(4)))


def test_few_stretches_of_a_trace_are_solved_by_resolver(monkeypatch):
    totals = 500 + 300 * np.sin(np.arange(40) / 5)
    trace = {"t_s": list(range(0, 400, 10)), "duration_s": 400, "total_rps": totals.tolist()}
    scenario, solved = changed(WEB, trace=trace), []
    problem = World(WEB).problem()
    optima = [
        solve_by_resolver(replace(problem, demand_rps=np.full(2, total / 2)))
        for total in totals[20:]
    ]
    expected_ms = np.average([each.mean_latency_ms for each in optima], weights=totals[20:])
    monkeypatch.setattr(timeline, "MOST_SOLVED_RESOLVERS", 4 * 40)
    monkeypatch.setattr(
        timeline, "solve_by_resolver", lambda each: solved.append(1) or solve_by_resolver(each)
    )
    summary = summarize(steady(400, scenario))
    assert len(solved) == 4
    assert summary.optimal_latency_by_resolver_ms == pytest.approx(expected_ms, rel=0.01)


@pytest.mark.parametrize(
    ("at_s", "name", "x"), [(0, "a (down)", "-"), (30, "a (down 50%)", "0.200")]
)
def test_a_node_that_is_down_is_not_shown_as_steering(at_s, name, x):
    record = steady(40, changed(TWO, events=[{"at_s": at_s, "node": "a", "state": "down"}]))
    record.x[at_s:, 0] = 1
    table = tables.node_table(summarize(record))
    row = dict(zip(table.header, table.rows[0], strict=True))
    assert (row["node"], row["x"]) == (name, x)
