"""Against servers whose processors are busy for `idle + load * cost`, with a limit of 0.8."""

import pytest

from agent.monitors.capacity import CapacityMeter, site_utilization


def run(meter, load_rps, cost_s, idle=0.0, seconds=60):
    for _ in range(seconds):
        meter.update(load_rps, min(idle + load_rps * cost_s, 1.0) / 0.8, 1.0)
    return meter.capacity_rps


def test_capacity_follows_the_cost_of_a_request_and_not_the_load():
    meter = CapacityMeter(0)
    assert run(meter, 300, 0.001) == pytest.approx(800)
    assert run(meter, 700, 0.001, seconds=1) == pytest.approx(800)
    assert run(meter, 300, 0.002) == pytest.approx(400, rel=0.01)
    assert run(meter, 300, 0.0005) == pytest.approx(1600, rel=0.01)


def test_a_flood_that_saturates_the_processors_is_not_taken_for_capacity():
    meter = CapacityMeter(0)
    run(meter, 700, 0.001)
    assert run(meter, 5000, 0.001) == pytest.approx(800, rel=0.05)


def test_a_site_without_users_keeps_its_capacity():
    meter = CapacityMeter(0)
    assert run(meter, 0, 0.001, idle=0.05) is None
    assert run(meter, 750, 0.001, idle=0.05) == pytest.approx(750, rel=0.01)
    assert 600 < run(meter, 0, 0.001, idle=0.05, seconds=600) < 750


def test_a_site_that_other_work_has_filled_comes_back():
    meter = CapacityMeter(0)
    run(meter, 500, 0.001)
    assert run(meter, 0, 0.001, idle=1.0) < 2
    for _ in range(90):  # a law admits about what the capacity allows
        run(meter, 0.9 * meter.capacity_rps, 0.001, idle=0.05, seconds=1)
    assert meter.capacity_rps == pytest.approx(750, rel=0.05)


def test_utilization_that_is_a_mean_over_a_minute_is_set_against_that_minutes_load():
    meter, loads = CapacityMeter(60), [700] * 60
    for load_rps in [700] * 60 + [300] * 60:
        loads = [*loads[1:], load_rps]
        meter.update(load_rps, sum(loads) / 60 / 800, 1.0)
        assert meter.capacity_rps == pytest.approx(800)


def test_an_idle_host_whose_proxy_has_died_is_no_room():
    assert site_utilization([0.6, 0.6, 0.6]) == pytest.approx(0.6)
    assert site_utilization([0.9, 0.9, 0.01]) == pytest.approx(0.9, abs=0.01)
