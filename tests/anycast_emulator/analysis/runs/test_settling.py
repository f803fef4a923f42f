from dataclasses import replace

import numpy as np
import pytest

from anycast_emulator.analysis.runs.summary import summarize
from tests.anycast_emulator.analysis.networks import case, changed
from tests.anycast_emulator.analysis.runs.records import record_of

TWO = case("two-node")
T_S = np.arange(600.0)


def with_latency(latency_ms, scenario=TWO):
    return replace(record_of(scenario, 600, lambda _: [0.2, 0.7]), latency_ms=latency_ms)


@pytest.mark.parametrize(
    "latency_ms",
    [400 - T_S / 2, 50 + T_S / 5, np.where(T_S < 325, 300.0, 60)],
    ids=["falling", "rising", "the tail of a start-up"],
)
def test_a_drift_asks_for_a_longer_run(latency_ms):
    summary = summarize(with_latency(latency_ms))
    assert summary.settled is False
    assert "has not settled" in summary.warnings[-1] and "--duration 1800" in summary.warnings[-1]


def test_a_swing_blames_the_law():
    summary = summarize(with_latency(np.where(T_S % 60 < 20, 400.0, 50)))
    assert summary.settled is False
    assert "swings between 50.0 and 400 ms" in summary.warnings[-1]


@pytest.mark.parametrize("seed", range(5))
def test_noise_after_a_slow_start_is_settled(seed):
    noise = np.random.default_rng(seed).lognormal(0, 0.3, 600)
    summary = summarize(with_latency(np.where(T_S < 290, 500, 60) * noise))
    assert (summary.settled, summary.warnings) == (True, [])


@pytest.mark.parametrize(("load_rps", "settled"), [(200, False), (100, True)])
def test_a_moving_x_counts_only_while_a_proxy_is_over_capacity(load_rps, settled):
    record = with_latency(np.full(600, 500.0))
    record.x[:, 0], record.load_rps[:, 1] = 1 - T_S / 1200, load_rps
    assert summarize(record).settled is settled


def test_there_is_no_verdict_on_a_changing_world_or_a_few_rounds():
    surge = changed(TWO, events=[{"at_s": 450, "node": "a", "demand_rps": 900}])
    for record in (with_latency(50 + T_S, surge), record_of(TWO, 8, lambda _: [1, 1])):
        summary = summarize(record)
        assert (summary.settled, summary.warnings) == (None, [])
