"""The [users] table: web users, who share caching resolvers and whose visits last.

The defaults are the reference web world. They are assumptions, and all of it is synthetic.
"""

from typing import Annotated

from pydantic import Field

from agent.schema import Model, NonNegative, Positive, Share

MOST_RESOLVERS = 500_000
"""In all regions together."""
OUTSTAY_S = (30.0, 300.0)
"""A resolver that outstays the TTL keeps each answer for a time of its own in this range."""
FARM_ADDRESSES, FARM_PREFIXES = 8, 4
"""The most that one farm uses."""

AT_ONCE = 0.3
"""The share of a page view's requests that come within its first second."""
LATER = ((0.6, 60.0), (0.1, 600.0))
"""The other shares, each with the mean of its requests' exponential delays in seconds."""


class WebUsers(Model):
    resolvers: Annotated[int, Field(strict=True, ge=1, le=100_000)] = 1000
    """In each region."""
    size_exponent: Annotated[NonNegative, Field(le=4)] = 1.0
    """A resolver's size is proportional to 1 / rank ** size_exponent."""
    concentration: Annotated[Positive, Field(ge=0.05, le=1e6)] = 1.0
    """Of the Dirichlet draw of a resolver's row about its node's. Higher makes rows more alike."""
    outstaying_share: Share = 0.1
    requests_per_view: Annotated[Positive, Field(ge=1, le=1000)] = 20.0
    farms: Annotated[int, Field(strict=True, ge=0, le=1000)] = 0
    """How many of each region's largest resolvers use several addresses and prefixes."""
    stray_share: Annotated[Share, Field(le=0.5)] = 0.1
    """The most of a farm's lookups that reach another node."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    """Draws the resolvers. A run's own seed draws only what they do."""
