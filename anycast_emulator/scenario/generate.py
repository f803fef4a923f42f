"""Synthetic worlds with the paper's costs, on a sparse matrix drawn from geography.

The paper has T = 0.7, η = 1, θ = 10, γ = 1, d uniform on [0, 1], and Poisson demand. Here its unit
of load is 500 requests/s, and its unit of latency is an idle proxy's, 1000 / 350 ms.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from agent.inputs.files import validate
from agent.inputs.schema import Model, NonNegative, Positive, Share
from anycast_emulator.scenario.cities import CITIES
from anycast_emulator.scenario.model import MOST_NODES, Scenario
from anycast_emulator.scenario.problem import Array

UNIT_RPS = 500.0
CAPACITY_UNITS = 0.7
SERVICE_MS = 1000 / (CAPACITY_UNITS * UNIT_RPS)
DATACENTER_WEIGHT = 10
NEIGHBORS = 5

_SELF_CORRELATION_SPREAD = 0.1
_METRO_SPREAD_DEGREES = 3.0


class _Recipe(Model):
    nodes: Annotated[int, Field(ge=2, le=MOST_NODES)]
    self_correlation: Share
    mean_demand: Annotated[NonNegative, Field(le=1000)]
    seed: Annotated[int, Field(ge=0, lt=2**64)]
    total_rps: Annotated[Positive, Field(ge=1)] | None


def generate_world(
    nodes: int = 60,
    self_correlation: float = 0.7,
    mean_demand: float = 1.0,
    seed: int = 0,
    *,
    total_rps: float | None = None,
) -> Scenario:
    """`mean_demand` is in the paper's units, and for a given seed it changes only the demands.

    `total_rps` rescales demands, capacities and congestion together. The optimal x, prices and
    latency stay as they were, so a large world can run live on a small machine.
    """
    recipe = {"nodes": nodes, "self_correlation": self_correlation, "mean_demand": mean_demand}
    validate(_Recipe, recipe | {"seed": seed, "total_rps": total_rps}, "")
    rng = np.random.default_rng(seed)
    names, positions = draw_sites(nodes, rng)
    correlation = draw_correlation(positions, self_correlation, rng)
    rtts_ms = rng.uniform(0, DATACENTER_WEIGHT * SERVICE_MS, nodes)
    demands = rng.poisson(mean_demand, nodes)
    unit_rps = total_rps / demands.sum() if total_rps and demands.any() else UNIT_RPS
    scenario = {
        "name": f"synthetic-{nodes}-seed-{seed}",
        "congestion_ms_per_rps": rounded(DATACENTER_WEIGHT * SERVICE_MS / unit_rps),
        "control": {"channel": "echo"},
        "correlation": correlation.tolist(),
        "nodes": [
            {
                "name": name,
                "demand_rps": rounded(demand * unit_rps),
                "capacity_rps": rounded(CAPACITY_UNITS * unit_rps),
                "datacenter_rtt_ms": round(float(rtt_ms), 1),
                "service_ms": None if unit_rps == UNIT_RPS else rounded(SERVICE_MS),
            }
            for name, demand, rtt_ms in zip(names, demands, rtts_ms, strict=True)
        ],
    }
    if unit_rps != UNIT_RPS:  # as many may wait as before, or small proxies would shed at rest
        scenario["proxy"] = {"queue_s": rounded(UNIT_RPS / unit_rps)}
    return validate(Scenario, scenario, "the generated world")


def draw_sites(count: int, rng: np.random.Generator) -> tuple[list[str], Array]:
    """Names, and points on the unit sphere. Past the last city come london-2 and so on, nearby."""
    cities = list(CITIES)
    laps, indices = np.divmod(np.arange(count), len(cities))
    names = [
        f"{cities[index]}-{lap + 1}" if lap else cities[index]
        for lap, index in zip(laps, indices, strict=True)
    ]
    degrees = np.array(list(CITIES.values()))[indices]
    degrees += rng.normal(0, _METRO_SPREAD_DEGREES, (count, 2)) * (laps > 0)[:, None]
    latitude, longitude = np.radians(degrees).T
    ring = np.cos(latitude)
    points = np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])
    return names, points


def draw_correlation(positions: Array, self_correlation: float, rng: np.random.Generator) -> Array:
    """Each site keeps about `self_correlation` of its users, and leaks the rest to the nearest."""
    count = len(positions)
    distance = np.arccos(np.clip(positions @ positions.T, -1, 1))
    np.fill_diagonal(distance, np.inf)
    nearest = np.argsort(distance, axis=1, kind="stable")[:, : min(NEIGHBORS, count - 1)]
    pull = rng.gamma(2, size=nearest.shape) / np.sqrt(np.take_along_axis(distance, nearest, 1))
    spread = min(_SELF_CORRELATION_SPREAD, self_correlation, 1 - self_correlation)
    leak = 1 - self_correlation + rng.uniform(-spread, spread, (count, 1))
    # Whole ten-thousandths keep the file short, and the rows' sums exact.
    parts = np.zeros((count, count))
    np.put_along_axis(parts, nearest, np.floor(1e4 * leak * pull / pull.sum(1, keepdims=True)), 1)
    np.fill_diagonal(parts, 1e4 - parts.sum(axis=1))
    return parts / 1e4


def rounded(value: float) -> float:
    return float(f"{value:.6g}")
