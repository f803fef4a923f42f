"""What an operator is shown of the steering: the largest resolvers, and why one gets its answer."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from agent.control.meters.audience import Audience
from agent.control.steering.by_resolver import ByResolver

LEAST_SHOWN_SHARE = 0.0005


@dataclass(frozen=True, slots=True)
class ResolverStatus:
    prefix: str
    size: float
    """Its share of the node's users."""
    echoes: float
    """How many its row rests on."""
    row: dict[str, float]
    price_ms: float
    """The mean price at the proxies where its users land, averaged over minutes."""
    layer: str
    """`edge`, `datacenter`, an inner ring's name, or `both` if its answers are split."""
    edge_share: float
    """Of its answers."""
    reason: str


@dataclass(frozen=True, slots=True)
class SteeringStatus:
    by: Literal["resolver", "share"]
    reason: str
    known_resolvers: int
    unknown_share: float
    """Of the users, those whose resolver is not in the table."""
    concentration: float
    """How alike the resolvers' rows are, as a Dirichlet concentration."""
    requests_per_view: float | None
    """None while each query stands for one request."""
    margin_price_ms: float | None
    """Small resolvers with a lower price get the edge. None unless it steers by resolver."""
    refused_echoes: int
    """Since the start: those from a prefix that had more than its part of them."""
    largest: list[ResolverStatus]


@dataclass(frozen=True, slots=True)
class Explainer:
    audience: Audience
    steering: ByResolver
    x: float
    by_share_because: str | None
    inner_shares: Mapping[str, Callable[[str], float]]
    """By ring: the share that it lets in of a prefix's queries."""

    def summary(self, most: int) -> SteeringStatus:
        audience, table, by_share = self.audience, self.audience.resolvers, self.by_share_because
        return SteeringStatus(
            by="share" if by_share else "resolver",
            reason=by_share or "the edge goes to the resolvers whose users land on cheap proxies",
            known_resolvers=len(table.by_prefix),
            unknown_share=table.unknown_share,
            concentration=table.prior_echoes,
            requests_per_view=audience.view_size.requests_per_view
            if audience.queries_mislead
            else None,
            margin_price_ms=None if by_share else self._margin_ms,
            refused_echoes=table.refused_echoes,
            largest=[self.resolver(prefix) for prefix in self.steering.largest[:most]],
        )

    def resolver(self, prefix: str) -> ResolverStatus:
        table, prices = self.audience.resolvers, self.steering.prices
        row, price_ms, size, echoes = self.audience.row.shares, prices.node_ms, 0.0, 0.0
        if known := table.by_prefix.get(prefix):
            row, price_ms = table.row(known, row), prices.of(table, known)
            size, echoes = table.size(known), known.echoes
        edge_share, reason = self._verdict(prefix, price_ms, known is not None)
        return ResolverStatus(
            prefix=prefix,
            size=size,
            echoes=echoes,
            row={name: share for name, share in row.items() if share >= LEAST_SHOWN_SHARE},
            price_ms=price_ms,
            layer=self._layer(prefix, edge_share),
            edge_share=edge_share,
            reason=reason,
        )

    def _layer(self, prefix: str, edge_share: float) -> str:
        inner = {name: share_of(prefix) for name, share_of in self.inner_shares.items()}
        for name, share in ({"edge": edge_share} | inner).items():
            if share > 0:
                return name if share >= 1 else "both"
        return "datacenter"

    @property
    def _margin_ms(self) -> float:
        prices, split = self.steering.prices, self.steering.large.split
        return prices.node_ms * math.exp(split.score if split else self.steering.margin)

    def _verdict(self, prefix: str, price_ms: float, known: bool) -> tuple[float, str]:
        if self.by_share_because:
            return self.x, f"every resolver gets the same share, as {self.by_share_because}"
        steering, margin_ms = self.steering, self._margin_ms
        margin_ms /= math.exp(steering.handicap(prefix))
        side = "below" if price_ms < margin_ms else "above"
        if f"{price_ms:.1f}" == f"{margin_ms:.1f}":
            side = "at"
        reason = (
            f"its users meet a price of {price_ms:.1f} ms, {side} the margin of {margin_ms:.1f}"
        )
        if not known:
            reason = f"no echo has come from it, so it takes the node's row: {reason}"
        if place := steering.large.by_prefix.get(prefix):
            if 0 < place.share < 1:
                if place is steering.large.split:
                    return place.share, "it is too large for the other resolvers to make up x"
                return place.share, "a large resolver changes layer by degrees"
            share, exception = place.share, "a large resolver moves only when that clearly pays"
        else:
            share = float(steering.score(prefix) < steering.threshold)
            exception = "near the margin, a fixed draw from its prefix decides"
        if steering.brake.factor < 0.95 and not share:
            return share, "cached answers are bringing more users than were admitted"
        if math.isinf(steering.threshold) and not place:
            exception = f"x = {self.x:.2f} leaves no choice among the small resolvers"
        return share, reason if share == (price_ms < margin_ms) else f"{reason}, but {exception}"
