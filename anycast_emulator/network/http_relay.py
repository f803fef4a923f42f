"""The addresses of the edge and the inner rings, and the path to the data center.

Each request is routed by itself, also on a connection that is kept open: a user who is to stay at
one proxy says so in a field. Bodies are buffered, so they are bounded by MAX_MESSAGE_BYTES.
"""

import asyncio
import time
from dataclasses import dataclass

from agent.control.decision import DATACENTER, EDGE
from agent.control.names import CONTROL_PREFIX, PROBE_PATH, TICKET_PREFIX
from agent.errors import InputError
from agent.inputs.files import suggest
from agent.inputs.schema import HostPort
from anycast_emulator.network.addressing import (
    DRAWS,
    NO_PROXY,
    REGION_HEADER,
    RESOLVER_HEADER,
    ROUTE_HEADER,
)
from anycast_emulator.network.http_pool import HttpPool, Reply, encode_request
from anycast_emulator.network.http_server import Request, text_reply
from anycast_emulator.network.router import Router
from anycast_emulator.network.sites import Sites

_TIMEOUT_S = 15.0
_MOST_DELAYED_TICKETS = 50_000
_NOWHERE = NO_PROXY.encode()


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
        rings = router.world.scenario.rings
        self._extra_s = [0.0, *(min(ring.extra_ms / 1000, _TIMEOUT_S) for ring in rings)]
        self._pool = HttpPool(_TIMEOUT_S)
        self._delayed: set[asyncio.Task[None]] = set()

    def close(self) -> None:
        for task in self._delayed:
            task.cancel()
        self._pool.close()

    async def relay(self, layer: int, request: Request) -> Reply:
        """A request to the address of that layer."""
        try:
            region = self._region(request)
            route = self._route(request, region)
        except InputError as error:
            return text_reply(400, str(error))
        if layer == DATACENTER:
            reply = await self._to_datacenter(request, region)
        else:
            reply = await self._to_ring(request, region, layer, route[layer])
        if route[EDGE] is not None:
            words = (NO_PROXY if proxy is None else str(proxy) for proxy in route)
            reply.fields += f"{ROUTE_HEADER}: {' '.join(words)}\r\n".encode()
        return reply

    def _region(self, request: Request) -> int:
        if (name := request.place.get(REGION_HEADER)) is None:
            return self._router.any_region()
        if (region := self._regions.get(name.lower())) is None:
            choices = suggest(name.decode(errors="replace"), self._router.world.names)
            raise InputError(f"{REGION_HEADER} names no region; {choices}")
        return region

    def _route(self, request: Request, region: int) -> list[int | None]:
        """The user's proxy in each ring: the one where it landed before, unless that has gone."""
        world, route = self._router.world, []
        before = request.place.get(ROUTE_HEADER, b"").split(maxsplit=len(self._extra_s) - 1)
        for layer in range(len(self._extra_s)):
            word = before[layer] if layer < len(before) else _NOWHERE
            proxy = None if word == _NOWHERE else _number(ROUTE_HEADER, word, len(world.names))
            stays = proxy is not None and world.up[proxy]
            route.append(proxy if stays else self._landing(request, region, layer))
        return route

    def _landing(self, request: Request, region: int, layer: int) -> int | None:
        if RESOLVER_HEADER not in request.place:
            return self._router.proxy(region, layer)
        resolver, _, draw = request.place[RESOLVER_HEADER].partition(b" ")
        return self._router.proxy_of_resolver(
            _number(RESOLVER_HEADER, resolver, len(self._router.world.resolver_rows)),
            _number(RESOLVER_HEADER, draw, DRAWS) / DRAWS,
            layer,
        )

    async def _to_ring(self, request: Request, region: int, layer: int, proxy: int | None) -> Reply:
        began = time.monotonic()
        if extra_s := self._extra_s[layer]:
            await asyncio.sleep(extra_s)
        if not request.target.startswith(CONTROL_PREFIX):
            reply = await self._to_proxy(proxy, request)
            return reply if proxy is None else self._count(region, layer, proxy, reply, began)
        if request.target.startswith(PROBE_PATH):
            request.fields += b"X-Forwarded-For: %b\r\n" % self._router.any_user().encode()
        if request.target.startswith((TICKET_PREFIX, PROBE_PATH)):
            if self._router.loses_control_packet():
                return Reply(status=204)
            if delay_s := self._router.network.feedback_delay_s:
                return await self._delay_control(region, proxy, request, delay_s)
        return await self._to_proxy(proxy, request)

    async def _to_datacenter(self, request: Request, region: int) -> Reply:
        began = time.monotonic()
        await asyncio.sleep(min(self._router.datacenter_delay_s(region, began), _TIMEOUT_S))
        reply = await self._deliver(self._origin, request)
        return self._count(region, DATACENTER, None, reply, began)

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
            return text_reply(502, "no node announces this address")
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

    def _count(
        self, region: int, layer: int, proxy: int | None, reply: Reply, began: float
    ) -> Reply:
        self._router.count(region, layer, proxy)
        if reply.status < 400:
            self.served.requests += 1
            self.served.latency_sum_ms += (time.monotonic() - began) * 1000
        return reply


def _number(header: str, text: bytes, count: int) -> int:
    if not (text.isdigit() and len(text) < 20 and int(text) < count):
        raise InputError(f"{header} needs a whole number below {count:,} here; leave it out")
    return int(text)
