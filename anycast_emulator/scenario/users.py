"""The [users] table: web users, who share caching resolvers and whose visits last.

The defaults are the reference web world. They are assumptions, and all of it is synthetic.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from agent.inputs.files import suggest
from agent.inputs.schema import Model, NodeName, NonNegative, Positive, Share

MOST_RESOLVERS = 500_000
"""In all regions together."""
OUTSTAY_S = (30.0, 300.0)
"""A resolver that outstays the TTL keeps each answer for a time of its own in this range."""
MOST_STATED = 50_000
_ROUNDING = 0.0201
FARM_ADDRESSES, FARM_PREFIXES = 8, 4
"""The most that one farm uses."""

AT_ONCE = 0.3
"""The share of a page view's requests that come within its first second."""
LATER = ((0.6, 60.0), (0.1, 600.0))
"""The other shares, each with the mean of its requests' exponential delays in seconds."""


class StatedResolver(Model):
    """One that was measured, and so is not drawn."""

    node: NodeName
    size: Annotated[Positive, Field(le=1)]
    """Its share of that node's users."""
    row: dict[NodeName, Share]

    @model_validator(mode="after")
    def _lands_somewhere(self) -> Self:
        if abs((total := sum(self.row.values())) - 1) > _ROUNDING:
            raise ValueError(f"its row sums to {total:.6g}, not 1")
        return self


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
    largest: list[StatedResolver] = Field(default=[], max_length=MOST_STATED)
    """They take the first ranks of their regions. The drawn ones share the users that are left."""

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        for node, stated in self.largest_by_node().items():
            if len(stated) > self.resolvers:
                raise ValueError(f"largest: {node} has {len(stated)}; raise resolvers to that")
            if (total := sum(each.size for each in stated)) > 1 + _ROUNDING:
                raise ValueError(f"largest: the sizes at {node} sum to {total:.6g}, more than 1")
        return self

    def largest_by_node(self) -> dict[str, list[StatedResolver]]:
        by_node = defaultdict(list)
        for each in sorted(self.largest, key=lambda each: -each.size):
            by_node[each.node].append(each)
        return dict(by_node)

    def require_nodes(self, names: Sequence[str]) -> None:
        known = set(names)
        for index, each in enumerate(self.largest):
            for name in {each.node, *each.row} - known:
                raise ValueError(
                    f"users.largest.{index}: there is no node {name!r}; {suggest(name, names)}"
                )
