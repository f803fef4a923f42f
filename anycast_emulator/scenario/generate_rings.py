"""Synthetic inner rings for a generated world: fewer and larger sites, further in."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from agent.control.costs import MOST_RINGS
from agent.inputs.files import validate
from agent.inputs.schema import Model
from anycast_emulator.scenario.generate import draw_sites, rounded
from anycast_emulator.scenario.model import Scenario, most_resolvers
from anycast_emulator.scenario.problem import Array

THINNING = 4
"""A ring has one new site for this many of the ring outside it."""
CAPACITY_SHARE = 0.25
"""What a ring's new sites have together, as a share of the edge's capacity."""
DEEPEST = 0.3
"""The innermost ring's extra_ms, as a share of the mean trip to the data center."""
_SITES_IN_A_ROW = 3
_SAME_CITY_RADIANS = 0.05


class _Recipe(Model):
    rings: Annotated[int, Field(ge=0, le=MOST_RINGS)]


def with_rings(world: Scenario, rings: int, seed: int = 0) -> Scenario:
    """`world` was generated from `seed`. Each ring has new sites, and one of the ring outside."""
    validate(_Recipe, {"rings": rings}, "")
    if not rings:
        return world
    edge = len(world.nodes)
    positions = draw_sites(edge, np.random.default_rng(seed))[1]
    rng = np.random.default_rng([seed, 2])
    data = world.model_dump(exclude_unset=True)
    data |= {"correlation": world.sparse_correlation(), "rings": []}
    capacity_rps = CAPACITY_SHARE * sum(node.capacity_rps for node in world.nodes)
    trip_ms = sum(node.datacenter_rtt_ms for node in world.nodes) / edge
    outer = dict(enumerate(world.names))  # by the edge site whose city each is in
    for depth in range(1, rings + 1):
        name, count = f"ring-{depth}", math.ceil(len(outer) / THINNING)
        *cities, shared = rng.choice(list(outer), count + 1, replace=len(outer) == 1).tolist()
        new = {city: f"{world.names[city]}-{name}" for city in cities}
        data["nodes"] += [
            _larger_site(data["nodes"][city], new[city], capacity_rps / count) for city in cities
        ]
        sites = [*new.values(), outer[shared]]
        rows = _rows(positions, positions[[*cities, shared]], sites, rng)
        data["rings"].append(
            {
                "name": name,
                "extra_ms": round(DEEPEST * trip_ms * depth / rings, 1),
                "correlation": dict(zip(world.names, rows, strict=True)),
            }
        )
        outer = new
    if world.users:
        data["users"]["resolvers"] = min(world.users.resolvers, most_resolvers(len(data["nodes"])))
    return validate(Scenario, data, "the generated world")


def _larger_site(node: dict[str, Any], name: str, capacity_rps: float) -> dict[str, Any]:
    site = node | {"name": name, "demand_rps": 0, "capacity_rps": rounded(capacity_rps)}
    if node.get("service_ms"):
        site["service_ms"] = rounded(node["service_ms"] * node["capacity_rps"] / capacity_rps)
    return site


def _rows(
    regions: Array, sites: Array, names: list[str], rng: np.random.Generator
) -> list[dict[str, float]]:
    """Each region's users reach the nearest few sites, and the nearer ones more."""
    rows = []
    for distance in np.arccos(np.clip(regions @ sites.T, -1, 1)) + _SAME_CITY_RADIANS:
        nearest = np.argsort(distance, kind="stable")[:_SITES_IN_A_ROW]
        pull = rng.gamma(2, size=len(nearest)) / np.sqrt(distance[nearest])
        parts = np.floor(1e4 * pull / pull.sum())
        parts[0] += 1e4 - parts.sum()
        rows.append({names[at]: float(part / 1e4) for at, part in zip(nearest, parts, strict=True)})
    return rows
