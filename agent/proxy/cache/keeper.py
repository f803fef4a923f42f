"""What becomes of the origin's response: stored at once, stored as it arrives, or passed on."""

import math
import re
import time
from dataclasses import dataclass, replace

from agent.proxy.cache import rules
from agent.proxy.cache.entry import Body, Entry
from agent.proxy.cache.flights import Flights
from agent.proxy.cache.store import Key, Store
from agent.proxy.cache.streams import Fill, Outcome
from agent.proxy.headers import Headers
from agent.proxy.messages import Request
from agent.proxy.outbound.origin import OriginResponse

DESERTED_S = 5.0
"""How long a body of no stated length, which may have no end, is fetched for nobody."""
_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,18})-([0-9]{1,18})/([0-9]{1,18})")


@dataclass(frozen=True, slots=True)
class Fetch:
    """A request to the origin, as it set out."""

    request: Request
    key: Key
    sent: Headers
    epoch: int
    shared: bool
    """Other requests may be waiting for it."""


class Keeper:
    def __init__(self, store: Store, flights: Flights) -> None:
        self._store, self._flights = store, flights

    def keep(self, fetch: Fetch, response: OriginResponse) -> Entry | None:
        """Store it, or begin to, if the rules and its size allow. The entry then has its body."""
        whole = _as_whole(response) if response.status == 206 and _is_whole(response) else response
        entry = self._entry_for(fetch, whole)
        if entry is None:
            partial = response.status == 206 and self.is_part_of_storable(fetch, response)
            if fetch.shared and response.status < 500 and not partial:
                self._flights.learn(fetch.key, reusable=False)
        elif isinstance(response.body, bytes):
            entry.body.data = response.body
            self._put(fetch, entry)
        else:
            self._fill(fetch, entry, whole)
        return entry

    def refresh(self, fetch: Fetch, stale: Entry, not_modified: OriginResponse) -> Entry:
        updated = stale.updated_by(not_modified)
        entry = Entry.of(updated, stale.body, fetch.sent, time.monotonic(), time.time())
        if rules.is_storable(fetch.request, entry.status, entry.headers):
            self._put(fetch, entry)
        return entry

    def is_part_of_storable(self, fetch: Fetch, partial: OriginResponse) -> bool:
        """Whether fetching all that a 206 is part of would spare the origin later requests."""
        entry = self._entry_for(fetch, _as_whole(partial)) if _content_range(partial) else None
        return entry is not None and entry.ttl_s(time.monotonic()) > 0

    def _entry_for(self, fetch: Fetch, response: OriginResponse) -> Entry | None:
        if (
            fetch.request.method != "GET"
            or not rules.is_storable(fetch.request, response.status, response.headers)
            or (_length(response) or 0) >= self._store.max_object_bytes
        ):
            return None
        entry = Entry.of(response, Body(), fetch.sent, time.monotonic(), time.time())
        can_be_confirmed = "ETag" in entry.headers or "Last-Modified" in entry.headers
        useful = entry.is_reusable or can_be_confirmed or entry.directives.stale_if_error
        return entry if useful else None

    def _put(self, fetch: Fetch, entry: Entry) -> None:
        self._store.put(fetch.key, entry, fetch.epoch)
        self._flights.learn(fetch.key, reusable=entry.is_reusable)

    def _fill(self, fetch: Fetch, entry: Entry, response: OriginResponse) -> None:
        """A shared fetch's entry is in the store from the start, for others to follow."""
        assert not isinstance(response.body, bytes)
        is_open, length = fetch.shared and entry.is_reusable, _length(response)

        def conclude(outcome: Outcome) -> None:
            if outcome != "whole":
                self._store.remove(fetch.key, entry)
            elif not is_open:
                self._put(fetch, entry)
            if outcome == "too large":
                self._flights.learn(fetch.key, reusable=False)

        patience_s = 0 if not is_open else DESERTED_S if length is None else math.inf
        fill = Fill(self._store, entry.body, response.body, length, patience_s, conclude)
        if is_open:
            self._flights.adopt(fill.task)
            self._put(fetch, entry)
        elif fetch.shared:
            self._flights.learn(fetch.key, reusable=False)


def _length(response: OriginResponse) -> int | None:
    stated = response.headers.get("Content-Length")
    return None if stated is None else int(stated)


def _content_range(partial: OriginResponse) -> tuple[int, ...] | None:
    """The first byte, the last, and the length of the whole."""
    match = _CONTENT_RANGE.fullmatch(partial.headers.get("Content-Range", ""))
    return tuple(map(int, match.groups())) if match else None


def _is_whole(partial: OriginResponse) -> bool:
    """As for the `bytes=0-` with which browsers open media (RFC 9110, section 15.3.7.3)."""
    length = _length(partial)
    return length is not None and _content_range(partial) == (0, length - 1, length)


def _as_whole(partial: OriginResponse) -> OriginResponse:
    headers = partial.headers.copy()
    headers["Content-Length"] = headers.popall("Content-Range")[0].rpartition("/")[2]
    return replace(partial, status=200, reason="OK", headers=headers)
