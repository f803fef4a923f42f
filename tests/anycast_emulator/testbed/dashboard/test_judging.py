"""The leading figures, from frames whose answers can be worked out by hand."""

import pytest

from anycast_emulator.testbed.dashboard.judging import judge
from anycast_emulator.testbed.dashboard.view import Frame, NodePoint


def frame(t_s):
    busy = t_s > 30
    nodes = [
        NodePoint("up", 100, 150 if busy or t_s == 5 else 50),
        NodePoint("up", 100, 50),
        NodePoint("down", 100, 999),
    ]
    latency_ms, edge_rps, failed_rps = (400, 300, 100) if busy else (10, 100, 0)
    return Frame(
        t_s, nodes, latency_ms, 20, None, 100, edge_rps / 2, edge_rps / 2, 0, failed_rps, []
    )


def test_figures_are_weighted_by_requests_and_overload_is_judged_by_windows():
    judged = judge([frame(t_s) for t_s in range(41)])
    assert judged.span_s == 40
    assert judged.mean_latency_ms == pytest.approx((3000 * 10 + 2000 * 400) / 5000)
    assert judged.failed_share == pytest.approx(1000 / 6000)
    assert judged.time_over_capacity == 1 / 8
    assert (judged.optimal_latency_ms, judged.optimal_latency_by_resolver_ms) == (20, None)


def test_nothing_measured_gives_no_figure():
    blind = [Frame(t_s, [NodePoint("dead")], *[None] * 8, []) for t_s in range(3)]
    assert judge(blind[:1]) is None
    judged = judge(blind)
    assert (judged.mean_latency_ms, judged.time_over_capacity, judged.failed_share) == (None,) * 3
