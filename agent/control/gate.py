"""One ring as a node sees it: the channel that brings its prices, and who is let in."""

import random
from collections.abc import Collection
from typing import NamedTuple

from agent.control.channels.base import Channel
from agent.control.decision import DATACENTER, Decision
from agent.control.meters.audience import Audience
from agent.control.steering.by_resolver import ByResolver
from agent.control.steering.by_share import ByShare


class PathPrices(NamedTuple):
    margin_ms: float
    """That of the users whom a change of x would move."""
    mean_ms: float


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
    def __init__(self, name: str, channel: Channel | None, rng: random.Random) -> None:
        """`name` differs between a node's gates, so that each breaks ties in its own way."""
        self.channel = channel
        self.audience = channel.audience if channel else Audience()
        self.by_share = ByShare(rng)
        self.steering = ByResolver(name, self.audience)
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
    ) -> PathPrices | None:
        """Ends a round. `price_ms` is the node's own, and `onward_ms` the next best layer's."""
        if self.channel is None:
            return None
        path_price_ms = self.channel.measure(elapsed_s, price_ms)
        if path_price_ms is None:
            return None
        if self.audience.resolvers.by_prefix:
            prices_ms = self.channel.proxy_prices_ms()
            margin_ms = self.steering.measure(elapsed_s, prices_ms, self.reach, onward_ms)
            if by_resolver:
                return PathPrices(margin_ms, self.steering.prices.node_ms)
        return PathPrices(path_price_ms, path_price_ms)

    def follow(self, x: float, reach: float, ttl_s: float, by_resolver: bool) -> None:
        """Starts a round."""
        self.x, self.reach, self.by_resolver = x, reach, self.steering if by_resolver else None
        if self.by_resolver:
            self.by_resolver.follow(x, ttl_s)
