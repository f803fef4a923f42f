"""The optimization problem at one instant, as arrays with an entry per node."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class ResolverRows:
    """Web users, with an entry per resolver."""

    node: Indices
    """The node that answers it."""
    share: Array
    """Its share of that node's demand."""
    rows: Array
    """Where its users land."""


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
    resolvers: ResolverRows | None = None

    def load_rps(self, x: ArrayLike) -> Array:
        """Arrivals at each proxy: S_i = Σ_j C_ji A_j x_j."""
        load: Array = (self.demand_rps * np.asarray(x, dtype=float)) @ self.correlation
        return load

    def mean_latency_ms(self, x: ArrayLike) -> float:
        """The model's latency per request: infinite if a proxy is overloaded, 0 with no demand."""
        offloaded = self.demand_rps * (1 - np.asarray(x, dtype=float))
        return self.latency_of_flows_ms(self.load_rps(x), offloaded)

    def latency_of_flows_ms(self, load: Array, offloaded: Array) -> float:
        """The same for each proxy's load and each node's offload, in requests a second."""
        if (load >= self.capacity_rps).any():
            return math.inf
        edge = load @ (self.service_ms / (1 - load / self.capacity_rps))
        datacenter = offloaded @ (self.datacenter_rtt_ms + self.congestion_ms_per_rps * offloaded)
        total = load.sum() + offloaded.sum()
        return float((edge + datacenter) / total) if total else 0.0
