"""Forwarding to the one origin. Nothing in a request can choose another server."""

import asyncio
import logging
import math
import time
from dataclasses import dataclass

from aiohttp.http import RawResponseMessage
from multidict import CIMultiDict
from yarl import URL

from agent.logs import log
from agent.proxy.batching import Batch
from agent.proxy.exchange import Exchange, InvalidResponse, OriginError
from agent.proxy.headers import combined, date_now, end_to_end, from_client, members
from agent.proxy.messages import Reply, Request, Stream, render_fields, render_head
from agent.proxy.pool import Pool
from agent.proxy.settings import ProxySettings

WARNING_INTERVAL_S = 60.0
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
    def __init__(self, settings: ProxySettings, name: str, batch: Batch) -> None:
        self._name, self._batch = name, batch
        self._warned_at = -math.inf
        self.reload(settings)

    def reload(self, settings: ProxySettings) -> None:
        """Requests in flight keep their connections. Those of the old pool then expire."""
        self._pool = Pool(self._batch, URL(settings.origin), settings.origin_tls())
        self._url = settings.origin
        self._host = settings.origin_host
        self.timeout_s = settings.origin_timeout_s

    def stop(self) -> None:
        self._pool.close()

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
        # The origin may close an idle connection just as the request sets out.
        may_retry = request.body is None and request.method in _IDEMPOTENT_METHODS
        head, length = _render_request(request, headers)
        started = time.monotonic()
        exchange = self._pool.take_idle() or await self._connect()
        while True:
            try:
                message = await exchange.begin(request, head, length, self.timeout_s)
                return _response(request, message, exchange, time.monotonic() - started)
            except BaseException as error:
                exchange.close()
                if not isinstance(error, OSError):
                    raise
                if not (may_retry and isinstance(error, ConnectionError)):
                    raise self._failure(error) from error
            exchange, may_retry = await self._connect(), False

    async def _connect(self) -> Exchange:
        try:
            async with asyncio.timeout(self.timeout_s):
                return await self._pool.connect()
        except OSError as error:
            raise self._failure(error) from error

    def _failure(self, error: OSError) -> OriginError:
        now = time.monotonic()
        if now - self._warned_at >= WARNING_INTERVAL_S:
            self._warned_at = now
            cause = str(error) or type(error).__name__
            log(logging.WARNING, "origin failed", origin=self._url, error=cause)
        return OriginError.of(error)


def _response(
    request: Request, message: RawResponseMessage, exchange: Exchange, delay_s: float
) -> OriginResponse:
    codings = members(message.headers, "Transfer-Encoding")
    if not 200 <= message.code <= 599 or codings not in ([], ["chunked"]):
        raise InvalidResponse("a status or a coding that was not asked for")
    kept, body = end_to_end(message.headers), exchange.whole_body()
    if "Date" not in kept:
        kept["Date"] = date_now()
    if message.code in (204, 304):
        kept.popall("Content-Length", None)
    elif body is not None and request.method != "HEAD":
        kept["Content-Length"] = str(len(body))
    source = exchange if body is None else body
    return OriginResponse(message.code, message.reason, kept, source, delay_s)


def _render_request(request: Request, headers: CIMultiDict[str]) -> tuple[bytes, int | None]:
    """The head, with the target just as it came, and the length of the body if it is known."""
    length = int(headers["Content-Length"]) if "Content-Length" in headers else None
    if length and request.body is None:  # the origin would take the next request for the body
        headers["Content-Length"] = "0"
    framing = "Transfer-Encoding: chunked\r\n" if request.body and length is None else ""
    text = f"{request.method} {request.target} HTTP/1.1\r\n{render_fields(headers)}{framing}\r\n"
    return text.encode("utf-8", "surrogateescape"), length
