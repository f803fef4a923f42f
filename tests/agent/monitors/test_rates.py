"""A counter that truly grows by 100 a second, seen through what goes wrong with readings."""

import pytest
from prometheus_client import CollectorRegistry, Counter, generate_latest

from agent.monitors.settings import LoadCounterSettings, UtilizationSettings
from agent.monitors.signals.base import Page

URL = "http://localhost/"
START = 9_000_000


def rates(page_at, delay_at=lambda _: 0.001, seconds=40):
    """From the first settled reading on."""
    signal = LoadCounterSettings(url=URL, metric="hits").new_signal()
    readings = [signal.read(Page(page_at(t), t, t + delay_at(t))) for t in range(seconds)]
    first = next(t for t, reading in enumerate(readings) if reading.settled)
    return [reading.values[0] for reading in readings[first:]]


def two_series(a, b):
    return "".join(f'hits{{at="{at}"}} {n}\n' for at, n in (("a", a), ("b", b)) if n is not None)


def grown(t, rate=100):
    return START + rate * t


@pytest.mark.parametrize(
    "page_at",
    [
        pytest.param(lambda t: two_series(grown(t, 70), grown(t, 30)), id="nothing"),
        pytest.param(
            lambda t: two_series(None if t == 9 else grown(t, 70), grown(t, 30)),
            id="a series is missing once",
        ),
        pytest.param(
            lambda t: "# TYPE hits counter\n" if t == 9 else f"hits {grown(t)}",
            id="all are missing once",
        ),
        pytest.param(
            lambda t: two_series(grown(t), START if t > 9 else None), id="an old series appears"
        ),
        pytest.param(lambda t: f"hits {grown(t) if t < 9 else 100 * (t - 9)}", id="a restart"),
        pytest.param(
            lambda t: two_series(grown(t, 70), grown(t, 30) if t < 9 else 30 * (t - 9)),
            id="one series is reset",
        ),
        pytest.param(lambda t: f"hits {0 if t in (9, 10) else grown(t)}", id="a false zero"),
        pytest.param(lambda t: f"hits {grown(t - (t == 9))}", id="a stale page"),
        *(
            pytest.param(
                lambda t, s=period, phase=phase: f"hits {grown((t + phase) // s * s)}",
                id=f"refreshed every {period} s, {phase} s in",
            )
            for period, phase in ((5, 0), (5, 4), (2, 1), (15, 7))
        ),
    ],
)
def test_the_rate_does_not_jump(page_at):
    seen = rates(page_at)
    assert len(seen) > 10
    assert seen == pytest.approx([100] * len(seen), rel=0.001)


@pytest.mark.parametrize("read_at", [0, 1], ids=["read at once", "read last thing"])
def test_a_late_answer_moves_nothing(read_at):
    def delay_at(t):
        return 0.9 if t % 7 == 3 else 0.0

    seen = rates(lambda t: f"hits {grown(t + read_at * delay_at(t))}", delay_at)
    assert seen == pytest.approx([100] * len(seen))


def test_a_real_change_shows_in_one_reading_and_a_stop_in_three():
    seen = rates(lambda t: f"hits {100 * min(t, 10) + 900 * min(max(t - 10, 0), 3)}", seconds=18)
    assert seen[8:] == pytest.approx([100, 900, 900, 900, 900, 900, 0, 0])


def test_a_counter_that_is_absent_before_the_first_request_is_zero():
    registry = CollectorRegistry()
    hits = Counter("hits", "", ["code"], registry=registry)
    signal, seen = LoadCounterSettings(url=URL, metric="hits_total").new_signal(), []
    for t in range(6):
        if t >= 3:
            hits.labels("200").inc(100)
        seen.append(signal.read(Page(generate_latest(registry).decode(), t, t)))
    assert [(each.values[0], each.settled) for each in seen[:3]] == [(0, True)] * 3
    assert (seen[-1].values, seen[-1].absent) == ((100,), None)


def test_an_exporter_that_has_lost_its_server_is_no_zero():
    signal = LoadCounterSettings(url=URL, metric="nginx_http_requests_total").new_signal()
    signal.read(Page("nginx_http_requests_total 5\nnginx_up 1\n", 0, 0))
    with pytest.raises(ValueError, match="no series"):
        signal.read(Page("nginx_up 0\n", 1, 1))


def utilization(pages, **settings):
    signal = UtilizationSettings(url=URL, **settings).new_signal()
    return [signal.read(Page(page, t, t)) for t, page in enumerate(pages)][-1].values


def test_cpu_is_the_busy_share_of_all_processors_whenever_it_is_read():
    def page(t):
        shares = {
            ("0", "user"): 0.9,
            ("0", "idle"): 0.1,
            ("1", "system"): 0.3,
            ("1", "iowait"): 0.7,
        }
        return "".join(
            f'node_cpu_seconds_total{{cpu="{cpu}",mode="{mode}"}} {500 + share * t}\n'
            for (cpu, mode), share in shares.items()
        )

    for times in ((0, 7), (0, 7, 7), (0, 7, -400)):
        assert utilization(map(page, times), signal="cpu") == pytest.approx((0.6,))


def test_bandwidth_is_the_bits_of_the_named_device():
    line = 'node_network_transmit_bytes_total{{device="{}"}} {}\n'.format
    pages = [line("eth0", 125e6 * t) + line("lo", 1e9 * t) for t in range(3)]
    assert utilization(pages, signal="bandwidth", labels={"device": "eth0"}, limit=1) == (1e9,)
