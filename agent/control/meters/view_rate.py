"""The rate of page views, from a sample of them: very quiet while it holds, and quick to a change.

Every error in it moves load, and a round has only a few dozen echoes. So the mean is long, and one
odd round never restarts it: two running sums (CUSUM) gather the evidence for a rise and for a fall.
"""

import math
from dataclasses import dataclass

MEMORY_S = 240.0
CHANGE = 1.25
"""The factor that the sums look for."""
RISE, FALL = 10.0, 14.0
"""The logarithm of the odds at which each is believed. A wrong fall would admit too much."""


@dataclass(slots=True)
class _Evidence:
    factor: float
    odds: float = 0.0
    views: float = 0.0
    span_s: float = 0.0

    def add(self, views: float, elapsed_s: float, rate: float, unit: float) -> None:
        expected = rate * elapsed_s
        self.odds += (views * math.log(self.factor) - (self.factor - 1) * expected) / unit
        if self.odds > 0:
            self.views, self.span_s = self.views + views, self.span_s + elapsed_s
        else:
            self.odds = self.views = self.span_s = 0.0


class ViewRate:
    def __init__(self) -> None:
        self.per_s = 0.0
        self._age_s = 0.0
        self._rise, self._fall = _Evidence(CHANGE), _Evidence(1 / CHANGE)

    def restore(self, per_s: float) -> None:
        self.per_s, self._age_s = per_s, MEMORY_S / 8

    def update(self, views: float, elapsed_s: float, unit: float) -> float:
        """Each echo stands for about `unit` views."""
        for evidence, enough in ((self._rise, RISE), (self._fall, FALL)):
            evidence.add(views, elapsed_s, self.per_s, unit)
            if evidence.odds > enough:
                self.per_s, self._age_s = evidence.views / evidence.span_s, evidence.span_s
                self._rise, self._fall = _Evidence(CHANGE), _Evidence(1 / CHANGE)
                return self.per_s
        # After a change the mean lengthens slowly, since the rate may still be moving.
        self._age_s = min(self._age_s + elapsed_s / 2, MEMORY_S)
        self.per_s += (views / elapsed_s - self.per_s) * min(1.0, elapsed_s / self._age_s)
        return self.per_s
