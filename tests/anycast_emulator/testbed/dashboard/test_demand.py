"""The demand for which the dashboard solves, given Poisson counts."""

import numpy as np
import pytest

from anycast_emulator.testbed.dashboard.traffic import Traffic
from anycast_emulator.testbed.dashboard.yardstick import Demand

STATED = np.array([100.0, 90, 260, 60, 50])


@pytest.fixture
def play():
    demand, rng = Demand(STATED), np.random.default_rng(0)

    def rounds(count, stated, actual):
        seen = (Traffic(1.0, [], rng.poisson(actual), 0, None) for _ in range(count))
        return [tuple(demand.update(stated, traffic)) for traffic in seen]

    return rounds


def test_noise_never_moves_it(play):
    assert set(play(600, STATED, STATED)) == {tuple(STATED)}


def test_a_stated_change_counts_at_once(play):
    play(20, STATED, STATED)
    crowded = STATED * [1, 4, 1, 1, 1]
    assert set(play(1, crowded, STATED) + play(20, crowded, crowded)) == {tuple(crowded)}


@pytest.mark.parametrize("factors", [[1.3] * 5, [1, 1, 1, 3, 1], [0] * 5])
def test_it_follows_unstated_demand_there_and_back(play, factors):
    actual = STATED * factors
    settled = play(70, STATED, actual)[10:]
    assert np.mean(settled, axis=0) == pytest.approx(actual, rel=0.1)
    assert len(set(settled)) <= 10
    assert play(10, STATED, STATED)[-1] == tuple(STATED)
