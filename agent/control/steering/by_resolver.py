"""Gives the edge to the resolvers whose users land on the cheapest proxies, until they make up x.

Answers are stable: only the resolvers at the margin change layer, and they are small. A large one
is placed on its own, and moves only if that clearly pays even after the small ones have made room.
It gets a share of answers only where the small ones are too few to make up x without it.
"""

import math
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from agent.control.meters.audience import Audience
from agent.control.meters.resolvers import MEMORY_S, Resolver
from agent.control.steering.ranking import Prices, Ranking, offset

PRICE_MEMORY_S = 120.0
"""Ranks rest on prices averaged for this long. The law sees the current ones."""
RANK_EVERY_S = 15.0
STAY = 0.05
"""The score by which a move must pay."""
STAY_PER_SIZE = 1.0
REST_S_PER_SIZE = 300.0
"""After a large resolver has moved, the next waits this long times its size."""


@dataclass(slots=True)
class Place:
    """Of a large resolver."""

    resolver: Resolver
    at_edge: bool
    size: float = 0.0
    score: float = 0.0
    share: float = 0.0
    """Of its answers that name the edge now."""
    credit: float = 0.5
    enters_at_s: float = -math.inf
    """The small resolvers that make room for it keep their answers for a TTL."""


class ByResolver:
    def __init__(self, name: str, audience: Audience) -> None:
        self.places: dict[str, Place] = {}
        self.threshold = math.inf
        """Small resolvers with a lower score get the edge."""
        self.margin = 0.0
        """The same, but finite: the score of those who would move next."""
        self.prices = Prices({}, 0.0)
        self._audience, self._table = audience, audience.resolvers
        self._salt = zlib.crc32(name.encode())
        self._ranking = Ranking()
        self._ranking.close()
        self._next: tuple[Ranking, Iterator[None]] | None = None
        self._now_s = 0.0
        self._ranked_at_s = self._rested_at_s = -math.inf

    @property
    def largest(self) -> list[str]:
        return [prefix for _, prefix in self._ranking.largest]

    def restore(self, mean_prices_ms: Mapping[str, float]) -> None:
        """Ranks a restored table at once, so that the first answers are the last ones again."""
        self.prices, self._now_s = Prices.over(self._audience.row.shares, mean_prices_ms), MEMORY_S
        self._rank()
        while self._next:
            self._rank()

    def answer(self, prefix: str) -> bool:
        """Whether to name the edge."""
        if place := self.places.get(prefix):
            place.credit += place.share
            edge = place.credit >= 1
            place.credit -= edge
            return edge
        return self.score(prefix) < self.threshold

    def score(self, prefix: str) -> float:
        score = self._ranking.scores.get(prefix)
        return offset(prefix, self._salt) if score is None else score

    def measure(self, elapsed_s: float, prices_ms: Mapping[str, float]) -> float:
        """Ends a round. Returns the current path price of the resolvers at the margin."""
        self._now_s += elapsed_s
        row, table = self._audience.row.shares, self._table
        pull = min(1.0, elapsed_s / min(self._now_s / 4, PRICE_MEMORY_S))
        before = self.prices.by_proxy_ms
        mean_ms = {
            n: before.get(n, p) + pull * (p - before.get(n, p)) for n, p in prices_ms.items()
        }
        self.prices, current = Prices.over(row, mean_ms), Prices.over(row, prices_ms)
        self._rank()
        split = [p for p in self.places.values() if 0 < p.share < 1]
        if split:
            return current.of(table, split[0].resolver)
        current_ms, usual_ms = 1e-4 * current.node_ms, 1e-4 * self.prices.node_ms
        for resolver, share in self._ranking.near(self.margin):
            current_ms += share * current.of(table, resolver)
            usual_ms += share * self.prices.of(table, resolver)
        return self.prices.node_ms * math.exp(self.margin) * current_ms / (usual_ms or 1.0)

    def follow(self, x: float, ttl_s: float) -> None:
        """Starts a round."""
        places = sorted(self.places.values(), key=lambda place: place.score)
        small = max(1e-9, 1 - sum(place.size for place in places))
        if self._now_s >= self._rested_at_s:
            self._move_one(places, x, small, ttl_s)
        # One that was sent away holds its room until it has asked again.
        wanted = x - sum(p.size for p in places if p.at_edge)
        lingering = sum(p.size for p in places if p.resolver.at_edge and not p.at_edge)
        share = (wanted - lingering) / small if wanted < small else 1.0
        self.margin = self._ranking.score_at(share)
        self.threshold = -math.inf if share <= 0 else math.inf if share >= 1 else self.margin
        missing = wanted - min(max(wanted, 0.0), small)
        for place in places if missing > 0 else reversed(places):
            place.share = float(place.at_edge and self._now_s >= place.enters_at_s)
            if abs(missing) > 1e-9 and place.at_edge == (missing < 0):
                part = math.copysign(min(abs(missing), place.size), missing)
                place.share = max(0.0, place.share + part / place.size)
                missing -= part

    def _move_one(self, places: list[Place], x: float, small: float, ttl_s: float) -> None:
        wanted = x - sum(place.size for place in places if place.at_edge)
        best, best_gain = None, 0.0
        for place in places:
            sign = 1 if place.at_edge else -1
            after = wanted + sign * place.size
            gain = sign * (place.score - self._ranking.score_at(after / small))
            gain -= STAY + STAY_PER_SIZE * place.size
            # What the small resolvers cannot make up comes before any price.
            relief = _beyond(wanted, small) - _beyond(after, small)
            if abs(relief) > 1e-9:
                gain = math.copysign(100, relief) + gain
            if gain > best_gain:
                best, best_gain = place, gain
        if best:
            best.at_edge = not best.at_edge
            best.enters_at_s = self._now_s + ttl_s / 2
            self._rested_at_s = self._now_s + REST_S_PER_SIZE * best.size

    def _rank(self) -> None:
        due = self._now_s - self._ranked_at_s >= min(RANK_EVERY_S, self._now_s / 8)
        if due and self._next is None:
            ranking = Ranking()
            work = ranking.fill(self._table, self.prices, self._salt, self._ranking.large)
            self._next, self._ranked_at_s = (ranking, work), self._now_s
        if self._next and next(self._next[1], True):
            self._ranking, self._next = self._next[0], None
            self.places = {
                prefix: self.places.get(prefix) or Place(resolver, resolver.at_edge is not False)
                for prefix, resolver in self._ranking.large.items()
            }
        for place in self.places.values():
            place.size = self._table.size(place.resolver)
            place.score = self.prices.score(self._table, place.resolver)


def _beyond(wanted: float, small: float) -> float:
    return max(0.0, -wanted, wanted - small)
