import csv
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.analysis.planning.moment import moment
from anycast_emulator.analysis.runs import timeline
from anycast_emulator.analysis.runs.series import write_series
from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.scenario.world import World
from tests.anycast_emulator.analysis.networks import OPTIMA, case, changed
from tests.anycast_emulator.analysis.runs.records import optimal, record_of

TWO = case("two-node")


def traced(totals, step_s):
    times = [step_s * index for index in range(len(totals))]
    trace = {"t_s": times, "duration_s": step_s * len(totals), "total_rps": list(totals)}
    return changed(TWO, trace=trace)


def optimum_over(scenario, moments_s):
    problems = [moment(scenario, at_s).problem for at_s in moments_s]
    latencies = [solve(problem).mean_latency_ms for problem in problems]
    return np.average(latencies, weights=[problem.demand_rps.sum() for problem in problems])


def test_an_overloaded_run():
    summary = summarize(record_of(TWO, 10, lambda _: [1, 0]))
    assert summary.overloaded == ["b"]
    assert summary.model_latency_ms is None and summary.gap is None
    assert summary.optimal_latency_ms == pytest.approx(OPTIMA["two-node"]["mean_latency_ms"], 1e-4)
    assert summary.shed_fraction == pytest.approx(40 / 400)
    assert summary.control_overhead == pytest.approx(20 / 400)
    assert summary.requests_over_capacity == pytest.approx(200)
    assert summary.requests_over_capacity_whole_run == pytest.approx(400)


def test_a_measured_overload_counts_even_if_the_model_sees_none():
    record = record_of(TWO, 4, optimal)
    record.load_rps[:, 0] = 150
    assert summarize(record).overloaded == ["a"]


def test_the_gap_is_that_of_the_second_halfs_mean_x():
    xs = iter([[1, 1], [1, 1], [0, 0], [0.4, 1]])
    summary = summarize(record_of(TWO, 4, lambda _: next(xs)))
    model_ms = World(TWO).problem().mean_latency_ms([0.2, 0.5])
    assert summary.model_latency_ms == pytest.approx(model_ms)
    assert summary.gap == pytest.approx(model_ms / summary.optimal_latency_ms - 1)


def test_latency_is_a_mean_over_requests_and_skips_what_was_not_measured():
    record = replace(
        record_of(TWO, 6, optimal),
        latency_ms=np.array([900, 900, 900, 10, np.nan, 50]),
        served_rps=np.array([1, 1, 1, 300, 0, 100.0]),
    )
    assert summarize(record).mean_latency_ms == pytest.approx(20)


@pytest.mark.parametrize(
    "change",
    [{"demand_rps": 900}, {"capacity_rps": 50}, {"state": "down"}, {"correlation_row": [1, 0]}],
)
@pytest.mark.parametrize(("at_s", "moments_s"), [(2, [4]), (7, [4, 5, 6, 7]), (9, [0])])
def test_the_optimum_is_that_of_the_world_in_force(change, at_s, moments_s):
    scenario = changed(TWO, events=[{"at_s": at_s, "node": "a", **change}])
    summary = summarize(record_of(scenario, 8, optimal))
    assert summary.optimal_latency_ms == pytest.approx(optimum_over(scenario, moments_s))
    assert summary.gap == pytest.approx(0, abs=1e-9)
    for node in summary.nodes:
        assert node.optimal_x == pytest.approx(node.x)


def test_over_capacity_follows_a_change_of_capacity():
    scenario = changed(TWO, events=[{"at_s": 6, "node": "b", "capacity_rps": 60}])
    summary = summarize(record_of(scenario, 10, lambda _: [0, 1]))
    assert summary.requests_over_capacity == pytest.approx(4 * 40)


@pytest.mark.system
def test_a_long_trace_is_sampled_with_little_error(monkeypatch):
    scenario = traced(500 + 400 * np.sin(np.arange(400) / 30), step_s=10)
    record, solved = record_of(scenario, 4000, lambda _: [0.05, 0.05]), []
    monkeypatch.setattr(timeline, "solve", lambda problem: solved.append(1) or solve(problem))
    expected_ms = optimum_over(scenario, range(2000, 4000, 10))
    assert summarize(record).optimal_latency_ms == pytest.approx(expected_ms, rel=0.005)
    assert len(solved) <= timeline.MOST_SOLVED


def test_one_bad_round_of_a_fast_trace_is_no_overload():
    scenario = traced(400 + np.arange(40.0), step_s=1)
    record = record_of(scenario, 40, optimal)
    record.x[25] = 1
    summary = summarize(record)
    assert summary.overloaded == []
    assert 0.01 < summary.gap < 1
    assert summary.optimal_latency_ms == pytest.approx(optimum_over(scenario, range(20, 40)))


@pytest.mark.parametrize("rounds", [1, 4])
def test_json_is_strict_when_nothing_was_measured(rounds):
    down = changed(TWO, events=[{"at_s": 0, "node": name, "state": "down"} for name in "ab"])
    record = record_of(down, rounds, lambda _: [np.nan, np.nan])
    record = replace(record, latency_ms=np.full(rounds, np.nan), clients={"p99": [np.inf]})
    data = json.loads(json.dumps(summarize(record).as_json(), allow_nan=False))
    assert data["mean_latency_ms"] is None and data["nodes"][0]["x"] is None
    assert data["clients"] == {"p99": [None]}


def test_the_series_has_a_row_per_node_and_round():
    record, file = record_of(TWO, 3, lambda _: [1, 0]), io.StringIO()
    record.price_ms[2, 1] = np.nan
    write_series(record, file)
    rows = list(csv.DictReader(io.StringIO(file.getvalue())))
    assert [(float(row["t_s"]), row["node"]) for row in rows] == [
        (t_s, name) for t_s in (1, 2, 3) for name in "ab"
    ]
    assert (rows[-1]["load_rps"], rows[-1]["x"], rows[-1]["price_ms"]) == ("180", "0", "")


@pytest.mark.parametrize("name", ["=1+1", "+a", "-a", "@a"])
def test_no_name_in_the_series_can_be_a_formula(name):
    node = TWO.nodes[0].model_dump() | {"name": name}
    with pytest.raises(ValidationError, match="name"):
        changed(TWO, nodes=[node], correlation=[[1.0]])
