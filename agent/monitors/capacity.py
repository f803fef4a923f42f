"""Effective capacity: the requests a second at which a resource would be at its limit.

That is load / utilization. Work that requests do not cause makes it too low at a light load, and
right at the limit, where it matters.
"""

import math
from collections import deque
from collections.abc import Sequence

MEMORY_S = 5.0
TELLING_LOAD = 0.25
"""Below this share of the capacity, utilization is mostly other work, and lowers no estimate."""
LEAST_LOAD_RPS = 1.0
LEAST_UTILIZATION = 0.01


def site_utilization(each: Sequence[float]) -> float:
    """The mean over servers, each weighted by its own: a host whose proxy has died is idle, and
    that is no room for the site."""
    total = sum(each)
    return sum(value * value for value in each) / total if total else 0.0


class CapacityMeter:
    def __init__(self, window_s: float) -> None:
        """Utilization comes as a mean over `window_s`, so the load is averaged likewise."""
        self.capacity_rps: float | None = None
        self.utilization: float | None = None
        self._unsaturated_rps: float | None = None
        self._window_s = window_s
        self._rounds: deque[tuple[float, float]] = deque()
        self._span_s = self._requests = self._load_rps = 0.0

    def update(self, load_rps: float, utilization: float, elapsed_s: float) -> None:
        load_rps = self._over_window(load_rps, elapsed_s)
        pull = 1.0 if self.utilization is None else -math.expm1(-elapsed_s / MEMORY_S)
        self._load_rps += pull * (load_rps - self._load_rps)
        self.utilization = used = (1 - pull) * (self.utilization or 0.0) + pull * utilization
        estimate_rps = max(self._load_rps, LEAST_LOAD_RPS) / max(used, LEAST_UTILIZATION)
        if max(used, utilization) >= 1:
            # A saturated resource reads no higher however much more arrives.
            self.capacity_rps = min(estimate_rps, self._unsaturated_rps or math.inf)
            return
        known_rps = self.capacity_rps
        if self._load_rps >= max(LEAST_LOAD_RPS, TELLING_LOAD * (known_rps or 0.0)):
            self.capacity_rps = estimate_rps
        elif known_rps:
            self.capacity_rps = max(estimate_rps, known_rps)
        self._unsaturated_rps = self.capacity_rps

    def _over_window(self, load_rps: float, elapsed_s: float) -> float:
        rounds = self._rounds
        rounds.append((load_rps * elapsed_s, elapsed_s))
        self._requests += load_rps * elapsed_s
        self._span_s += elapsed_s
        while len(rounds) > 1 and self._span_s - rounds[0][1] >= self._window_s:
            requests, span_s = rounds.popleft()
            self._requests -= requests
            self._span_s -= span_s
        return max(self._requests, 0.0) / self._span_s
