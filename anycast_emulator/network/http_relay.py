"""The edge address and the path to the data center.

Each request is routed by itself, also on a connection that is kept open. Bodies are buffered, so
they are bounded by MAX_MESSAGE_BYTES.
"""

import asyncio
import contextlib
import time
from dataclasses import dataclass

from aiohttp import web

from agent.files import suggest
from agent.schema import HostPort
from anycast_emulator.network.addressing import (
    CONTROL_PREFIX,
    PROBE_PATH,
    REGION_HEADER,
    TICKET_PREFIX,
)
from anycast_emulator.network.http_pool import MAX_MESSAGE_BYTES, HttpPool, encode_request
from anycast_emulator.network.router import Router
from anycast_emulator.network.sites import Sites

_TIMEOUT_S = 15.0
_MOST_DELAYED_TICKETS = 50_000
_PER_CONNECTION = frozenset(
    [b"connection", b"keep-alive", b"transfer-encoding", b"content-length", b"expect", b"upgrade"]
)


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
        self._regions = {name.lower(): index for index, name in enumerate(router.world.names)}
        self._pool = HttpPool(_TIMEOUT_S)
        self._delayed: set[asyncio.Task[None]] = set()

    def close(self) -> None:
        for task in self._delayed:
            task.cancel()
        self._pool.close()

    async def edge(self, request: web.BaseRequest) -> web.Response:
        began = time.monotonic()
        region, message = self._region(request), await _encode(request)
        path = request.raw_path
        if path.startswith((TICKET_PREFIX, PROBE_PATH)):
            if self._router.loses_control_packet():
                return web.Response(status=204)
            if delay_s := self._router.network.feedback_delay_s:
                return await self._delay_control(region, message, path, delay_s)
        if (proxy := self._router.proxy(region)) is None:
            raise web.HTTPBadGateway(text="no node announces the edge address\n")
        response = await self._deliver(self._sites.proxy(proxy), message)
        if not path.startswith(CONTROL_PREFIX):
            self._count(region, proxy, response, began)
        return response

    async def datacenter(self, request: web.BaseRequest) -> web.Response:
        began = time.monotonic()
        region, message = self._region(request), await _encode(request)
        await asyncio.sleep(min(self._router.datacenter_delay_s(region, began), _TIMEOUT_S))
        response = await self._deliver(self._origin, message)
        self._count(region, None, response, began)
        return response

    def _region(self, request: web.BaseRequest) -> int:
        name = request.headers.get(REGION_HEADER)
        if name is None:
            return self._router.any_region()
        if (region := self._regions.get(name.lower())) is None:
            choices = suggest(name, self._router.world.names)
            raise web.HTTPBadRequest(text=f"{REGION_HEADER} names no region; {choices}\n")
        return region

    async def _delay_control(
        self, region: int, message: bytes, path: str, delay_s: float
    ) -> web.Response:
        """A ticket is late on its way in; a probe's price is late on its way back."""

        async def deliver() -> web.Response:
            proxy = self._router.proxy(region)
            if proxy is None:
                return web.Response(status=204)
            return await self._deliver(self._sites.proxy(proxy), message)

        async def deliver_late() -> None:
            await asyncio.sleep(delay_s)
            await deliver()

        if path.startswith(PROBE_PATH):
            response = await deliver()
            await asyncio.sleep(delay_s)
            return response
        if len(self._delayed) < _MOST_DELAYED_TICKETS:
            self._delayed.add(task := asyncio.create_task(deliver_late()))
            task.add_done_callback(self._delayed.discard)
        return web.Response(status=204)

    async def _deliver(self, server: HostPort, message: bytes) -> web.Response:
        try:
            reply = await self._pool.exchange(server, message)
        except OSError as error:
            status = 504 if isinstance(error, TimeoutError) else 502
            return web.Response(status=status, text=f"the emulator got no reply from {server}\n")
        keep = b"content-length" if message.startswith(b"HEAD ") else None
        headers = [
            (name.decode("latin-1"), value.decode("latin-1"))
            for name, value in reply.headers
            if (lower := name.lower()) == keep or lower not in _PER_CONNECTION
        ]
        return web.Response(status=reply.status, headers=headers, body=reply.body or None)

    def _count(self, region: int, proxy: int | None, response: web.Response, began: float) -> None:
        self._router.count(region, proxy)
        if response.status < 400:
            self.served.requests += 1
            self.served.latency_sum_ms += (time.monotonic() - began) * 1000


async def _encode(request: web.BaseRequest) -> bytes:
    body = bytearray()
    if request.body_exists:
        if request.headers.get("Expect", "").lower() == "100-continue" and request.transport:
            request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        with contextlib.suppress(ConnectionResetError):
            while len(body) <= MAX_MESSAGE_BYTES and (chunk := await request.content.readany()):
                body += chunk
        if not request.content.at_eof():
            raise web.HTTPRequestEntityTooLarge(MAX_MESSAGE_BYTES, len(body))
    headers = [each for each in request.raw_headers if each[0].lower() not in _PER_CONNECTION]
    if "Host" not in request.headers:
        headers.append((b"Host", b"localhost"))
    return encode_request(request.method, request.raw_path, headers, bytes(body))
