"""Forwarding to the one origin. Nothing in a request can choose another server."""

import asyncio
import logging
import math
import time
from dataclasses import dataclass

import aiohttp
from multidict import CIMultiDict
from yarl import URL

from agent.logs import log
from agent.proxy.exchange import FAILURES, Exchange, OriginError
from agent.proxy.headers import combined, date_now, end_to_end, from_client, members
from agent.proxy.messages import Reply, Request, Stream, render_fields, render_head
from agent.proxy.settings import ProxySettings

IDLE_S = 4.0
"""Under the 5 s after which many servers close an idle connection, perhaps as a POST sets out."""
WARNING_INTERVAL_S = 60.0
_MAX_DISCARDS = 3
_IDEMPOTENT_METHODS = ("GET", "HEAD", "OPTIONS", "PUT", "DELETE")


@dataclass(slots=True)
class OriginResponse:
    status: int
    reason: str
    headers: CIMultiDict[str]
    body: bytes | Stream
    delay_s: float

    def relay(self, cache_status: str) -> Reply:
        head = render_head(self.status, self.reason, self.headers)
        delimited = "Content-Length" in self.headers or self.status in (204, 304)
        return Reply(self.status, head, self.body, cache_status, delimited)

    def discard(self) -> None:
        if not isinstance(self.body, bytes):
            self.body.close()


class Origin:
    def __init__(self, settings: ProxySettings, name: str) -> None:
        self._name = name
        self._warned_at = -math.inf
        self.reload(settings)

    def reload(self, settings: ProxySettings) -> None:
        """Requests in flight keep their connections. Idle ones to another origin expire."""
        self._tls = settings.origin_tls()
        self._url = URL(settings.origin)
        self._host = settings.origin_host
        self._destination: aiohttp.ClientRequest | None = None
        self.timeout_s = settings.origin_timeout_s
        self._timeout = aiohttp.ClientTimeout(connect=self.timeout_s)

    def start(self) -> None:
        # A pool smaller than the number of clients would let the slow ones starve the rest.
        self._pool = aiohttp.TCPConnector(limit=0, keepalive_timeout=IDLE_S)

    async def stop(self) -> None:
        await self._pool.close()

    def headers_for(self, request: Request) -> CIMultiDict[str]:
        """The fields that the origin sees, which are also those that Vary selects by."""
        headers = from_client(request.headers)
        client, host, scheme = request.client, request.host, request.scheme
        node = f'"[{client}]"' if ":" in client else client
        hop = f"{request.version.major}.{request.version.minor} {self._name}"
        earlier_hops = combined(headers, "Via")
        headers["Host"] = self._host or host
        headers["Via"] = f"{earlier_hops}, {hop}" if earlier_hops else hop
        headers["Forwarded"] = f'for={node};host="{host}";proto={scheme}'
        headers["X-Forwarded-For"] = client
        headers["X-Forwarded-Host"] = host
        headers["X-Forwarded-Proto"] = scheme
        if request.method == "OPTIONS":
            forwards = headers.get("Max-Forwards", "")
            if forwards.isdecimal() and len(forwards) < 10:
                headers["Max-Forwards"] = str(max(0, int(forwards) - 1))
        return headers

    async def fetch(self, request: Request, headers: CIMultiDict[str]) -> OriginResponse:
        """Returns once the head has arrived. Raises OriginError."""
        try:
            try:
                return await self._fetch(request, headers)
            except (aiohttp.ServerDisconnectedError, aiohttp.ClientOSError):
                # The origin may have closed an idle connection just as the request set out.
                if request.body is not None or request.method not in _IDEMPOTENT_METHODS:
                    raise
                return await self._fetch(request, headers)
        except FAILURES as error:
            self._warn(error)
            raise OriginError.of(error) from error

    async def _fetch(self, request: Request, headers: CIMultiDict[str]) -> OriginResponse:
        started = time.monotonic()
        head, length = _render_request(request, headers)
        exchange = await self._connect()
        try:
            message = await exchange.begin(request, head, length)
            codings = members(message.headers, "Transfer-Encoding")
            if not 200 <= message.code <= 599 or codings not in ([], ["chunked"]):
                raise aiohttp.ClientPayloadError("a status or a coding that was not asked for")
            body = exchange.whole_body()
        except BaseException:
            exchange.close()
            raise
        kept = end_to_end(message.headers)
        if "Date" not in kept:
            kept["Date"] = date_now()
        if message.code in (204, 304):
            kept.popall("Content-Length", None)
        elif body is not None and request.method != "HEAD":
            kept["Content-Length"] = str(len(body))
        source = exchange if body is None else body
        return OriginResponse(
            message.code, message.reason, kept, source, time.monotonic() - started
        )

    async def _connect(self) -> Exchange:
        if self._destination is None:
            loop, tls = asyncio.get_running_loop(), self._tls or True
            self._destination = aiohttp.ClientRequest("GET", self._url, loop=loop, ssl=tls)
        destination = self._destination
        for _ in range(_MAX_DISCARDS):
            connection = await self._pool.connect(destination, [], self._timeout)
            protocol = connection.protocol
            if protocol is not None and not protocol.should_close:
                return Exchange(connection, protocol, self.timeout_s)
            connection.close()  # what the origin sent unasked would pass for the response
        raise aiohttp.ServerDisconnectedError

    def _warn(self, error: Exception) -> None:
        now = time.monotonic()
        if now - self._warned_at >= WARNING_INTERVAL_S:
            self._warned_at = now
            # Other errors may quote the response, and so a user's data.
            connecting = isinstance(error, aiohttp.ClientConnectorError)
            cause = str(error) if connecting else type(error).__name__
            log(logging.WARNING, "origin failed", origin=str(self._url), error=cause)


def _render_request(request: Request, headers: CIMultiDict[str]) -> tuple[bytes, int | None]:
    """The head, with the target just as it came, and the length of the body if it is known."""
    length = int(headers["Content-Length"]) if "Content-Length" in headers else None
    if length and request.body is None:  # the origin would take the next request for the body
        headers["Content-Length"] = "0"
    framing = "Transfer-Encoding: chunked\r\n" if request.body and length is None else ""
    text = f"{request.method} {request.target} HTTP/1.1\r\n{render_fields(headers)}{framing}\r\n"
    return text.encode("utf-8", "surrogateescape"), length
