"""What a round's load hides: the part that is still to come, and how far it swings.

Quick swings come from the requests that a page view brings at once. Slow ones come from resolvers
that change layer, or from the loop itself where few of a proxy's users can be moved. They weigh
more, since a queue grows for as long as they last.
"""

import math

AT_ONCE, LAG_S = 0.4, 75.0
"""A visit is taken to bring this share of its requests at once, and the rest this much later. It
need not be right: it only decides how far ahead the law looks."""
SHORT_S, LONG_S = 8.0, 60.0
"""A slow swing is the gap between the load's means over these times."""
SLOW_WEIGHT = 2.0
MEMORY_S = 300.0
SETTLING_S = 360.0
"""After a start or a shock, slow swings are the law finding its place."""
SHOCK, SHOCK_DEVIATIONS = 0.5, 5.0
"""A shock parts the two means by this share of the capacity, and by this many of the usual gaps."""
LARGEST_DEVIATION = 2.5
"""In standard deviations. What is further out is a change of load, and counts only this far."""
LARGEST_SWING = 0.15
"""Of the capacity."""


class LoadOutlook:
    def __init__(self) -> None:
        self.pending_rps = 0.0
        """By how much the load will rise, or fall, if visits go on beginning as they do now."""
        self.swing_rps = 0.0
        """A standard deviation of the load, beyond that of independent requests."""
        self.slow_swing_rps = 0.0
        """The part of it that any users may show."""
        self._earlier_rps = self._last_rps = self._short_rps = self._long_rps = 0.0
        self._quick = self._slow = 0.0
        self._age_s, self._settled_s = 0.0, SETTLING_S

    def update(self, load_rps: float, elapsed_s: float, capacity_rps: float) -> None:
        if not self._age_s:
            self._earlier_rps = self._last_rps = self._short_rps = self._long_rps = load_rps
        self._age_s += elapsed_s
        # load = AT_ONCE·begun + (1 − AT_ONCE)·earlier, where earlier is a running mean of begun.
        begun_rps = (load_rps - (1 - AT_ONCE) * self._earlier_rps) / AT_ONCE
        self._earlier_rps += (begun_rps - self._earlier_rps) * min(AT_ONCE, elapsed_s / LAG_S)
        self.pending_rps = max(0.0, begun_rps) - load_rps
        quick, slow = self._variances(load_rps, elapsed_s, capacity_rps)
        self.swing_rps = min(math.sqrt(quick + slow), LARGEST_SWING * capacity_rps)
        self.slow_swing_rps = min(math.sqrt(slow), self.swing_rps)

    def _variances(
        self, load_rps: float, elapsed_s: float, capacity_rps: float
    ) -> tuple[float, float]:
        self._short_rps += (load_rps - self._short_rps) * min(1.0, elapsed_s / SHORT_S)
        self._long_rps += (load_rps - self._long_rps) * min(1.0, elapsed_s / LONG_S)
        chance = self._long_rps / elapsed_s
        most = LARGEST_DEVIATION**2 * (max(self._quick, chance) + 1)
        step, self._last_rps = load_rps - self._last_rps, load_rps
        pull = min(1.0, elapsed_s / min(self._age_s / 2, MEMORY_S))
        self._quick += pull * (min(step * step / 2, most) - self._quick)
        # Quick swings alone part the two means by this much.
        explained = self._quick * min(1.0, elapsed_s / SHORT_S) * 0.35
        gap = (self._short_rps - self._long_rps) ** 2
        if gap > max((SHOCK * capacity_rps) ** 2, SHOCK_DEVIATIONS**2 * (explained + self._slow)):
            self._settled_s = self._age_s + SETTLING_S
        if self._age_s > self._settled_s:
            gap = min(gap, most / 4 + 4 * self._slow)
            self._slow += min(1.0, elapsed_s / MEMORY_S) * (gap - self._slow)
        return max(0.0, self._quick - chance), SLOW_WEIGHT**2 * max(0.0, self._slow - explained)
