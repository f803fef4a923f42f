"""What echoes tell of each resolver: how many page views it has, and where they land.

A resolver is a network prefix. Only a valid echo makes an entry, and an entry leaves only by fading
away. So forged sources can fill the free places, but can push no real resolver out.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

MOST_RESOLVERS = 20_000
MOST_PROXIES = 16
"""In one resolver's row."""
MEMORY_S, RECENT_S, BURST_S = 1800.0, 120.0, 5.0
FORGOTTEN = 0.3
"""In echoes: what is left of one after 36 minutes."""
ROW_MEMORY = 2000.0
"""In echoes."""
MOVED = 3.0
"""The logarithm of the odds, less that of the echoes, at which a row is taken to have moved."""
PRIOR_RANGE = (0.2, 50.0)
"""In echoes: what the node's own row may count for in a resolver's."""

CROWD = 8
"""With fewer resolvers than this, one of them may be all the users there are."""
LARGEST_VOICE = 0.6
"""The most of a node's echoes that count for one prefix."""
NEW_VOICE, VOICE_GROWTH = 0.1, 1.2
"""A prefix counts for at most the first, plus the second times its long-run share. This applies
once the table is two minutes old."""


@dataclass(slots=True)
class Views:
    """Page views, fading at three speeds."""

    at_s: float = 0.0
    lasting: float = 0.0
    recent: float = 0.0
    burst: float = 0.0
    refused: float = 0.0
    """Those that did not count. They fade as `burst` does."""

    def fade(self, now_s: float) -> float:
        """Returns what is kept of the lasting count."""
        ago_s, self.at_s = self.at_s - now_s, now_s
        keep = math.exp(ago_s / MEMORY_S)
        self.lasting *= keep
        self.recent *= math.exp(ago_s / RECENT_S)
        self.burst *= (brief := math.exp(ago_s / BURST_S))
        self.refused *= brief
        return keep


@dataclass(slots=True)
class Resolver(Views):
    prefix: str = ""
    echoes: float = 0.0
    """How many its row rests on."""
    landings: dict[str, float] = field(default_factory=dict)
    """By proxy. Only their proportions matter."""
    landed: float = 0.0
    """Their sum."""
    doubt: float = 0.0
    """The evidence that its row has moved."""
    at_edge: bool | None = None
    """The last answer that it got."""
    asked_at_s: float = 0.0
    asks_every_s: float = 0.0
    last_pause_s: float = 0.0
    regular: bool = False
    """Its last two pauses were alike, as they are when all of a busy cache's queries come here."""


class SavedResolver(NamedTuple):
    prefix: str
    views: float
    echoes: float
    row: dict[str, float]
    at_edge: bool | None


class SavedTable(NamedTuple):
    views_per_s: float
    views_per_echo: float
    concentration: float
    unknown_share: float


