"""What a node keeps across a restart."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field

from agent.control.meters.audience import Audience
from agent.control.meters.resolvers import MOST_PROXIES, SavedResolver, SavedTable
from agent.inputs.schema import Model, Share

_Amount = Annotated[float, Field(ge=0, le=1e60)]
_Positive = Annotated[float, Field(ge=1e-9, le=1e60)]


class ControlState(Model):
    version: Literal[1] = 1
    x: Share
    price_ms: _Amount
    demand_rps: _Amount
    learned_row: dict[str, Share] = Field(default_factory=dict)
    onward_x: dict[str, Share] = Field(default_factory=dict, exclude_if=lambda rings: not rings)
    """By inner ring. It is left out where there are none, so that every release reads the file."""


ResolverState = tuple[
    str,
    _Positive,
    _Positive,
    Annotated[dict[str, _Positive], Field(min_length=1, max_length=MOST_PROXIES)],
    bool | None,
]
"""A prefix, its views, its echoes, its row, and whether its last answer was the edge."""


class AudienceState(Model):
    """What goes with the resolvers."""

    queries_mislead: bool
    requests_per_view: Annotated[float, Field(ge=1, le=1e6)]
    views_per_s: _Amount
    views_per_echo: _Positive
    concentration: _Positive
    unknown_share: Share
    mean_prices_ms: dict[str, _Amount]

    @classmethod
    def of(cls, audience: Audience, mean_prices_ms: Mapping[str, float]) -> Self:
        table = audience.resolvers
        return cls(
            queries_mislead=audience.queries_mislead,
            requests_per_view=max(1.0, audience.view_size.requests_per_view),
            views_per_s=audience.view_rate.per_s,
            views_per_echo=table.views_per_echo,
            concentration=table.prior_echoes,
            unknown_share=table.unknown_share,
            mean_prices_ms=dict(mean_prices_ms),
        )

    def restore(self, audience: Audience, resolvers: Iterable[ResolverState]) -> None:
        audience.queries_mislead = self.queries_mislead
        audience.view_size.restore(self.requests_per_view)
        audience.view_rate.restore(self.views_per_s)
        table = SavedTable(
            self.views_per_s, self.views_per_echo, self.concentration, self.unknown_share
        )
        audience.resolvers.restore(table, map(SavedResolver._make, resolvers))
