"""The emulated queue against queueing theory, in virtual time."""

import random
from statistics import fmean

import pytest

from agent.proxy.admission import EmulatedQueue


def offer(queue, load_rps, count=100_000):
    """The waits of Poisson arrivals, None for those shed."""
    rng, now, waits = random.Random(1), 0.0, []
    for _ in range(count):
        now += rng.expovariate(load_rps)
        waits.append(queue.admit(now))
    return waits


@pytest.mark.parametrize(
    ("capacity_rps", "service_ms", "load_rps"), [(100, 10, 20), (100, 10, 80), (1000, 25, 600)]
)
def test_mean_latency_is_that_of_an_mm1_queue(capacity_rps, service_ms, load_rps):
    waits = offer(EmulatedQueue(capacity_rps, service_ms, 10, random.Random(2)), load_rps)
    expected_ms = service_ms / (1 - load_rps / capacity_rps)
    assert 1000 * fmean(waits) == pytest.approx(expected_ms, rel=0.05)


@pytest.mark.parametrize(("queue_s", "places", "rho"), [(0, 11, 0.9), (0, 11, 1.3), (1, 101, 1.5)])
def test_the_share_shed_is_that_of_an_mm1k_queue(queue_s, places, rho):
    waits = offer(EmulatedQueue(100, 10, queue_s, random.Random(2)), 100 * rho)
    blocking = (1 - rho) * rho**places / (1 - rho ** (places + 1))
    assert waits.count(None) / len(waits) == pytest.approx(blocking, rel=0.06)


def test_a_backlog_is_worked_off_at_the_new_capacity():
    queue = EmulatedQueue(100, 10, 10, random.Random(2))
    backlog_s = [queue.admit(5.0) for _ in range(500)][-1]
    queue.reconfigure(1000, 1, 10, now=5.0)
    assert queue.admit(5.0) == pytest.approx(backlog_s / 10, rel=0.02)
