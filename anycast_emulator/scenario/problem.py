"""The optimization problem at one instant, as arrays with an entry per node."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose x, each node's share of edge answers, to minimize the users' mean latency."""

    names: tuple[str, ...]
    correlation: Array
    demand_rps: Array
    capacity_rps: Array
    service_ms: Array
    datacenter_rtt_ms: Array
    congestion_ms_per_rps: Array

    def load_rps(self, x: ArrayLike) -> Array:
        """Arrivals at each proxy: S_i = Σ_j C_ji A_j x_j."""
        load: Array = (self.demand_rps * np.asarray(x, dtype=float)) @ self.correlation
        return load

    def mean_latency_ms(self, x: ArrayLike) -> float:
        """The model's latency per request: infinite if a proxy is overloaded, 0 with no demand."""
        load = self.load_rps(x)
        if (load >= self.capacity_rps).any():
            return math.inf
        offloaded = self.demand_rps * (1 - np.asarray(x, dtype=float))
        edge = load @ (self.service_ms / (1 - load / self.capacity_rps))
        datacenter = offloaded @ (self.datacenter_rtt_ms + self.congestion_ms_per_rps * offloaded)
        total = self.demand_rps.sum()
        return float((edge + datacenter) / total) if total else 0.0
