"""The optimum by resolver: the least mean latency if each resolver has a share x of its own.

There may be 500,000 shares, but the dual has only two prices for each node: μ at its proxy, and θ
on its path to the data center. A resolver takes its cheapest ring if that costs less than θ.
Newton's method climbs that dual with the choice softened, ever less, until the gap is closed.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse, special

from agent.control.decision import DATACENTER, EDGE
from agent.errors import UserError
from anycast_emulator.analysis.optima.by_node import Optimum
from anycast_emulator.scenario.problem import Array, Problem, ResolverRows

_PROVEN_GAP = 1e-4
_SHARPENING = 0.3
_STAGES, _NEWTON_STEPS, _HALVINGS = 30, 60, 40


@dataclass(frozen=True)
class ResolverOptimum(Optimum):
    resolver_x: Array
    """Each resolver's share at the edge."""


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
        shares = dual.layer_shares(prices, softness_ms)
        load_rps, offload_rps = dual.flows(shares)
        of_node = problem.resolvers.share * shares[:DATACENTER]
        x = np.array([np.bincount(problem.resolvers.node, each, nodes) for each in of_node], float)
        latency_ms = problem.latency_of_flows_ms(load_rps, offload_rps, x @ problem.demand_rps)
        bound = dual.value(prices, 1e-9 * softness_ms)
        if latency_ms * total_rps <= bound * (1 + _PROVEN_GAP) or not total_rps:
            return ResolverOptimum(x, load_rps, prices[:nodes], latency_ms, shares[EDGE])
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
        self._rows = [sparse.csr_array(rows) for rows in resolvers.ring_rows]
        # For each layer, the data center last: its path price less θ, and what it adds to that.
        self._excess = [sparse.hstack([rows, -home], format="csr") for rows in self._rows]
        self._excess.append(sparse.csr_array((count, 2 * nodes)))
        down = [False, *(not ring.correlation.any() for ring in problem.rings), False]
        self._extra_ms = np.where(down, np.inf, [*problem.extra_ms, 0])[:, None]
        self._rivals = [
            (a, b, self._excess[a] - self._excess[b]) for a, b in combinations(range(len(down)), 2)
        ]
        # So little congestion that it adds a millionth to a latency, and keeps the dual smooth.
        least = 1e-6 * problem.service_ms.min() / max(problem.demand_rps.max(), 1e-9)
        self._congestion = np.maximum(problem.congestion_ms_per_rps, least)

    def layer_shares(self, prices: Array, softness_ms: float) -> Array:
        shares: Array = special.softmax(self._savings_ms(prices) / softness_ms, axis=0)
        return shares

    def flows(self, shares: Array) -> tuple[Array, Array]:
        *ring_rps, offload_rps = self._demand_rps * shares
        loads_rps = [rps @ rows for rps, rows in zip(ring_rps, self._rows, strict=True)]
        by_node_rps = np.bincount(self._node, offload_rps, self._nodes)
        return np.sum(loads_rps, axis=0), by_node_rps.astype(float)

    def value(self, prices: Array, softness_ms: float) -> float:
        problem, (price, far) = self._problem, np.split(prices, 2)
        if price.min() <= 0:
            return -np.inf
        saving = softness_ms * np.logaddexp.reduce(self._savings_ms(prices) / softness_ms)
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

    def _savings_ms(self, prices: Array) -> Array:
        savings_ms: Array = -np.array([excess @ prices for excess in self._excess]) - self._extra_ms
        return savings_ms

    def _newton_step(self, prices: Array, softness_ms: float) -> tuple[Array, float]:
        problem, (price, far) = self._problem, np.split(prices, 2)
        x = self.layer_shares(prices, softness_ms)
        spare_rps = problem.capacity_rps * np.sqrt(problem.service_ms / price)
        best_offload_rps = (far - problem.datacenter_rtt_ms) / (2 * self._congestion)
        best_rps = np.concatenate([problem.capacity_rps - spare_rps, best_offload_rps])
        gradient = np.concatenate(self.flows(x)) - best_rps
        curvature = np.diag(np.concatenate([spare_rps / (2 * price), 0.5 / self._congestion]))
        for a, b, difference in self._rivals:
            undecided = sparse.diags_array(self._demand_rps * x[a] * x[b] / softness_ms)
            curvature += (difference.T @ undecided @ difference).toarray()
        step = np.linalg.solve(curvature, gradient).astype(float)
        return step, float(step @ gradient)
