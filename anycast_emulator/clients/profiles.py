"""The shapes of a load test over time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from anycast_emulator.scenario.model import Trace

PROFILES: dict[str, Callable[[float, float], float]] = {
    "constant": lambda done, peak: 1.0,
    "ramp": lambda done, peak: 1 + (peak - 1) * done,
    "spike": lambda done, peak: peak if 1 / 3 <= done < 2 / 3 else 1.0,
}
"""A factor on the base rate, from the share of the test that is done and the peak's factor."""


@dataclass(frozen=True)
class Profile:
    """A `Demand` that can be sent to a worker process."""

    regions: Sequence[str]
    base_rps: Sequence[float]
    chosen: frozenset[str]
    shape: str
    peak: float
    duration_s: float
    trace: Trace | None = None

    def __call__(self, t_s: float) -> list[float]:
        rates = self.base_rps
        if self.trace:
            rates = self.trace.demand_rps(t_s, self.regions, rates)
        factor = PROFILES[self.shape](t_s / self.duration_s, self.peak)
        return [
            rate * factor if region in self.chosen else 0.0
            for region, rate in zip(self.regions, rates, strict=True)
        ]
