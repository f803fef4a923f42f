"""The edge address and the path to the data center.

Each request is routed by itself, also on a connection that is kept open: a user who is to stay at
one proxy says so in a field. Bodies are buffered, so they are bounded by MAX_MESSAGE_BYTES.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from agent.control.names import CONTROL_PREFIX, PROBE_PATH, TICKET_PREFIX
from agent.errors import InputError
from agent.inputs.files import suggest
from agent.inputs.schema import HostPort
from anycast_emulator.network.addressing import DRAWS, REGION_HEADER, RESOLVER_HEADER, ROUTE_HEADER
from anycast_emulator.network.http_pool import HttpPool, Reply, encode_request
from anycast_emulator.network.http_server import Request, text_reply
from anycast_emulator.network.router import Router
from anycast_emulator.network.sites import Sites

_TIMEOUT_S = 15.0
_MOST_DELAYED_TICKETS = 50_000
_ROUTE_FIELD = ROUTE_HEADER.encode() + b": %d\r\n"


@dataclass(slots=True)
class Served:
    """The requests that got content, and the time they spent in the emulated world."""

    requests: int = 0
    latency_sum_ms: float = 0.0


class HttpRelay:
    def __init__(self, router: Router, sites: Sites, origin: HostPort) -> None:
        self.served = Served()
        self._router = router
        self._sites = sites
        self._origin = origin
        self._regions = {name.lower().encode(): at for at, name in enumerate(router.world.names)}
        self._pool = HttpPool(_TIMEOUT_S)
        self._delayed: set[asyncio.Task[None]] = set()

    def close(self) -> None:
        for task in self._delayed:
            task.cancel()
        self._pool.close()

    async def edge(self, request: Request) -> Reply:
        return await self._routed(request, self._edge)

    async def datacenter(self, request: Request) -> Reply:
        return await self._routed(request, self._datacenter)

    async def _routed(
        self, request: Request, relay: Callable[[Request, int, int | None], Awaitable[Reply]]
    ) -> Reply:
        try:
            region = self._region(request)
            proxy = self._proxy(request, region)
        except InputError as error:
            return text_reply(400, str(error))
        reply = await relay(request, region, proxy)
        if proxy is not None:
            reply.fields += _ROUTE_FIELD % proxy
        return reply

    def _region(self, request: Request) -> int:
        if (name := request.place.get(REGION_HEADER)) is None:
            return self._router.any_region()
        if (region := self._regions.get(name.lower())) is None:
            choices = suggest(name.decode(errors="replace"), self._router.world.names)
            raise InputError(f"{REGION_HEADER} names no region; {choices}")
        return region

    def _proxy(self, request: Request, region: int) -> int | None:
        """Where the user landed before, unless that proxy has gone."""
        world, place = self._router.world, request.place
        if ROUTE_HEADER in place:
            proxy = _number(ROUTE_HEADER, place[ROUTE_HEADER], len(world.names))
            if world.up[proxy]:
                return proxy
        if RESOLVER_HEADER not in place:
            return self._router.proxy(region)
        resolver, _, draw = place[RESOLVER_HEADER].partition(b" ")
        return self._router.proxy_of_resolver(
            _number(RESOLVER_HEADER, resolver, len(world.resolver_rows)),
            _number(RESOLVER_HEADER, draw, DRAWS) / DRAWS,
        )

    async def _edge(self, request: Request, region: int, proxy: int | None) -> Reply:
        began = time.monotonic()
        if not request.target.startswith(CONTROL_PREFIX):
            reply = await self._to_proxy(proxy, request)
            return reply if proxy is None else self._count(region, proxy, reply, began)
        if request.target.startswith(PROBE_PATH):
            request.fields += b"X-Forwarded-For: %b\r\n" % self._router.any_user().encode()
        if request.target.startswith((TICKET_PREFIX, PROBE_PATH)):
            if self._router.loses_control_packet():
                return Reply(status=204)
            if delay_s := self._router.network.feedback_delay_s:
                return await self._delay_control(region, proxy, request, delay_s)
        return await self._to_proxy(proxy, request)

    async def _datacenter(self, request: Request, region: int, _proxy: int | None) -> Reply:
        began = time.monotonic()
        await asyncio.sleep(min(self._router.datacenter_delay_s(region, began), _TIMEOUT_S))
        return self._count(region, None, await self._deliver(self._origin, request), began)

    async def _delay_control(
        self, region: int, proxy: int | None, request: Request, delay_s: float
    ) -> Reply:
        """A ticket is late on its way in; a probe's price is late on its way back."""

        async def deliver_late() -> None:
            await asyncio.sleep(delay_s)
            await self._to_proxy(self._router.proxy(region), request)

        if request.target.startswith(PROBE_PATH):
            reply = await self._to_proxy(proxy, request)
            await asyncio.sleep(delay_s)
            return reply
        if len(self._delayed) < _MOST_DELAYED_TICKETS:
            self._delayed.add(task := asyncio.create_task(deliver_late()))
            task.add_done_callback(self._delayed.discard)
        return Reply(status=204)

    async def _to_proxy(self, proxy: int | None, request: Request) -> Reply:
        if proxy is None:
            return text_reply(502, "no node announces the edge address")
        return await self._deliver(self._sites.proxy(proxy), request)

    async def _deliver(self, server: HostPort, request: Request) -> Reply:
        host = b"" if request.header(b"host") is not None else b"Host: localhost\r\n"
        message = encode_request(
            request.method, request.target, request.fields + host, request.body
        )
        try:
            return await self._pool.exchange(server, message)
        except OSError as error:
            status = 504 if isinstance(error, TimeoutError) else 502
            return text_reply(status, f"the emulator got no reply from {server}")

    def _count(self, region: int, proxy: int | None, reply: Reply, began: float) -> Reply:
        self._router.count(region, proxy)
        if reply.status < 400:
            self.served.requests += 1
            self.served.latency_sum_ms += (time.monotonic() - began) * 1000
        return reply


def _number(header: str, text: bytes, count: int) -> int:
    if not (text.isdigit() and len(text) < 20 and int(text) < count):
        raise InputError(f"{header} needs a whole number below {count:,} here; leave it out")
    return int(text)
