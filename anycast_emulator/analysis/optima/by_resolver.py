"""The optimum by resolver: the least mean latency if each resolver has a share x of its own.

There may be 500,000 shares, but the dual has only two prices for each node: μ at its proxy, and θ
on its path to the data center. A resolver takes the edge if its path price is below θ. Newton's
method climbs that dual with the choice softened, ever less, until the duality gap is closed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from agent.errors import UserError
from anycast_emulator.scenario.problem import Array, Problem, ResolverRows

_PROVEN_GAP = 1e-4
_SHARPENING = 0.3
_STAGES, _NEWTON_STEPS, _HALVINGS = 30, 60, 40


@dataclass(frozen=True)
class ResolverOptimum:
    x: Array
    """Each node's share of demand at the edge."""
    resolver_x: Array
    load_rps: Array
    price_ms: Array
    mean_latency_ms: float


def solve_by_resolver(problem: Problem) -> ResolverOptimum | None:
    """None for ideal users, who have no resolvers to tell apart."""
    if problem.resolvers is None:
        return None
    dual, nodes = _Dual(problem, problem.resolvers), len(problem.names)
    softness_ms = float((problem.datacenter_rtt_ms + problem.service_ms).mean())
    prices = np.concatenate([problem.service_ms + softness_ms, problem.datacenter_rtt_ms])
    total_rps = problem.demand_rps.sum()
    for _ in range(_STAGES):
        prices = dual.climb(prices, softness_ms)
        resolver_x = dual.edge_shares(prices, softness_ms)
        load_rps, offload_rps = dual.flows(resolver_x)
        latency_ms = problem.latency_of_flows_ms(load_rps, offload_rps)
        bound = dual.value(prices, 1e-9 * softness_ms)
        if latency_ms * total_rps <= bound * (1 + _PROVEN_GAP) or not total_rps:
            x = np.bincount(problem.resolvers.node, problem.resolvers.share * resolver_x, nodes)
            return ResolverOptimum(
                x.astype(float), resolver_x, load_rps, prices[:nodes], latency_ms
            )
        softness_ms *= _SHARPENING
    raise UserError(
        "the solver found no optimum by resolver; "
        "check that rates are in requests per second and times in milliseconds"
    )


class _Dual:
    """A function of (μ, θ). Both local solutions go on smoothly below 0, where no optimum lies."""

    def __init__(self, problem: Problem, resolvers: ResolverRows) -> None:
        self._problem, self._node = problem, resolvers.node
        self._nodes = nodes = len(problem.names)
        self._demand_rps = resolvers.share * problem.demand_rps[resolvers.node]
        count = len(resolvers.node)
        home = sparse.csr_array((np.ones(count), (np.arange(count), self._node)), (count, nodes))
        self._rows = sparse.csr_array(resolvers.rows)
        self._excess = sparse.hstack([self._rows, -home], format="csr")  # path price less θ
        # So little congestion that it adds a millionth to a latency, and keeps the dual smooth.
        least = 1e-6 * problem.service_ms.min() / max(problem.demand_rps.max(), 1e-9)
        self._congestion = np.maximum(problem.congestion_ms_per_rps, least)

    def edge_shares(self, prices: Array, softness_ms: float) -> Array:
        shares: Array = special.expit(-(self._excess @ prices) / softness_ms)
        return shares

    def flows(self, resolver_x: Array) -> tuple[Array, Array]:
        edge_rps = self._demand_rps * resolver_x
        offload_rps = np.bincount(self._node, self._demand_rps - edge_rps, self._nodes)
        return np.asarray(edge_rps @ self._rows), offload_rps.astype(float)

    def value(self, prices: Array, softness_ms: float) -> float:
        problem, (price, far) = self._problem, np.split(prices, 2)
        if price.min() <= 0:
            return -np.inf
        saving = softness_ms * np.logaddexp(0, -(self._excess @ prices) / softness_ms)
        proxies = problem.capacity_rps @ (np.sqrt(price) - np.sqrt(problem.service_ms)) ** 2
        paths = ((far - problem.datacenter_rtt_ms) ** 2 / (4 * self._congestion)).sum()
        return float(self._demand_rps @ (far[self._node] - saving) - proxies - paths)

    def climb(self, prices: Array, softness_ms: float) -> Array:
        value = self.value(prices, softness_ms)
        for _ in range(_NEWTON_STEPS):
            step, rise = self._newton_step(prices, softness_ms)
            if rise <= 1e-13 * abs(value):
                break
            for _ in range(_HALVINGS):
                if (found := self.value(prices + step, softness_ms)) >= value + 0.1 * rise:
                    break
                step, rise = step / 2, rise / 2
            else:
                break
            prices, value = prices + step, found
        return prices

    def _newton_step(self, prices: Array, softness_ms: float) -> tuple[Array, float]:
        problem, (price, far) = self._problem, np.split(prices, 2)
        x = self.edge_shares(prices, softness_ms)
        spare_rps = problem.capacity_rps * np.sqrt(problem.service_ms / price)
        best_offload_rps = (far - problem.datacenter_rtt_ms) / (2 * self._congestion)
        best_rps = np.concatenate([problem.capacity_rps - spare_rps, best_offload_rps])
        gradient = np.concatenate(self.flows(x)) - best_rps
        undecided = sparse.diags_array(self._demand_rps * x * (1 - x) / softness_ms)
        curvature = (self._excess.T @ undecided @ self._excess).toarray()
        curvature += np.diag(np.concatenate([spare_rps / (2 * price), 0.5 / self._congestion]))
        step = np.linalg.solve(curvature, gradient).astype(float)
        return step, float(step @ gradient)
