"""The resolvers of a scenario with web users. The simulator and the live users share them.

Resolvers are numbered region by region, the largest first. No node is told any of this.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anycast_emulator.scenario.problem import Array, Indices
from anycast_emulator.scenario.users import FARM_ADDRESSES, FARM_PREFIXES, OUTSTAY_S, WebUsers

_FITTING_ROUNDS = 200
_LEAST_SHARE = 1e-9


@dataclass(frozen=True, eq=False)
class Population:
    """What never changes about each resolver. Its row may change, and is the `World`'s."""

    per_region: int
    region: Indices
    size: Array
    """Its share of its region's users."""
    least_ttl_s: Array
    """It keeps an answer this long even if the TTL is shorter. 0 for most."""
    first_prefix: Indices
    prefixes: Indices
    addresses: Indices
    """One cache stands behind all of a resolver's addresses, and each lookup leaves by any."""
    stray_share: Array
    """The share of its lookups that go where those of `stray_region` do."""
    stray_region: Indices

    def of_region(self, region: int) -> slice:
        return slice(region * self.per_region, (region + 1) * self.per_region)

    def source(self, resolver: int, turn: int) -> tuple[int, int]:
        """For any whole `turn`: the number of a prefix, which is no other's, and a host from 1."""
        address = turn % int(self.addresses[resolver])
        return int(self.first_prefix[resolver] + address % self.prefixes[resolver]), address + 1


def draw_population(users: WebUsers, correlation: Array, rng: np.random.Generator) -> Population:
    regions, per_region = len(correlation), users.resolvers
    count = regions * per_region
    region, rank = np.divmod(np.arange(count), per_region)
    size = (rank + 1.0) ** -users.size_exponent
    outstays = rng.random(count) < users.outstaying_share
    farm = rank < users.farms
    addresses = np.where(farm, rng.integers(2, FARM_ADDRESSES + 1, count), 1)
    prefixes = np.minimum(addresses, rng.integers(1, FARM_PREFIXES + 1, count))
    # Lookups stray to where most of the region's other traffic does.
    neighbor = (correlation - 2 * np.eye(regions)).argmax(axis=1)
    return Population(
        per_region=per_region,
        region=region,
        size=size / size[:per_region].sum(),
        least_ttl_s=outstays * rng.uniform(*OUTSTAY_S, count),
        first_prefix=np.cumsum(prefixes) - prefixes,
        prefixes=prefixes,
        addresses=addresses,
        stray_share=farm * rng.uniform(0, users.stray_share, count),
        stray_region=neighbor[region],
    )


def draw_rows(row: Array, count: int, concentration: float, rng: np.random.Generator) -> Array:
    """Dirichlet rows about `row`, over the proxies that it reaches."""
    rows = np.zeros((count, len(row)))
    reached: NDArray[np.bool_] = row > 0
    rows[:, reached] = rng.dirichlet(concentration * row[reached], count) + _LEAST_SHARE
    rows /= rows.sum(axis=1, keepdims=True)
    return rows


def fit_rows(rows: Array, size: Array, row: Array) -> Array:
    """Scales columns until the mean by size is `row`, so that the scenario's matrix stays true."""
    for _ in range(_FITTING_ROUNDS):
        mean = size @ rows
        if np.abs(mean - row).max() < 1e-10:
            break
        rows = rows * np.divide(row, mean, out=np.zeros_like(row), where=mean > 0)
        rows /= rows.sum(axis=1, keepdims=True)
    return rows
