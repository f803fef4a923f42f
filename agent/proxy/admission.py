"""The testbed's stand-in for a proxy of limited capacity.

Requests pass one server with exponential service at rate T. Under Poisson arrivals at rate S they
spend 1/(T − S) there on average; stretched by s·T, that is the model's latency, s/(1 − S/T).
Departures are worked out on arrival, so a late timer delays one response and costs no capacity.
"""

import random
from collections import deque

SMALLEST_LIMIT = 10


class EmulatedQueue:
    def __init__(
        self, capacity_rps: float, service_ms: float, queue_s: float, rng: random.Random
    ) -> None:
        self._rng = rng
        self._departures: deque[float] = deque()
        self._capacity_rps = capacity_rps
        self.reconfigure(capacity_rps, service_ms, queue_s, now=0.0)

    def reconfigure(
        self, capacity_rps: float, service_ms: float, queue_s: float, now: float
    ) -> None:
        """The backlog stays, and is worked off at the new rate."""
        slowdown = self._capacity_rps / capacity_rps
        self._departures = deque(now + (at - now) * slowdown for at in self._departures)
        self._capacity_rps = capacity_rps
        self._stretch = service_ms / 1000 * capacity_rps
        self._limit = max(SMALLEST_LIMIT, capacity_rps * queue_s)

    def admit(self, now: float) -> float | None:
        """The seconds that a request arriving now must wait, or None if it is shed."""
        departures = self._departures
        while departures and departures[0] <= now:
            departures.popleft()
        if len(departures) > self._limit:  # the first is in service, the others wait
            return None
        start = departures[-1] if departures else now
        departures.append(start + self._rng.expovariate(self._capacity_rps))
        return (departures[-1] - now) * self._stretch
