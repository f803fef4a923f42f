"""What a node keeps across a restart."""

from typing import Annotated, Literal

from pydantic import Field

from agent.control.meters.resolvers import MOST_PROXIES
from agent.schema import Model, Share

_Amount = Annotated[float, Field(ge=0, le=1e60)]
_Positive = Annotated[float, Field(ge=1e-9, le=1e60)]


class ControlState(Model):
    version: Literal[1] = 1
    x: Share
    price_ms: _Amount
    demand_rps: _Amount
    learned_row: dict[str, Share] = Field(default_factory=dict)


class AudienceState(Model):
    """What goes with the resolvers."""

    queries_mislead: bool
    requests_per_view: Annotated[float, Field(ge=1, le=1e6)]
    views_per_s: _Amount
    views_per_echo: _Positive
    concentration: _Positive
    unknown_share: Share
    mean_prices_ms: dict[str, _Amount]


ResolverState = tuple[
    str,
    _Positive,
    _Positive,
    Annotated[dict[str, _Positive], Field(min_length=1, max_length=MOST_PROXIES)],
    bool | None,
]
"""A prefix, its views, its echoes, its row, and whether its last answer was the edge."""
