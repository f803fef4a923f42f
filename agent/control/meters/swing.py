"""How far a proxy's load strays from its recent mean, beyond what independent requests would."""

import math

MEAN_S = 40.0
MEMORY_S = 180.0
LARGEST_DEVIATION = 3.0
"""In standard deviations. What is further out is a change of load, and counts only this far."""
LARGEST_SWING = 0.1
"""Of the capacity."""


class SwingMeter:
    def __init__(self) -> None:
        self._mean_rps = 0.0
        self._variance = 0.0
        self._age_s = 0.0

    def update(self, load_rps: float, elapsed_s: float, capacity_rps: float) -> float:
        """A standard deviation, in requests a second."""
        chance = self._mean_rps / elapsed_s
        if self._age_s:
            most = LARGEST_DEVIATION**2 * (max(self._variance, chance) + 1)
            square = min((load_rps - self._mean_rps) ** 2, most)
            self._variance += (square - self._variance) * min(1, elapsed_s / self._age_s)
        self._age_s = min(self._age_s + elapsed_s, MEMORY_S)
        self._mean_rps += (load_rps - self._mean_rps) * min(1, elapsed_s / min(self._age_s, MEAN_S))
        return min(math.sqrt(max(0.0, self._variance - chance)), LARGEST_SWING * capacity_rps)
