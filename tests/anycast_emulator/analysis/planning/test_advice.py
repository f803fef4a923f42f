import re

import pytest

from anycast_emulator.analysis.planning.advice import channel_warnings
from anycast_emulator.analysis.planning.plan import make_plan
from anycast_emulator.scenario.generate import generate_world
from tests.anycast_emulator.analysis.networks import case, changed

TWO = case("two-node")


def prices_named(scenario):
    return set(re.findall(r"(\w+)'s price to (\w+)", " ".join(channel_warnings(scenario))))


def test_names_exactly_the_prices_that_cannot_be_carried():
    assert prices_named(case("one-way")) == {("b", "a"), ("c", "b")}
    assert "--channel echo" in channel_warnings(case("one-way"))[-1]


@pytest.mark.parametrize(
    "arguments",
    [
        ["two-node"],
        ["five-node"],
        ["unequal-pair"],
        ["one-way", "control.channel=echo", "network.control_loss=0.3"],
        ["one-way", "control.law=greedy", "congestion_ms_per_rps=0"],
        ["two-node", "control.law=primal-dual", "congestion_ms_per_rps=0"],
    ],
)
def test_quiet_where_nothing_is_wrong(arguments):
    assert channel_warnings(case(*arguments)) == []


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"network": {"control_loss": 0.3}}, "30% lost"),
        ({"events": [{"at_s": 9, "node": "a", "correlation_row": [1, 0]}]}, "stale matrix after 9"),
        ({"events": [{"at_s": 9, "node": "a", "state": "down"}]}, "stale matrix after 9"),
        ({"events": [{"at_s": 9, "node": "a", "demand_rps": 0}]}, "No DNS queries reach a"),
        ({"correlation": [[0.1, 0.9], [0.01, 0.99]]}, "many tickets for b's price to a"),
        ({"congestion_ms_per_rps": 0}, "--law primal-dual"),
    ],
)
def test_the_other_blind_spots(keys, words):
    assert words in channel_warnings(changed(TWO, **keys))[0]


def test_a_trace_that_starts_at_zero_hides_nothing():
    trace = {"t_s": [0, 5], "duration_s": 10, "total_rps": [0, 400]}
    assert prices_named(changed(case("one-way"), trace=trace)) == {("b", "a"), ("c", "b")}


def test_the_ideal_channel_has_no_blind_spots():
    assert channel_warnings(case("one-way"), ideal=True) == []


def test_hundreds_of_prices_take_a_few_lines():
    warnings = channel_warnings(changed(generate_world(300), control={"channel": "fastcontrol"}))
    assert re.search(r"cannot carry \d{3} of [\d,]+ prices", warnings[0])
    assert len(" ".join(warnings)) < 1300


@pytest.mark.parametrize(
    ("arguments", "flags"),
    [
        (["two-node"], "--law dual --channel fastcontrol"),
        (["unequal-pair"], "--law dual --channel fastcontrol"),
        (["one-way"], "--law dual --channel echo"),
        (["flash-crowd"], "--law primal-dual --channel echo"),
        (["two-node", "congestion_ms_per_rps=0"], "--law primal-dual --channel fastcontrol"),
        (
            ["two-node", "nodes.a.demand_rps=30", "nodes.b.demand_rps=30"],
            "--law greedy --set control.target_utilization=0.85",
        ),
    ],
)
def test_recommendations(arguments, flags):
    assert make_plan(case(*arguments), trial=False).recommendation.flags == flags
