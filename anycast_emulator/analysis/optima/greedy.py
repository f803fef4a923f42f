"""The agent's greedy law without noise, over many networks or targets at once."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from scipy import sparse

from agent.control.laws.greedy import GAIN, LARGEST_EXCESS, WALL
from anycast_emulator.scenario.problem import Array

FAIR_TARGET = 0.85
"""The target utilization that makes greedy a fair rival; the paper's is 1."""
MOST_ROUNDS = 1500
MOST_WORK = 5e8
"""Rounds times entries of the matrix: a dense one of 1,000 nodes gets fewer rounds."""
_SPARSE_SHARE = 0.03


def rounds(
    correlation: Array,
    demand_rps: Array,
    capacity_rps: Array,
    target: float | Array,
    onward: Array | None = None,
) -> Iterator[Array]:
    """The x after each round, from x = 1. Nodes are the last axis, and the others broadcast.

    `onward` is the matrix of the inner ring that takes the offloaded users, if there is one.
    """
    if onward is not None:  # as if all went there, and x brought some back
        correlation, target = correlation - onward, target - demand_rps @ onward / capacity_rps
    lowest = -WALL - np.log(np.maximum(1, demand_rps / capacity_rps))
    is_sparse = np.count_nonzero(correlation) < _SPARSE_SHARE * correlation.size
    landing: Any = sparse.csr_array(correlation) if is_sparse else correlation
    x = np.ones(np.broadcast(demand_rps, target).shape)
    log_odds = WALL * x
    while True:
        excess = (demand_rps * x) @ landing / capacity_rps - target
        log_odds = np.clip(log_odds - GAIN * np.minimum(excess, LARGEST_EXCESS), lowest, WALL)
        x = np.where(log_odds < WALL, 1 / (1 + np.exp(-log_odds)), 1.0)
        yield x


def settle(
    correlation: Array,
    demand_rps: Array,
    capacity_rps: Array,
    target: float | Array,
    onward: Array | None = None,
) -> Array:
    """The x at rest. With three nodes or more it may circle for ever: then its late mean."""
    steps = rounds(correlation, demand_rps, capacity_rps, target, onward)
    most = int(np.clip(MOST_WORK / np.count_nonzero(correlation), 300, MOST_ROUNDS))
    x = next(steps)
    for later in islice(steps, 49, most * 2 // 3, 50):
        if np.allclose(later, x, rtol=1e-6, atol=0):
            return later
        x = later
    late = most // 3
    return sum(islice(steps, late), np.zeros_like(x)) / late


def uncontrollable(correlation: Array, admitted_rps: Array, capacity_rps: Array) -> np.ndarray:
    """The proxies that other nodes' users overload, whatever their own DNS answers."""
    over: np.ndarray = foreign_load_rps(correlation, admitted_rps) > capacity_rps * (1 + 1e-9)
    return over


def foreign_load_rps(correlation: Array, admitted_rps: Array) -> Array:
    """Σ_{j≠i} C_ji·y_j: the part of each proxy's load that its own node cannot steer."""
    crossing = correlation.copy()
    np.fill_diagonal(crossing, 0)
    return admitted_rps @ crossing