class ResolverTable:
    def __init__(self) -> None:
        self.by_prefix: dict[str, Resolver] = {}
        self.prior_echoes = 1.0
        """What the node's row counts for in a resolver's. It is high where rows are alike."""
        self.refused_echoes = 0
        self.views_per_echo = 1.0
        self._all = Views()
        self._unknown = 0.0
        self._age_s = 0.0
        self._trials = self._agreement = self._chance = 0.0

    @property
    def unknown_share(self) -> float:
        """Of the recent views, those of resolvers that had no entry."""
        return min(1.0, self._unknown / self._all.recent) if self._all.recent else 1.0

    def count(self, prefix: str, proxy: str, views: float, node_share: float) -> bool:
        """One echo, unless its prefix has had its say. `node_share` is the proxy's in the row."""
        total, resolver = self._all, self.by_prefix.get(prefix)
        if resolver is None:
            self._unknown += views
            if len(self.by_prefix) < MOST_RESOLVERS:
                resolver = self.by_prefix[prefix] = Resolver(total.at_s, prefix=prefix)
                resolver.asked_at_s = total.at_s
        elif resolver.at_s != total.at_s:
            resolver.echoes *= resolver.fade(total.at_s)
        if resolver:
            if resolver.burst + resolver.refused > 8 * views and self._outvotes(resolver, views):
                resolver.refused += views
                self.refused_echoes += 1
                return False
            self._land(resolver, proxy, views, node_share)
            resolver.lasting += views
            resolver.recent += views
            resolver.burst += views
        total.lasting += views
        total.recent += views
        total.burst += views
        self.views_per_echo += 0.01 * (views - self.views_per_echo)
        return True

    def note_answer(self, prefix: str, edge: bool) -> bool:
        """Whether the resolver is known."""
        resolver = self.by_prefix.get(prefix)
        if resolver is None:
            return False
        pause_s, usual_s = self._all.at_s - resolver.asked_at_s, resolver.asks_every_s
        resolver.regular = abs(pause_s - resolver.last_pause_s) <= 0.15 * pause_s
        resolver.asks_every_s += (pause_s - usual_s) * (0.25 if usual_s else 1.0)
        resolver.at_edge, resolver.asked_at_s, resolver.last_pause_s = edge, self._all.at_s, pause_s
        return True

    def pause_s(self, resolver: Resolver) -> float:
        """The usual time between its queries, or the time since the last if that is longer."""
        return max(resolver.asks_every_s, self._all.at_s - resolver.asked_at_s)

    def end_round(self, elapsed_s: float) -> None:
        """For rounds in which the channel is heard, so that silence forgets nothing."""
        self._age_s += elapsed_s
        self._all.fade(self._all.at_s + elapsed_s)
        self._unknown *= math.exp(-elapsed_s / RECENT_S)
        # Two echoes of one resolver agree, beyond chance, with probability 1 / (1 + concentration).
        if self._trials > 100 and (possible := self._trials - self._chance) > 1:
            alike = max((self._agreement - self._chance) / possible, 1e-3)
            self.prior_echoes = min(max(1 / alike - 1, PRIOR_RANGE[0]), PRIOR_RANGE[1])
        if self._trials > 20_000:
            self._trials, self._agreement, self._chance = (
                self._trials / 2,
                self._agreement / 2,
                self._chance / 2,
            )

    def save(self) -> Iterator[SavedResolver]:
        for resolver, _ in self.sweep():
            row = {
                proxy: float(f"{min(1.0, views / resolver.landed):.4g}")
                for proxy, views in resolver.landings.items()
                if views > 1e-6 * resolver.landed
            }
            views, echoes = round(resolver.lasting, 3), round(resolver.echoes, 3)
            yield SavedResolver(resolver.prefix, views, echoes, row, resolver.at_edge)

    def restore(self, state: SavedTable, resolvers: Iterable[SavedResolver]) -> None:
        self.prior_echoes, self.views_per_echo = state.concentration, state.views_per_echo
        self.by_prefix = {}
        for prefix, views, echoes, row, at_edge in resolvers:
            resolver = Resolver(lasting=views, prefix=prefix, echoes=echoes, at_edge=at_edge)
            resolver.landings = {name: s * echoes * self.views_per_echo for name, s in row.items()}
            resolver.landed = sum(resolver.landings.values())
            self.by_prefix[prefix] = resolver
        self._all = Views(lasting=sum(each.lasting for each in self.by_prefix.values()))
        per_s = state.views_per_s / (self._all.lasting or 1.0)
        for each in (self._all, *self.by_prefix.values()):
            each.recent, each.burst = (
                each.lasting * per_s * RECENT_S,
                each.lasting * per_s * BURST_S,
            )
        self._unknown, self._age_s = state.unknown_share * self._all.recent, MEMORY_S

    def sweep(self) -> Iterator[tuple[Resolver, float]]:
        """Each resolver with its size, forgetting the faded. Rounds may end between two of them."""
        for resolver in list(self.by_prefix.values()):
            size = self.size(resolver)
            if resolver.echoes < FORGOTTEN:
                self.by_prefix.pop(resolver.prefix, None)
            else:
                yield resolver, size

    def size(self, resolver: Resolver) -> float:
        """Its share of the node's users: the long-run one, as far as the recent one allows."""
        total = self._all
        if resolver.at_s != total.at_s:
            resolver.echoes *= resolver.fade(total.at_s)
        size = resolver.lasting / total.lasting
        seen, expected = (
            resolver.recent / self.views_per_echo,
            size * total.recent / self.views_per_echo,
        )
        if (seen - expected) ** 2 <= 4 * (seen + 1):
            return size
        bound = seen + math.copysign(2 * math.sqrt(seen + 1), expected - seen)
        return min(1.0, bound * self.views_per_echo / total.recent)

    def path_price_ms(
        self, resolver: Resolver, prices_ms: Mapping[str, float], node_price_ms: float
    ) -> float:
        """The mean of the prices over its row. `node_price_ms` is that over the node's row."""
        own_ms = 0.0
        for proxy, views in resolver.landings.items():
            own_ms += views * prices_ms.get(proxy, node_price_ms)
        trust = resolver.echoes / (resolver.echoes + self.prior_echoes)
        return node_price_ms + trust * (own_ms / resolver.landed - node_price_ms)

    def row(self, resolver: Resolver, node_row: Mapping[str, float]) -> dict[str, float]:
        trust = resolver.echoes / (resolver.echoes + self.prior_echoes)
        row = {proxy: (1 - trust) * share for proxy, share in node_row.items()}
        for proxy, views in resolver.landings.items():
            row[proxy] = row.get(proxy, 0.0) + trust * views / resolver.landed
        return row

    def _outvotes(self, resolver: Resolver, views: float) -> bool:
        if len(self.by_prefix) < CROWD:
            return False
        voice = LARGEST_VOICE
        if self._age_s > RECENT_S:
            voice = min(voice, NEW_VOICE + VOICE_GROWTH * resolver.lasting / self._all.lasting)
        allowed = voice / (1 - voice) * max(0.0, self._all.burst - resolver.burst) / views
        allowed += 2 * math.sqrt(allowed)
        if voice < LARGEST_VOICE:  # The more a newcomer oversteps, the less it is believed.
            allowed *= min(1.0, allowed * views / (resolver.burst + resolver.refused + views))
        return resolver.burst / views > allowed

    def _land(self, resolver: Resolver, proxy: str, views: float, node_share: float) -> None:
        landings, echoes = resolver.landings, resolver.echoes
        if echoes:
            share, prior = landings.get(proxy, 0.0) / resolver.landed, self.prior_echoes
            if echoes < 100:
                self._trials += 1
                self._agreement += share
                self._chance += node_share
            # The odds that it has moved, and now lands as all the node's users do.
            expected = (echoes * share + prior * node_share) / (echoes + prior)
            doubt = resolver.doubt + math.log((node_share + 0.01) / (expected + 0.01))
            resolver.doubt = doubt if doubt > 0 else 0.0
            if doubt > MOVED and doubt > MOVED + math.log1p(echoes):
                resolver.doubt, echoes = 0.0, 1.0
        # The mean weight of an echo stays, however many of them the row is now worth.
        keep = min(1.0, min(echoes, ROW_MEMORY) * self.views_per_echo / (resolver.landed or 1.0))
        if keep < 0.9:
            for name in landings:
                landings[name] *= keep
            resolver.landed *= keep
        if proxy not in landings and len(landings) >= MOST_PROXIES:
            resolver.landed -= landings.pop(min(landings, key=landings.__getitem__))
        landings[proxy] = landings.get(proxy, 0.0) + views
        resolver.landed += views
        resolver.echoes = min(echoes, ROW_MEMORY) + 1
