"""The path of a request through the cache: look, wait for another's fetch, or fetch and store."""

import time
from contextlib import suppress
from functools import partial
from urllib.parse import urljoin, urlsplit

from agent.proxy.cache import rules
from agent.proxy.cache.entry import Body, Entry
from agent.proxy.cache.flights import Flights, Variant
from agent.proxy.cache.replies import reply_from
from agent.proxy.cache.store import Key, Store
from agent.proxy.cache.streams import Download
from agent.proxy.counters import ProxyCounters
from agent.proxy.exchange import OriginError
from agent.proxy.headers import Headers
from agent.proxy.messages import CHUNK_BYTES, Reply, Request, local_reply
from agent.proxy.origin import Origin, OriginResponse

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_ERROR_STATUSES = (500, 502, 503, 504)


class Cache:
    def __init__(self, origin: Origin, store: Store, counters: ProxyCounters) -> None:
        self._origin = origin
        self._store = store
        self._results = counters.cache
        self._flights = Flights()

    def answer_now(self, request: Request, now: float) -> Reply | None:
        """A hit that is small enough to be written at once."""
        entry = self._find(request)
        if entry is None or len(entry.body.data) > CHUNK_BYTES:
            return None
        plain = rules.is_plain(request)
        if plain and now < entry.hit_until:
            self._results["hit"] += 1
            return entry.hit
        asked = rules.request_directives(request.headers)
        if rules.bypass_reason(request) or not entry.satisfies(asked, now):
            return None
        reply = self._serve(entry, request, "hit", "hit", now)
        if plain:
            entry.hit, entry.hit_until = reply, entry.born + int(now - entry.born) + 1
        return reply

    async def answer(self, request: Request) -> Reply:
        if reason := rules.bypass_reason(request):
            return await self._bypass(request, reason)
        asked = rules.request_directives(request.headers)
        insists = "no-cache" in asked.names or asked.max_age == 0
        awaited: list[Variant] = []
        forwarded = ""
        while True:
            entry, now = self._find(request), time.monotonic()
            if entry and entry.satisfies(asked, now):
                if awaited:
                    return self._serve(entry, request, "collapsed", f"{forwarded}; collapsed", now)
                return self._serve(entry, request, "hit", "hit", now)
            if "only-if-cached" in asked.names:
                self._results["miss"] += 1
                return local_reply(504, "only-if-cached", "No stored response fits the request.")
            variant, forwarded = self._describe_miss(request, entry, now)
            if insists or variant in awaited or variant not in self._flights:
                break
            # The first response may bring a Vary. Those that it does not fit then wait again.
            awaited.append(variant)
            error = await self._flights.wait(variant, self._origin.timeout_s)
            if error and (error.status == 504 or (entry and entry.covers_error(asked, now))):
                return self._fail(request, entry, forwarded, error)
        try:
            if _may_fill(request, entry) and self._flights.begin(variant):
                return await self._lead(request, entry, forwarded, variant)
            return await self._fetch(request, entry, forwarded)
        except OriginError as error:
            return self._fail(request, entry, forwarded, error)

    def _find(self, request: Request) -> Entry | None:
        for entry in self._store.variants(_key(request)):
            sent = self._origin.headers_for(request) if entry.varies_by_ours else request.headers
            if not entry.selection or entry.select(sent) == entry.selection:
                return entry if entry.is_open_to(request) else None
        return None

    def _describe_miss(
        self, request: Request, entry: Entry | None, now: float
    ) -> tuple[Variant, str]:
        """Which response is wanted, and why it must be fetched, in the words of Cache-Status."""
        key = _key(request)
        if entry:
            return (key, entry.selection), "fwd=request" if entry.ttl_s(now) > 0 else "fwd=stale"
        if others := self._store.variants(key):
            selection = others[0].select(self._origin.headers_for(request))
            return (key, selection), "fwd=vary-miss" if selection else "fwd=request"
        return (key, ()), "fwd=uri-miss"

    def _serve(
        self, entry: Entry, request: Request, result: str, cache_status: str, now: float
    ) -> Reply:
        self._results[result] += 1
        cache_status = f"{cache_status}; ttl={int(entry.ttl_s(now) // 1)}"
        return reply_from(entry, request, self._store, cache_status, now)

    async def _lead(
        self, request: Request, entry: Entry | None, forwarded: str, variant: Variant
    ) -> Reply:
        """Fetch for all who wait. They are woken when the response is stored, or cannot be."""
        request.shared = True
        try:
            reply = await self._fetch(request, entry, forwarded)
        except BaseException as error:
            self._flights.end(variant, error if isinstance(error, OriginError) else None)
            raise
        finally:
            request.shared = False
        if isinstance(reply.body, Download):
            reply.body.task.add_done_callback(lambda _: self._flights.end(variant))
        else:
            self._flights.end(variant)
        return reply

    async def _fetch(self, request: Request, entry: Entry | None, forwarded: str) -> Reply:
        key = _key(request)
        epoch, sent = self._store.epoch(key), self._origin.headers_for(request)
        if entry is None:
            response = await self._origin.fetch(request, sent)
        else:
            conditional = sent.copy()
            entry.make_conditional(conditional)
            response = await self._origin.fetch(request, conditional)
            asked, now = rules.request_directives(request.headers), time.monotonic()
            if response.status in _ERROR_STATUSES and entry.covers_error(asked, now):
                response.discard()
                raise OriginError(response.status)
            if response.status < 400 or response.status in (404, 410):
                self._store.remove(key, entry)
            if response.status == 304:
                response.discard()
                if not entry.is_confirmed_by(response.headers):
                    return await self._fetch(request, None, forwarded)
                return self._refresh(request, entry, response, sent, epoch, forwarded)
        self._results["miss"] += 1
        stored = self._keep(request, response, sent, epoch)
        outcome = f"{forwarded}; fwd-status={response.status}"
        return response.relay(f"{outcome}; stored" if stored else outcome)

    def _refresh(
        self,
        request: Request,
        stale: Entry,
        not_modified: OriginResponse,
        sent: Headers,
        epoch: int,
        forwarded: str,
    ) -> Reply:
        key, now = _key(request), time.monotonic()
        entry = Entry.of(stale.updated_by(not_modified), stale.body, sent, now, time.time())
        if rules.is_storable(request, entry.status, entry.headers):
            self._store.put(key, entry, epoch)
            self._flights.learn(key, reusable=entry.lifetime_s > 0)
        return self._serve(entry, request, "revalidated", f"{forwarded}; fwd-status=304", now)

    def _keep(self, request: Request, response: OriginResponse, sent: Headers, epoch: int) -> bool:
        """Store a response, or begin to, if the rules and its size allow."""
        key, now, source = _key(request), time.monotonic(), response.body
        if (
            request.method != "GET"
            or not rules.is_storable(request, response.status, response.headers)
            or int(response.headers.get("Content-Length", 0)) >= self._store.max_object_bytes
        ):
            if request.shared and response.status < 500:
                self._flights.learn(key, reusable=False)
            return False
        entry = Entry.of(response, Body(), sent, now, time.time())
        self._flights.learn(key, reusable=entry.lifetime_s > 0)
        put = partial(self._store.put, key, entry, epoch)
        if isinstance(source, bytes):
            entry.body.data = source
            put()
        else:
            response.body = Download(self._store, entry.body, source, put, shared=request.shared)
        return True

    def _fail(
        self, request: Request, entry: Entry | None, forwarded: str, error: OriginError
    ) -> Reply:
        now = time.monotonic()
        if entry and entry.covers_error(rules.request_directives(request.headers), now):
            return self._serve(entry, request, "stale", f"{forwarded}; detail=stale-if-error", now)
        self._results["miss"] += 1
        # RFC 9111, section 5.2.2.2: a response that must be revalidated, and cannot be, is a 504.
        return _gateway_error(504 if entry and entry.directives.forbids_stale else error.status)

    async def _bypass(self, request: Request, reason: str) -> Reply:
        self._results["bypass"] += 1
        try:
            response = await self._origin.fetch(request, self._origin.headers_for(request))
        except OriginError as error:
            return _gateway_error(error.status)
        if request.method not in _SAFE_METHODS and response.status < 400:
            for target in _changed_targets(request, response.headers):
                for scheme in ("http", "https"):
                    self._store.invalidate((scheme, request.host, target))
        return response.relay(f"fwd={reason}; fwd-status={response.status}")


def _key(request: Request) -> Key:
    return request.scheme, request.host, request.target


def _may_fill(request: Request, entry: Entry | None) -> bool:
    """Whether the origin's response to this request could be one to store."""
    headers = request.headers
    if entry:
        return True
    conditional = "If-None-Match" in headers or "If-Modified-Since" in headers
    return request.method == "GET" and "Range" not in headers and not conditional


def _changed_targets(request: Request, headers: Headers) -> list[str]:
    """What an unsafe request may have changed on its own host (RFC 9111, section 4.4)."""
    targets = [request.target]
    base = f"{request.scheme}://{request.host}{request.target}"
    for reference in (*headers.getall("Location", ()), *headers.getall("Content-Location", ())):
        with suppress(ValueError):
            url = urlsplit(urljoin(base, reference))
            if url.netloc.lower() == request.host:
                targets.append((url.path or "/") + (f"?{url.query}" if url.query else ""))
    return targets


def _gateway_error(status: int) -> Reply:
    if status == 504:
        return local_reply(504, "origin-timeout", "The origin did not answer in time.")
    return local_reply(502, "origin-error", "The origin gave no valid response.")
