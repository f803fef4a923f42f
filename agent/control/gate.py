"""One ring as a node sees it: the channel that brings its prices, and who is let in."""

import random
from collections.abc import Collection

from agent.control.channels.base import Channel
from agent.control.decision import DATACENTER, Decision
from agent.control.meters.audience import Audience
from agent.control.steering.by_resolver import ByResolver
from agent.control.steering.by_share import ByShare

LEAST_REACH = 0.02
"""Sizes are taken as shares of at least this share of the node's users."""


def shares_to_follow(
    decision: Decision, pinned_x: float | None, closed: Collection[int]
) -> list[float]:
    """Each gate's x. What a pin leaves goes to the data center, or the last ring if it is down."""
    shares = [decision.x, *decision.onward_x]
    if pinned_x is not None:
        shares = [pinned_x] + [0.0] * len(decision.onward_x)
    open_layers = [layer for layer in range(1, len(shares)) if layer not in closed]
    if DATACENTER in closed and open_layers:
        prices_ms = dict(enumerate(decision.observation.inner_prices_ms, 1))
        heard = [layer for layer in open_layers if prices_ms.get(layer) is not None]
        shares[(heard or open_layers)[-1]] = 1.0
    return [0.0 if layer in closed else x for layer, x in enumerate(shares)]


class Gate:
    def __init__(
        self, name: str, channel: Channel | None, outer: "Gate | None", rng: random.Random
    ) -> None:
        """`name` differs between a node's gates, so that each breaks ties in its own way."""
        self.channel, self._outer = channel, outer
        self.audience = channel.audience if channel else Audience()
        self.by_share = ByShare(rng)
        self.steering = ByResolver(name, self.audience, self._weight if outer else None)
        self.by_resolver: ByResolver | None = None
        """The steering, while the answers follow it."""
        self.x = 1.0
        """The share to let in, of the users who come this far."""
        self.reach = 1.0
        """The share of the node's users who come this far."""

    def answer(self, counted: bool, prefix: str) -> bool:
        if self.by_resolver and prefix:
            return self.by_resolver.answer(prefix)
        return self.by_share.answer(counted)

    def share_of(self, prefix: str) -> float:
        """Of a resolver's queries that come this far, those that are let in."""
        return self.by_resolver.share_of(prefix) if self.by_resolver else self.x

    def measure(
        self, elapsed_s: float, price_ms: float, onward_ms: float, by_resolver: bool
    ) -> float | None:
        """Ends a round. Returns the path price of the users whom a change of x would move.

        `price_ms` is the node's own, and `onward_ms` that of the cheapest layer further in.
        """
        if self.channel is None:
            return None
        path_price_ms = self.channel.measure(elapsed_s, price_ms)
        if path_price_ms is None or not self.audience.resolvers.by_prefix:
            return path_price_ms
        prices_ms = self.channel.proxy_prices_ms()
        margin_ms = self.steering.measure(elapsed_s, prices_ms, self.reach, onward_ms)
        return margin_ms if by_resolver else path_price_ms

    def follow(self, x: float, ttl_s: float, by_resolver: bool) -> None:
        """Starts a round, after the gates outside it."""
        self.x, self.by_resolver = x, self.steering if by_resolver else None
        if self._outer:
            self.reach = self._outer.reach * (1 - self._outer.x)
        if self.by_resolver:
            self.by_resolver.follow(x, ttl_s)

    def _weight(self, prefix: str) -> float:
        """What turns a share of the node's users into one of those who come this far."""
        weight, outer = 1 / max(self.reach, LEAST_REACH), self._outer
        while outer:
            weight, outer = weight * (1 - outer.share_of(prefix)), outer._outer
        return weight
