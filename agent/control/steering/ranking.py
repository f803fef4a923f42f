"""The small resolvers in order of their path price, so that any share of them can be picked.

A score is the logarithm of a resolver's path price over the node's, plus a small fixed offset drawn
from its prefix. The offset breaks ties for good, and alone ranks a resolver that is not known.
"""

import heapq
import math
import zlib
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Protocol

from agent.control.meters.resolvers import Resolver, ResolverTable

OFFSET = 0.048
REACH, BINS = 4.0, 1000
"""Scores are held within ±REACH, and summed in this many bins."""
LARGE, LARGE_ECHOES = 0.01, 10.0
"""A resolver with this share of the users, and this many echoes, is placed on its own."""
PER_ROUND = 250
"""The resolvers that one round ranks, so that a large table stalls nothing."""
STRAY, CAUTION, MOST_CAUTION = 0.03, 8.0, 0.4
"""An answer that moves more users than the first share raises a score by the second times the
excess, up to the third."""
NEAR_BINS = 12
"""Those on either side of the margin whose prices the law is told."""
MOST_LISTED = 200

_WIDTH = 2 * REACH / BINS
_STRANGERS = [f"stranger {number}" for number in range(32)]


class Surroundings(Protocol):
    """What the node's other rings mean to this ring's ranking."""

    def weight(self, prefix: str) -> float:
        """What turns a resolver's share of all users into its share of those being ranked."""

    def handicap(self, prefix: str) -> float:
        """What is added to its score, since its users would pay less than most further in."""


@dataclass(frozen=True, slots=True)
class Prices:
    by_proxy_ms: Mapping[str, float]
    node_ms: float
    """Their mean over the node's row."""

    @classmethod
    def over(cls, row: Mapping[str, float], by_proxy_ms: Mapping[str, float]) -> "Prices":
        return cls(
            by_proxy_ms, sum(share * by_proxy_ms.get(name, 0.0) for name, share in row.items())
        )

    def of(self, table: ResolverTable, resolver: Resolver) -> float:
        return table.path_price_ms(resolver, self.by_proxy_ms, self.node_ms)

    def score(self, table: ResolverTable, resolver: Resolver, around: Surroundings | None) -> float:
        score = math.log((self.of(table, resolver) + 1e-9) / (self.node_ms + 1e-9))
        if around:
            score += around.handicap(resolver.prefix)
        return min(max(score, 1 - REACH), REACH - 1)


def caution(size: float, pause_s: float, ttl_s: float) -> float:
    """What is added to the score of a prefix that asks seldom and irregularly for its size.

    It is part of a larger cache, which mostly asks another node. An answer from here moves all of
    that cache's users, and an overload costs more than a lull. So in doubt it gets the data center.
    """
    steered = size * pause_s / ttl_s if ttl_s else 0.0
    return min(MOST_CAUTION, CAUTION * max(0.0, steered - max(2 * size, STRAY)))


def offset(prefix: str, salt: int) -> float:
    scrambled = zlib.crc32(prefix.encode(), salt) * 2654435761 % 2**32
    return OFFSET * (scrambled / 2**31 - 1)


@dataclass(slots=True)
class Ranking:
    scores: dict[str, float] = field(default_factory=dict)
    large: dict[str, Resolver] = field(default_factory=dict)
    largest: list[tuple[float, str]] = field(default_factory=list)
    """Sizes and prefixes, for the operator."""
    unknown: float = 1.0
    """The share of the ranked users whose resolvers are not known."""
    _shares: list[float] = field(default_factory=lambda: [0.0] * BINS)
    _up_to: list[float] = field(default_factory=list)
    _examples: dict[int, Resolver] = field(default_factory=dict)

    def fill(
        self,
        table: ResolverTable,
        prices: Prices,
        salt: int,
        ttl_s: float,
        large: Mapping[str, Resolver],
        around: Surroundings | None,
    ) -> Iterator[None]:
        """Pauses after each round's work. `large` stay so until they have clearly shrunk."""
        shares, large_share = self._shares, 0.0
        for number, (resolver, size) in enumerate(table.sweep(), 1):
            prefix = resolver.prefix
            share = size * around.weight(prefix) if around else size
            if len(self.largest) < MOST_LISTED:
                heapq.heappush(self.largest, (size, prefix))
            elif size > self.largest[0][0]:
                heapq.heapreplace(self.largest, (size, prefix))
            if size > 0.7 * LARGE and (
                prefix in large or (size > LARGE and resolver.echoes > LARGE_ECHOES)
            ):
                self.large[prefix] = resolver
                large_share += share
            else:
                score = prices.score(table, resolver, around) + offset(prefix, salt)
                if size > LARGE / 50 and not resolver.regular:
                    score += caution(size, table.pause_s(resolver), ttl_s)
                self.scores[prefix] = score
                shares[index := int((score + REACH) / _WIDTH)] += share
                if share:
                    self._examples[index] = resolver
            if number % PER_ROUND == 0:
                yield
        self.largest.sort(reverse=True)
        # A resolver that was seen once is smaller than it looks: the unseen ones have the rest.
        known, unknown = sum(shares), table.unknown_share
        if around:
            unknown *= sum(map(around.weight, _STRANGERS)) / len(_STRANGERS)
        self.unknown = min(1.0, unknown / max(1 - large_share, 1e-9)) if known else 1.0
        self._shares = [share * (1 - self.unknown) / (known or 1.0) for share in shares]
        self.close()

    def close(self) -> None:
        tied = round(OFFSET / _WIDTH)
        for index in range(BINS // 2 - tied, BINS // 2 + tied):
            self._shares[index] += self.unknown / (2 * tied)
        self._up_to = list(accumulate(self._shares))

    def score_at(self, share: float) -> float:
        """The score below which this share of the ranked users lies."""
        share = min(max(share, 1e-3), 1 - 1e-3)
        index = min(bisect_left(self._up_to, share), BINS - 1)
        above = (self._up_to[index] - share) / (self._shares[index] or 1.0)
        return (index + 1 - above) * _WIDTH - REACH

    def near(self, score: float) -> Iterator[tuple[Resolver, float]]:
        """Resolvers that stand for those about this score, each with the share it stands for."""
        middle = int((score + REACH) / _WIDTH)
        for index in range(middle - NEAR_BINS, middle + NEAR_BINS + 1):
            if resolver := self._examples.get(index):
                yield resolver, self._shares[index]
