"""The centralized optimum, as a second-order cone program for Clarabel.

With y = A·x admitted, o = A − y offloaded and utilization u = Cᵀy / T, minimize

    Σ s·T·(u + q) + Σ o·(r + k·o)    where q·(1 − u) ≥ u²,

which is the model's cost, because u / (1 − u) = u + u² / (1 − u).

A large dense matrix is slow to factor, so there SciPy's L-BFGS-B climbs the dual first. Its answer
counts only if the duality gap proves it.
"""

from dataclasses import dataclass
from typing import Any

import clarabel
import numpy as np
from scipy import optimize, sparse

from agent.errors import UserError
from anycast_emulator.scenario.problem import Array, Problem

# An interior-point solver stops just short of a bound.
_SNAP = 1e-6
_DENSE_ENTRIES = 50_000
_PROVEN_GAP = 1e-6


@dataclass(frozen=True)
class Optimum:
    x: Array
    load_rps: Array
    price_ms: Array
    mean_latency_ms: float


def solve(problem: Problem) -> Optimum:
    """The x with the least mean latency. A node without demand gets its first user's best x."""
    busy = problem.demand_rps > 0
    dense = np.count_nonzero(problem.correlation) > _DENSE_ENTRIES
    x = _climb_dual(problem) if dense and busy.any() else None
    if x is None:
        x = _solve_cones(problem)
    load_rps = problem.load_rps(x)
    price_ms = problem.service_ms / (1 - load_rps / problem.capacity_rps) ** 2
    x = np.where(busy, x, problem.correlation @ price_ms < problem.datacenter_rtt_ms)
    return Optimum(x, load_rps, price_ms, problem.mean_latency_ms(x))


def _climb_dual(problem: Problem) -> Array | None:
    """The method of multipliers, whose pull towards the last o keeps the dual smooth at k = 0."""
    demand, capacity, service = problem.demand_rps, problem.capacity_rps, problem.service_ms
    rtt, congestion = problem.datacenter_rtt_ms, problem.congestion_ms_per_rps
    total_rps = demand.sum()

    def dual(price: Array, pull: Array, anchor: Array) -> tuple[float, Array, Array]:
        """Its value, its gradient and the o that attains it."""
        path_price = problem.correlation @ price
        spare = np.sqrt(service / price)
        curvature = np.maximum(2 * congestion + pull, 1e-300)
        offloaded = np.clip(path_price - rtt + pull * anchor, 0, demand * curvature) / curvature
        value = offloaded @ (rtt + congestion * offloaded) + path_price @ (demand - offloaded)
        value += pull @ (offloaded - anchor) ** 2 / 2 - (price * capacity) @ (1 - spare) ** 2
        gradient = (demand - offloaded) @ problem.correlation - capacity * (1 - spare)
        return value / total_rps, gradient / total_rps, offloaded

    def descent(root: Array, pull: Array, anchor: Array) -> tuple[float, Array]:
        value, gradient, _ = dual(root**2, pull, anchor)
        return -value, -2 * root * gradient

    pull = np.maximum(0, 0.05 * (rtt + service).mean() / demand.mean() - 2 * congestion)
    root, offloaded = np.sqrt(rtt + service), demand / 2
    for _ in range(12):
        root = optimize.minimize(
            descent,
            root,
            args=(pull, offloaded),
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(np.sqrt(service), np.inf),
            options={"maxfun": 200, "ftol": 1e-14, "gtol": 0},
        ).x
        offloaded = dual(root**2, pull, offloaded)[2]
        x: Array = np.clip(1 - offloaded / np.maximum(demand, 1e-300), 0, 1)
        lower_bound = dual(root**2, 0 * pull, offloaded)[0]
        if problem.mean_latency_ms(x) <= lower_bound * (1 + _PROVEN_GAP):
            return x
        pull = pull / 2
    return None


def _solve_cones(problem: Problem) -> Array:
    # A node for which even an idle edge is no better than the data center stays at x = 0.
    dearest_ms = problem.datacenter_rtt_ms + 2 * problem.congestion_ms_per_rps * problem.demand_rps
    active = (problem.demand_rps > 0) & (problem.correlation @ problem.service_ms < dearest_ms)
    x = np.zeros(len(active))
    if active.any():
        x[active] = np.clip(_admitted_rps(problem, active) / problem.demand_rps[active], 0, 1)
    snapped = np.where(abs(x - x.round()) < _SNAP, x.round(), x)
    return min(snapped, x, key=problem.mean_latency_ms)


def _admitted_rps(problem: Problem, active: np.ndarray) -> Array:
    """Solves for (v, u, w), all near 1 in any units: y = most·v and q = w / slack."""
    demand = problem.demand_rps[active]
    congestion = problem.congestion_ms_per_rps[active]
    saving_ms = problem.datacenter_rtt_ms[active] + 2 * congestion * demand
    reach = problem.correlation[active] / problem.capacity_rps
    most_rps = demand / np.maximum(1, demand * reach.max(axis=1))
    weight = problem.service_ms * problem.capacity_rps

    # A guess at 1 − u that keeps each cone round when a proxy ends up all but full.
    crowded = demand @ reach > 1
    dearest_ms = np.maximum((problem.correlation[active].T * saving_ms).max(axis=1), 1e-9)
    slack = np.where(crowded, np.sqrt(problem.service_ms / dearest_ms).clip(1e-6, 1), 1.0)

    senders, proxies = reach.shape
    linear = np.concatenate([-saving_ms * most_rps, weight, weight / slack])
    squared = np.concatenate([2 * congestion * most_rps**2, np.zeros(2 * proxies)])
    unit = float(saving_ms @ most_rps) / senders

    # Clarabel wants b − A·(v, u, w) in each cone. Here w·h ≥ u² with h = (1 − u) / slack
    # reads |(w − h, 2u)| ≤ w + h.
    own, each = sparse.eye_array(senders), sparse.eye_array(proxies)
    by_h, by_u, by_w = np.array([[1.0, -1, 0], [0, 0, -2], [-1, -1, 0]])[:, :, None]
    in_u = sparse.kron(sparse.diags_array(1 / slack), by_h) + sparse.kron(each, by_u)
    blocks: list[list[Any]] = [
        [sparse.csr_array(reach.T * most_rps), -each, None],
        [sparse.vstack([-own, own]), None, None],
        [None, in_u, sparse.kron(each, by_w)],
    ]
    matrix = sparse.block_array(blocks, format="csc")
    bounds = np.concatenate(
        [np.zeros(proxies + senders), np.ones(senders), np.kron(1 / slack, [1, -1, 0])]
    )
    cones = [clarabel.ZeroConeT(proxies), clarabel.NonnegativeConeT(2 * senders)]
    cones += [clarabel.SecondOrderConeT(3)] * proxies

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    quadratic = sparse.diags_array(squared / unit, format="csc")
    found = clarabel.DefaultSolver(
        quadratic, linear / unit, matrix, bounds, cones, settings
    ).solve()
    if str(found.status) not in ("Solved", "AlmostSolved"):
        raise UserError(
            f"the solver found no optimum ({found.status}); "
            "check that rates are in requests per second and times in milliseconds"
        )
    admitted_rps: Array = most_rps * np.array(found.x[:senders])
    return admitted_rps
