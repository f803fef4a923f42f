"""The paper's conditions under which greedy can relieve every proxy, with their corrections."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from anycast_emulator.analysis.optima.greedy import foreign_load_rps
from anycast_emulator.scenario.problem import Array, Problem


@dataclass(frozen=True)
class Polytope:
    """The demands with Σ_{j≠i} C_ji·A_j ≤ T_i at every node i."""

    inside: bool
    growth_factor: float
    """All demand times this is on the boundary. Infinite if no users cross between nodes."""
    tightest_node: str | None
    safe_at_any_demand: bool
    """Σ_{j≠i} C_ji·T_j/C_jj ≤ T_i: at rest, greedy never lets node j admit over T_j/C_jj."""


@dataclass(frozen=True)
class Partition:
    """Two groups, each running greedy as one node. For two nodes, this is the two-node theorem.

    The paper asks for self-correlations over 1/2, which takes the capacities to be equal. With
    group 1 at x = 0, group 2 admits up to T₂/β and so sends it (1 − β)·T₂/β, which fits in T₁ if
    β ≥ T₂/(T₁ + T₂). So each self-correlation must reach its group's share of the capacity.
    """

    groups: list[list[str]]
    self_correlations: list[float]
    capacity_shares: list[float]
    paper_condition_holds: bool
    controllable_at_any_demand: bool
    demand_limits_rps: list[float]
    """The most demand that each group may have before it can overload the other."""


def margins_rps(problem: Problem) -> Array:
    """What each proxy has left when all the other nodes send all their users to the edge."""
    return problem.capacity_rps - foreign_load_rps(problem.correlation, problem.demand_rps)


def polytope(problem: Problem) -> Polytope:
    correlation, capacity_rps = problem.correlation, problem.capacity_rps
    fill = foreign_load_rps(correlation, problem.demand_rps) / capacity_rps
    fullest = float(fill.max())
    most_rps = capacity_rps / np.maximum(np.diag(correlation), 1e-100)
    return Polytope(
        inside=fullest <= 1 + 1e-9,
        growth_factor=1 / fullest if fullest else math.inf,
        tightest_node=problem.names[fill.argmax()] if fullest else None,
        safe_at_any_demand=bool(
            (foreign_load_rps(correlation, most_rps) <= capacity_rps * (1 + 1e-9)).all()
        ),
    )


def partition(problem: Problem, group: Sequence[str] = ()) -> Partition:
    """`group` against the rest; without it, the best split that a spectral search finds."""
    first = np.isin(problem.names, group) if group else _best_split(problem)
    sides = (first, ~first)
    own = [float(problem.correlation[side][:, side].sum() / side.sum()) for side in sides]
    capacities = [float(problem.capacity_rps[side].sum()) for side in sides]
    shares = [capacity / sum(capacities) for capacity in capacities]
    return Partition(
        groups=[np.array(problem.names)[side].tolist() for side in sides],
        self_correlations=own,
        capacity_shares=shares,
        paper_condition_holds=min(own) > 0.5,
        controllable_at_any_demand=all(a >= b - 1e-9 for a, b in zip(own, shares, strict=True)),
        demand_limits_rps=[
            other / (1 - kept) if kept < 1 - 1e-9 else math.inf
            for kept, other in zip(own, reversed(capacities), strict=True)
        ],
    )


def _best_split(problem: Problem) -> NDArray[np.bool_]:
    """Tries every cut along the Laplacian's lowest eigenvectors, for the widest margin."""
    count = len(problem.names)
    links = problem.correlation + problem.correlation.T
    laplacian = np.diag(links.sum(axis=1)) - links
    _, vectors = linalg.eigh(laplacian, subset_by_index=(0, min(count - 1, 4)))
    sizes = np.arange(1, count)
    cuts = []
    for vector in vectors.T:
        order = np.argsort(vector, kind="stable")
        ordered = problem.correlation[np.ix_(order, order)]
        head, tail = (
            each.cumsum(axis=0).cumsum(axis=1).diagonal()[:-1] / sizes
            for each in (ordered, ordered[::-1, ::-1])
        )
        share = problem.capacity_rps[order].cumsum()[:-1] / problem.capacity_rps.sum()
        margin = np.minimum(head - share, tail[::-1] - (1 - share))
        cuts.append((margin.max(), order[: margin.argmax() + 1]))
    members = np.isin(np.arange(count), max(cuts, key=lambda cut: cut[0])[1])
    return members if members[0] else ~members
