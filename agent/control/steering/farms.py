"""Tells which prefixes belong to one farm of resolvers.

A farm may send the lookups of one cache from several prefixes. If those got different answers, all
of its users would change layer with each lookup. They are known by three signs: they are of a size,
their users land alike, and each asks less often than once a TTL. Two that are joined by mistake
only move together.
"""

import math
from collections.abc import Callable, Iterable

from agent.control.meters.resolvers import Resolver, ResolverTable

SELDOM = 1.6
"""In TTLs between one prefix's queries."""
MOST_PREFIXES, UNEVEN = 8, 2.6
"""In one farm, and the factor by which their sizes may differ."""
ALIKE, CHANCE = 0.003, 10.0
"""Two rows are alike if their chi-squared distance is below the first, plus the second over the
echoes that they rest on."""


def find_farms(
    table: ResolverTable,
    resolvers: Iterable[Resolver],
    ttl_s: float,
    fellows: Callable[[Resolver], list[Resolver]],
) -> list[list[Resolver]]:
    """Each resolver once, alone or in a farm, the largest first. `fellows` is its last farm."""
    found: list[list[Resolver]] = []
    open_farms: list[list[Resolver]] = []
    for resolver in sorted(resolvers, key=lambda each: -each.lasting):
        before = fellows(resolver)
        seldom = table.pause_s(resolver) > SELDOM * ttl_s > 0 or len(before) > 1
        distances = [_distance(farm, resolver, before) for farm in open_farms if seldom]
        if (nearest := min(distances, default=math.inf)) < 1:
            open_farms[distances.index(nearest)].append(resolver)
            continue
        found.append([resolver])
        if seldom:
            open_farms.append(found[-1])
    return found


def _distance(farm: list[Resolver], other: Resolver, before: list[Resolver]) -> float:
    """Below 1 if it may be of this farm. For two that were together it counts half."""
    one, distance = farm[0], 0.0
    if len(farm) >= MOST_PREFIXES or one.lasting > UNEVEN * other.lasting:
        return math.inf
    for proxy in one.landings.keys() | other.landings.keys():
        p, q = (each.landings.get(proxy, 0.0) / each.landed for each in (one, other))
        distance += 2 * (p - q) ** 2 / (p + q + 0.02)
    distance /= 1 + any(each is one for each in before)
    return distance / (ALIKE + CHANCE * (1 / one.echoes + 1 / other.echoes))
