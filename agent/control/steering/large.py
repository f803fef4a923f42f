"""The large resolvers, which are placed one by one.

Moving one shakes the proxies, however the small ones make up for it, since they land elsewhere. So
it moves only once staying has cost more than that, and by degrees. Each move makes its next dearer,
which settles one that fits neither layer. Times here are in proportion to a resolver's size.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from agent.control.meters.resolvers import MEMORY_S, Resolver, ResolverTable
from agent.control.steering.farms import find_farms
from agent.control.steering.ranking import LARGE, Prices, Ranking, Surroundings, caution

STAY = 0.04
"""The score by which a move must pay."""
PRICE_EFFECT = 0.4
"""And by this times its size, since the move itself shifts prices."""
MOVE_S = 150.0
"""A move is made after this time at a gain of 1."""
ENTERING_GAIN, LEAVING_GAIN = 0.5, 3.0
"""The most gain that counts: one that lands on a dear proxy must leave at once."""
ENTER_S, LEAVE_S = 600.0, 200.0
"""How long its answers take to change over, so that prices can follow."""
REST_S = 300.0
"""How long the next one waits."""
SLACK = 0.02
"""The share of users by which x may be missed, so that no large resolver gets both layers."""
SETTLED_S = 500.0
"""Until then prices are still finding their level, and a move counts less against the next."""


@dataclass(slots=True)
class Place:
    """Of one resolver or farm."""

    resolvers: list[Resolver]
    at_edge: bool
    arrived: float
    """How far it has come from the data center to the edge."""
    lingers: bool
    """Its last answer was the edge."""
    share: float
    """Of its answers that name the edge now."""
    size: float = 0.0
    score: float = 0.0
    credit: float = 0.5
    urge: float = 0.0
    """What a move would have gained so far, in score times seconds."""
    regret: float = 0.0

    def answer(self) -> bool:
        self.credit += self.share
        self.lingers = self.credit >= 1
        self.credit -= self.lingers
        return self.lingers


class LargeResolvers:
    def __init__(self, table: ResolverTable) -> None:
        self.by_prefix: dict[str, Place] = {}
        self.split: Place | None = None
        """The one that gets both layers, because the small resolvers are too few to make up x."""
        self._table = table
        self._places: list[Place] = []
        self._rested_at_s = -math.inf

    def regroup(self, ranking: Ranking, ttl_s: float) -> None:
        """A place takes over the state of its largest resolver's last."""
        before = self.by_prefix

        def fellows(resolver: Resolver) -> list[Resolver]:
            return old.resolvers if (old := before.get(resolver.prefix)) else []

        def place_of(farm: list[Resolver]) -> Place:
            if old := before.get(farm[0].prefix):
                return replace(old, resolvers=farm)
            edge = farm[0].at_edge is not False
            return Place(farm, edge, float(edge), edge, float(edge))

        farms = find_farms(self._table, ranking.large.values(), ttl_s, fellows)
        self._places = list(map(place_of, farms))
        self.by_prefix = {each.prefix: place for place in self._places for each in place.resolvers}

    def weigh(self, prices: Prices, ttl_s: float, around: Surroundings | None) -> None:
        table = self._table
        for place in self._places:
            size = sum(map(table.size, place.resolvers))
            first = place.resolvers[0]
            place.size = max(1e-6, size * around.weight(first.prefix) if around else size)
            place.score = prices.score(table, first, around)
            if size < 4 * LARGE and not any(each.regular for each in place.resolvers):
                pause_s = min(map(table.pause_s, place.resolvers)) / len(place.resolvers)
                place.score += caution(size, pause_s, ttl_s)

    def move(self, x: float, margins: tuple[float, float], now_s: float, elapsed_s: float) -> None:
        """Moves at most one. It must be past both `margins`, which the law makes equal in time.

        They are the scores of the price that the law has been told, and of the data center's.
        """
        due = list(self._due(x, margins, elapsed_s, resting=now_s < self._rested_at_s))
        if due:
            place = max(due, key=lambda each: each.urge / each.size)
            place.at_edge, place.urge = not place.at_edge, 0.0
            place.regret += (1 + place.regret) * min(1.0, now_s / SETTLED_S) ** 2
            self._rested_at_s = now_s + REST_S * place.size
        for place in self._places:
            place.regret *= math.exp(-elapsed_s / MEMORY_S)
            pace_s = place.size * (ENTER_S if place.at_edge else -LEAVE_S)
            place.arrived = min(max(place.arrived + elapsed_s / pace_s, 0.0), 1.0)

    def follow(self, x: float) -> float:
        """Sets their shares, and returns that of the small resolvers' users who get the edge."""
        places, small = self._places, self._small
        wanted = x - sum(place.size * place.arrived for place in places)
        missing = wanted - min(max(wanted, 0.0), small)
        self.split = None
        if abs(missing) > 1e-9 and places:
            # The law is told who is next at once, and answers change only if it insists.
            waiting = [p for p in places if p.arrived != (missing > 0)] or places
            self.split = min(waiting, key=lambda p: p.score * missing)
            missing -= min(max(missing, -SLACK), SLACK) if 0 < x < 1 else 0.0
        for place in sorted(places, key=lambda p: (p.at_edge, -p.score), reverse=bool(missing > 0)):
            part = min(max(missing / place.size, -place.arrived), 1 - place.arrived)
            place.share = place.arrived + part
            missing -= part * place.size
            if abs(part) > 1e-9:
                self.split = place
        # One that has been sent away holds its room until it has asked again.
        lingering = sum(p.size * (1 - p.arrived) for p in places if p.lingers and not p.at_edge)
        return (wanted - lingering) / small if wanted < small and x < 1 else 1.0

    def cut(self, share: float) -> None:
        """Takes this share of their users off the edge for now, the dearest first."""
        left = share * sum(place.size * place.share for place in self._places)
        for place in sorted(self._places, key=lambda each: -each.score):
            part = min(place.share, max(0.0, left) / place.size)
            place.share, left = place.share - part, left - part * place.size

    @property
    def _small(self) -> float:
        return max(1e-9, 1 - sum(place.size for place in self._places))

    def _due(
        self, x: float, margins: tuple[float, float], elapsed_s: float, resting: bool
    ) -> Iterator[Place]:
        small = self._small
        wanted = x - sum(place.size for place in self._places if place.at_edge)

        def beyond(wanted: float) -> float:
            return max(0.0, -wanted, wanted - small)

        for place in self._places:
            change = place.size if place.at_edge else -place.size
            gain = place.score - max(margins) if place.at_edge else min(margins) - place.score
            gain -= PRICE_EFFECT * place.size
            gain = min(gain, LEAVING_GAIN if place.at_edge else ENTERING_GAIN)
            # It also pays to end a split, which the small resolvers can then make up for.
            relief = max(0.0, beyond(wanted) - beyond(wanted + change)) / place.size
            place.urge = max(0.0, place.urge + (gain + relief - STAY) * elapsed_s)
            pays = place.urge > MOVE_S * place.size * (1 + place.regret)
            if pays and (gain > ENTERING_GAIN or not resting):
                yield place
