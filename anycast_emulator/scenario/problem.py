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
    """Where its users land at the edge."""
    inner_rows: tuple[Array, ...] = ()
    """The same in each inner ring."""

    @property
    def ring_rows(self) -> tuple[Array, ...]:
        return (self.rows, *self.inner_rows)


@dataclass(frozen=True, eq=False)
class RingRoutes:
    name: str
    extra_ms: float
    correlation: Array
    """Its rows are zeros while the ring has no site that is up."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose x, each node's share of edge answers, to minimize the users' mean latency.

    With rings, x has a row for each, the edge first. A ring that has no row gets no users.
    """

    names: tuple[str, ...]
    correlation: Array
    demand_rps: Array
    capacity_rps: Array
    service_ms: Array
    datacenter_rtt_ms: Array
    congestion_ms_per_rps: Array
    resolvers: ResolverRows | None = None
    rings: tuple[RingRoutes, ...] = ()
    """The inner ones."""

    @property
    def ring_correlations(self) -> list[Array]:
        return [self.correlation, *(ring.correlation for ring in self.rings)]

    @property
    def extra_ms(self) -> Array:
        """Of each ring, the edge first."""
        return np.array([0.0, *(ring.extra_ms for ring in self.rings)])

    def load_rps(self, x: ArrayLike) -> Array:
        """Arrivals at each proxy: S_i = Σ_j C_ji A_j x_j, summed over the rings."""
        sent = zip(self.demand_rps * np.atleast_2d(x), self.ring_correlations, strict=False)
        load: Array = np.sum([each @ correlation for each, correlation in sent], axis=0)
        return load

    def mean_latency_ms(self, x: ArrayLike) -> float:
        """The model's latency per request: infinite if a proxy is overloaded, 0 with no demand."""
        shares = np.atleast_2d(x)
        offloaded = self.demand_rps * (1 - shares.sum(axis=0))
        ring_rps = (self.demand_rps * shares).sum(axis=1)
        return self.latency_of_flows_ms(self.load_rps(x), offloaded, ring_rps)

    def latency_of_flows_ms(self, load: Array, offloaded: Array, ring_rps: ArrayLike = ()) -> float:
        """The same for each proxy's load, each node's offload and each ring's total, edge first."""
        if (load >= self.capacity_rps).any():
            return math.inf
        edge = load @ (self.service_ms / (1 - load / self.capacity_rps))
        datacenter = offloaded @ (self.datacenter_rtt_ms + self.congestion_ms_per_rps * offloaded)
        total = load.sum() + offloaded.sum()
        detours = self.extra_ms[: np.size(ring_rps)] @ np.asarray(ring_rps)
        return float((edge + datacenter + detours) / total) if total else 0.0
