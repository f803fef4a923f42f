"""Gives the edge to the resolvers whose users land on the cheapest proxies, until they make up x.

Answers are stable: only the resolvers at the margin change layer, and they are small. The law is
told their path price, since they are the users whom a change of x moves.
"""

import math
import zlib
from collections.abc import Iterator, Mapping

from agent.control.meters.audience import Audience
from agent.control.meters.resolvers import MEMORY_S
from agent.control.steering.brake import Brake
from agent.control.steering.large import LargeResolvers
from agent.control.steering.ranking import Prices, Ranking, Surroundings, offset

PRICE_MEMORY_S, RECENT_S, RECENT_WEIGHT = 200.0, 8.0, 0.15
"""Ranks rest on a long mean of the prices, with a little of a short one. The law sees the current.

Where two proxies cost about the same, a small change of price swaps all of their resolvers. A plain
mean would make those swaps either large or late, and both ways the load would rock between the two.
"""
RANK_EVERY_S = 15.0
MARGIN_MEMORY_S = 20.0
"""Where x rests between two groups of resolvers, the margin is now the one and now the other."""


class ByResolver:
    def __init__(self, name: str, audience: Audience) -> None:
        """For an inner ring, "the edge" means that ring."""
        self.around: Surroundings | None = None
        self.prices = Prices({}, 0.0)
        self.large = LargeResolvers(audience.resolvers)
        self.brake = Brake()
        self.threshold = math.inf
        """Small resolvers with a lower score get the edge."""
        self.margin = 0.0
        """The same, but finite and without the brake: the score of those who would move next."""
        self._audience, self._table = audience, audience.resolvers
        self._salt = zlib.crc32(name.encode())
        self._ranking = Ranking()
        self._ranking.close()
        self._next: tuple[Ranking, Iterator[None]] | None = None
        self._long_ms: Mapping[str, float] = {}
        self._recent_ms: Mapping[str, float] = {}
        self._x, self._ttl_s, self._mean_margin = 1.0, 0.0, 0.0
        self._now_s, self._ranked_at_s = 0.0, -math.inf

    @property
    def largest(self) -> list[str]:
        return [prefix for _, prefix in self._ranking.largest]

    def restore(self, mean_prices_ms: Mapping[str, float]) -> None:
        """Ranks a restored table at once, so that the first answers are the last ones again."""
        self.prices, self._now_s = Prices.over(self._audience.row.shares, mean_prices_ms), MEMORY_S
        self._long_ms = self._recent_ms = mean_prices_ms
        self._rank()
        while self._next:
            self._rank()

    def answer(self, prefix: str) -> bool:
        """Whether to name the edge."""
        place = self.large.by_prefix.get(prefix)
        return place.answer() if place else self.score(prefix) < self.threshold

    def share_of(self, prefix: str) -> float:
        place = self.large.by_prefix.get(prefix)
        return place.share if place else float(self.score(prefix) < self.threshold)

    def price_ms(self, prefix: str) -> float:
        """The usual path price of a resolver's users."""
        resolver = self._table.by_prefix.get(prefix)
        return self.prices.of(self._table, resolver) if resolver else self.prices.node_ms

    def handicap(self, prefix: str) -> float:
        return self.around.handicap(prefix) if self.around else 0.0

    def score(self, prefix: str) -> float:
        score = self._ranking.scores.get(prefix)
        return offset(prefix, self._salt) if score is None else score

    def measure(
        self, elapsed_s: float, prices_ms: Mapping[str, float], reach: float, onward_ms: float
    ) -> float:
        """Ends a round, in which x was a share of `reach` of the users.

        `onward_ms` is what the others pay. Returns the current path price at the margin.
        """
        self._now_s += elapsed_s
        row = self._audience.row.shares
        memory_s = min(self._now_s / 4, PRICE_MEMORY_S)
        self._long_ms = long_ms = _pulled(self._long_ms, prices_ms, elapsed_s / memory_s)
        self._recent_ms = _pulled(self._recent_ms, prices_ms, elapsed_s / RECENT_S)
        self.prices = Prices.over(row, _pulled(long_ms, self._recent_ms, RECENT_WEIGHT))
        self._rank()
        self.brake.update(self._audience, self._x * reach, elapsed_s)
        score = self.large.split.score if self.large.split else self.margin
        self._mean_margin += min(1.0, elapsed_s / MARGIN_MEMORY_S) * (score - self._mean_margin)
        onward = math.log(max(onward_ms, 1e-9) / (self.prices.node_ms + 1e-9))
        self.large.move(self._x, (self._mean_margin, onward), self._now_s, elapsed_s)
        return self._margin_price_ms(Prices.over(row, prices_ms))

    def follow(self, x: float, ttl_s: float) -> None:
        """Starts a round."""
        self._x, self._ttl_s = x, ttl_s
        share = self.large.follow(x)
        self.margin = self.threshold = self._ranking.score_at(share)
        if self.brake.factor < 1 and x < 1:
            self.large.cut(1 - self.brake.factor)
            share *= self.brake.factor
            self.threshold = self._ranking.score_at(share)
        if not 0 < share < 1:
            self.threshold = math.inf if share >= 1 else -math.inf

    def _margin_price_ms(self, current: Prices) -> float:
        table, usual = self._table, self.prices
        if self.large.split:
            resolver = self.large.split.resolvers[0]
            return current.of(table, resolver) * math.exp(self.handicap(resolver.prefix))
        current_ms, usual_ms = 1e-4 * current.node_ms, 1e-4 * usual.node_ms
        for resolver, share in self._ranking.near(self.margin):
            current_ms += share * current.of(table, resolver)
            usual_ms += share * usual.of(table, resolver)
        return usual.node_ms * math.exp(self.margin) * current_ms / (usual_ms or 1.0)

    def _rank(self) -> None:
        due = self._now_s - self._ranked_at_s >= min(RANK_EVERY_S, self._now_s / 8)
        if due and self._next is None:
            ranking, large = Ranking(), self._ranking.large
            work = ranking.fill(
                self._table, self.prices, self._salt, self._ttl_s, large, self.around
            )
            self._next, self._ranked_at_s = (ranking, work), self._now_s
        if self._next and next(self._next[1], True):
            self._ranking, self._next = self._next[0], None
            self.large.regroup(self._ranking, self._ttl_s)
        self.large.weigh(self.prices, self._ttl_s, self.around)


def _pulled(means: Mapping[str, float], to: Mapping[str, float], pull: float) -> dict[str, float]:
    keep = 1 - min(1.0, pull)
    return {name: value + keep * (means.get(name, value) - value) for name, value in to.items()}
