"""The rate of one server's counter, from readings that may be stale, late, partial or reset."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from agent.monitors.pages import MOST_SERIES, Labels

TIMING_ERROR = 0.1
"""A reading is skipped if its delay differs from the last one's by this share of the time between,
since nobody knows when in that delay the counter was read."""
LONGEST_SKIP_S = 10.0
IDLE_AFTER_PERIODS = 2.5
SLOWEST_REFRESH_S = 15.0
"""A counter that has not moved once in this time is idle."""
TOLERATED_ABSENCES = 3
RELAPSE_S = 30.0
"""A series that falls, and within this time is back where it was, was misreported, not reset."""


@dataclass(slots=True)
class _Series:
    value: float
    at: float
    rate: float = 0.0
    absences: int = 0
    fell_from: float = math.inf
    fell_at: float = -math.inf

    def advance(self, value: float, now: float) -> bool:
        """Whether the new value told the rate. If not, the last rate stays."""
        told = False
        if value < self.value:
            self.fell_from, self.fell_at = self.value, now
        elif value >= self.fell_from and now - self.fell_at < RELAPSE_S:
            self.fell_from = math.inf
        elif now > self.at:
            self.rate, told = (value - self.value) / (now - self.at), True
        self.value, self.at, self.absences = value, now, 0
        return told


class CounterRate:
    """Each series has its own rate, so one that comes or goes moves the sum by no more than that.

    Rates run from one change of the page to the next, since some pages are refreshed only every
    few seconds. The first change is therefore only a start.
    """

    def __init__(self) -> None:
        self.rate = 0.0
        self.settled = False
        """Whether `rate` was measured, and not for the most part carried over or still unknown."""
        self._series: dict[Labels, _Series] = {}
        self._changed_at: float | None = None
        self._delay_s = 0.0
        self._period_s: float | None = None
        self._period_rate = 0.0
        self._stood_still = False

    def update(self, values: Mapping[Labels, float], asked_at: float, answered_at: float) -> None:
        now, delay_s = (asked_at + answered_at) / 2, answered_at - asked_at
        if self._changed_at is None:
            self._series = {key: _Series(value, now) for key, value in values.items()}
            self._changed_at, self._delay_s, self.settled = now, delay_s, not values
            return
        span_s, known = now - self._changed_at, self._series
        if all(key in known and known[key].value == value for key, value in values.items()):
            self._stand_still(span_s)
        elif self._period_s is None:
            self._series = {key: _Series(value, now) for key, value in values.items()}
            self._changed_at, self._delay_s = now, delay_s
            self._period_s, self._stood_still = math.inf, False
        elif abs(delay_s - self._delay_s) <= TIMING_ERROR * span_s or span_s >= LONGEST_SKIP_S:
            self._advance(values, now, span_s)
            self._changed_at, self._delay_s = now, delay_s

    def _stand_still(self, span_s: float) -> None:
        self._stood_still = True
        measured = self._period_s not in (None, math.inf)
        patience_s = IDLE_AFTER_PERIODS * (self._period_s or 0) if measured else SLOWEST_REFRESH_S
        if span_s > patience_s:
            self.rate, self.settled = 0.0, True
            for series in self._series.values():
                series.rate = 0.0

    def _advance(self, values: Mapping[Labels, float], now: float, span_s: float) -> None:
        measured = carried = 0.0
        for key, series in list(self._series.items()):
            if key in values and series.advance(values[key], now):
                measured += series.rate
                continue
            series.absences += key not in values
            if series.absences > TOLERATED_ABSENCES:
                del self._series[key]
            else:
                carried += series.rate
        for key in values.keys() - self._series.keys():
            if len(self._series) < 2 * MOST_SERIES:
                self._series[key] = _Series(values[key], now)
        self.rate = rate = measured + carried
        self.settled = carried <= measured
        # A refresh is seen up to a reading late, which makes one period long and the next short.
        last_s = self._period_s or math.inf
        if self._stood_still and last_s / 2 <= span_s <= 2 * last_s:
            self.rate = (rate * span_s + self._period_rate * last_s) / (span_s + last_s)
        self._period_s, self._period_rate, self._stood_still = span_s, rate, False
