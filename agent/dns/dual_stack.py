"""How the A and AAAA queries of one lookup come to name one layer.

A user who held one address of each layer would race them, and follow neither answer's odds. Three
things part the two answers, and each has its rule:

- A farm sends the two queries from two addresses. So a query *follows* a lookup of the other type
  from anywhere in its prefix, though first one from its own address.
- A cache fetches A for a user without IPv6 and AAAA seconds later, and from then on renews them at
  different times. So a follower's TTL ends with its lookup's, and both are renewed together.
  Resolvers count TTLs in whole seconds of Unix time, and so do we.
- A farm's members have a cache each, and a user's two queries reach two of them. So a member that
  returns after its answer ran out *joins* the prefix's current answer. That is still a lookup.

An address that asks again before its answer has run out has no cache, and is steered afresh.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from agent.control.prefixes import prefix_of
from agent.dns.names import Name
from agent.dns.steering import Steering

_TOGETHER_S = 0.5
"""One user's two queries are at most this far apart."""
_MOST_WAITING = 256
_MOST_HELD = 128
_GENERATION = 16_384
"""Records of any kind. Two generations are kept, and the older is dropped whole."""


class _Lookup(NamedTuple):
    source: str
    ipv6: bool
    edge: bool
    asked_at: float
    ends_s: int


@dataclass(slots=True)
class _Resolver:
    """What one prefix was told about one name."""

    current: _Lookup
    waiting: list[_Lookup] = field(default_factory=list)
    """The lookups whose other query has not come, oldest first. All are of one type."""
    held: dict[tuple[str, bool], int] | None = None
    """When each answer runs out, by address and type. Kept once a second address has asked."""
    caches: bool = False
    """The current answer was drawn for an address that had kept its last one to the end."""
    followed_late: _Lookup | None = None
    """The last query, if it followed a lookup from long before."""
    followed: bool = False
    in_order: bool = False
    """Lookups overlap, and all get their second query: the oldest is the next to get it."""

    def take_partner(self, source: str, ipv6: bool, now: float) -> _Lookup | None:
        waiting = self.waiting
        while waiting and not _is_live(waiting[0], now):
            del waiting[0]
            self.in_order = False
        followed, self.followed = self.followed, bool(waiting) and waiting[0].ipv6 != ipv6
        if not self.followed:
            return None
        if now - waiting[0].asked_at > _TOGETHER_S:
            self.in_order = False
        elif followed and len(waiting) == 1:
            self.in_order = True
        places = range(len(waiting)) if self.in_order else range(len(waiting) - 1, -1, -1)
        return waiting.pop(next((n for n in places if waiting[n].source == source), places[0]))

    def may_join(self, source: str, ipv6: bool, now: float) -> bool:
        if self.held is None or not _is_cached(self.current, now):
            return False
        if (ends_s := self.held.get((source, ipv6))) is None:
            return self.caches
        return ends_s <= now and ends_s < self.current.ends_s

    def has_kept(self, source: str, ipv6: bool, now: float) -> bool:
        return self.held is not None and self.held.get((source, ipv6), math.inf) <= now

    def note_answer(self, source: str, ipv6: bool, ends_s: int) -> None:
        if self.held is None:
            if source == self.current.source:
                return
            self.held = {(self.current.source, self.current.ipv6): self.current.ends_s}
        if len(self.held) >= _MOST_HELD and (source, ipv6) not in self.held:
            del self.held[next(iter(self.held))]
        self.held[source, ipv6] = ends_s

    def wait(self, lookup: _Lookup) -> None:
        self.current, self.followed_late = lookup, None
        self.waiting.append(lookup)
        del self.waiting[:-_MOST_WAITING]

    @property
    def records(self) -> int:
        return 1 + len(self.waiting) + len(self.held or ())


class DualStack:
    def __init__(self, steering: Steering, ttl_s: int) -> None:
        self._steering = steering
        self.ttl_s = ttl_s
        self._young: dict[tuple[str, Name], _Resolver] = {}
        self._old: dict[tuple[str, Name], _Resolver] = {}
        self._records = 0

    def steer(self, name: Name, ipv6: bool, source: str, now: float) -> tuple[bool, int]:
        """Whether to answer with the edge, and with what TTL."""
        if self._records >= _GENERATION:
            self._old, self._young, self._records = self._young, {}, 0
        key = prefix_of(source), name
        if resolver := self._young.get(key):
            self._records -= resolver.records
        elif resolver := self._old.pop(key, None):
            self._young[key] = resolver

        if resolver and (lookup := resolver.take_partner(source, ipv6, now)):
            late = now - lookup.asked_at > _TOGETHER_S
            ends_s = lookup.ends_s if late else int(now) + lookup.ends_s - int(lookup.asked_at)
            resolver.followed_late = lookup._replace(asked_at=now) if late else None
            resolver.note_answer(source, ipv6, ends_s)
        else:
            lookup = self._look_up(resolver, ipv6, source, now)
            ends_s = lookup.ends_s
            if not resolver:
                resolver = self._young[key] = _Resolver(lookup)
            resolver.note_answer(source, ipv6, ends_s)
            resolver.wait(lookup)
        self._records += resolver.records
        return lookup.edge, min(max(ends_s - int(now), 0), self.ttl_s)

    def _look_up(self, resolver: _Resolver | None, ipv6: bool, source: str, now: float) -> _Lookup:
        edge, ends_s = self._steering.steer(True, source), int(now) + self.ttl_s
        if resolver and resolver.may_join(source, ipv6, now):
            edge, ends_s = resolver.current.edge, resolver.current.ends_s
        elif resolver:
            resolver.caches = resolver.has_kept(source, ipv6, now)
            if (late := resolver.followed_late) and _are_one_user(late, ipv6, now):
                edge = late.edge
        return _Lookup(source, ipv6, edge, now, ends_s)


def _is_cached(lookup: _Lookup, now: float) -> bool:
    """Some caches serve an answer through its last second. A clock that was set back ends all."""
    return lookup.asked_at < lookup.ends_s and int(lookup.asked_at) <= int(now) <= lookup.ends_s


def _is_live(lookup: _Lookup, now: float) -> bool:
    return abs(now - lookup.asked_at) <= _TOGETHER_S or _is_cached(lookup, now)


def _are_one_user(followed: _Lookup, ipv6: bool, now: float) -> bool:
    """The user whose one query followed an old lookup now sends the other, so no cache had it."""
    return followed.ipv6 == ipv6 and 0 <= now - followed.asked_at <= _TOGETHER_S
