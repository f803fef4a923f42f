"""Forwarding to the one origin. Nothing in a request can choose another server."""

import asyncio
import logging
import math
import string
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from urllib.parse import quote

import aiohttp
from aiohttp.http import HttpProcessingError
from multidict import CIMultiDict
from yarl import URL

from agent.logs import log
from agent.proxy.headers import combined, date_now, end_to_end, from_client, members
from agent.proxy.messages import CHUNK_BYTES, Reply, Request, Stream, render_head
from agent.proxy.settings import ProxySettings

IDLE_S = 4.0
"""Under the 5 s after which many servers close an idle connection, perhaps as a POST sets out."""
MAX_FIELD_BYTES = 32 * 1024
WARNING_INTERVAL_S = 60.0
_FAILURES = (aiohttp.ClientError, HttpProcessingError, OSError)


class OriginError(Exception):
    """The origin gave no usable response. `status` is what to tell the client."""

    def __init__(self, status: int) -> None:
        self.status = status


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
        """Each request carries these to the one session, so those in flight are not disturbed."""
        self._tls = settings.origin_tls()
        self._url = URL(settings.origin)
        self._host = settings.origin_host
        self.timeout_s = settings.origin_timeout_s
        self._timeout = aiohttp.ClientTimeout(connect=self.timeout_s, sock_read=self.timeout_s)

    def start(self) -> None:
        self._session = aiohttp.ClientSession(
            # A pool smaller than the number of clients would let the slow ones starve the rest.
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=IDLE_S),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("Accept", "Accept-Encoding", "Content-Type", "User-Agent"),
            auto_decompress=False,
            read_bufsize=CHUNK_BYTES,
            max_field_size=MAX_FIELD_BYTES,
        )

    async def stop(self) -> None:
        await self._session.close()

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
        started = time.monotonic()
        try:
            if request.body is None:
                response = await self._send(request, headers, None)
            else:
                response = await self._upload(request, headers, request.body)
            body = _take_body(response)
        except _FAILURES as error:
            self._warn(error)
            raise _origin_error(error) from error
        kept = end_to_end(response.headers)
        kept.setdefault("Date", date_now())
        if isinstance(body, bytes) and request.method != "HEAD":
            if response.status in (204, 304):
                kept.popall("Content-Length", None)
            else:
                kept["Content-Length"] = str(len(body))
        delay_s = time.monotonic() - started
        return OriginResponse(response.status, response.reason or "", kept, body, delay_s)

    async def _send(
        self, request: Request, headers: CIMultiDict[str], body: AsyncIterator[bytes] | None
    ) -> aiohttp.ClientResponse:
        target = request.target
        if not target.isascii():
            target = quote(target, safe=string.punctuation, errors="surrogateescape")
        # Built, not joined or parsed: "//other/x" stays a path, and no dot or escape is touched.
        url = URL.build(
            scheme=self._url.scheme, authority=self._url.raw_authority, path=target, encoded=True
        )
        return await self._session.request(
            request.method,
            url,
            headers=headers,
            data=body,
            allow_redirects=False,
            ssl=self._tls or True,
            timeout=self._timeout,
        )

    async def _upload(
        self, request: Request, headers: CIMultiDict[str], body: AsyncIterator[bytes]
    ) -> aiohttp.ClientResponse:
        """aiohttp's timer starts after the body, and misses an origin that stops reading it."""
        loop = asyncio.get_running_loop()
        answered = False

        def allow(seconds: float | None) -> None:
            if not answered and not stall.expired():
                stall.reschedule(seconds and loop.time() + seconds)

        async def timed() -> AsyncIterator[bytes]:
            async for chunk in body:
                allow(self.timeout_s)
                yield chunk
                allow(None)

        async with asyncio.timeout(None) as stall:
            try:
                return await self._send(request, headers, timed())
            finally:
                answered = True

    def _warn(self, error: Exception) -> None:
        now = time.monotonic()
        if now - self._warned_at >= WARNING_INTERVAL_S:
            self._warned_at = now
            # Other errors quote the URL, whose query may hold a user's secret.
            cause = (
                error if isinstance(error, aiohttp.ClientConnectorError) else type(error).__name__
            )
            log(logging.WARNING, "origin failed", origin=str(self._url), error=str(cause))


def _take_body(response: aiohttp.ClientResponse) -> bytes | Stream:
    """The whole body if it came with the head, else a stream."""
    codings = members(response.headers, "Transfer-Encoding")
    if not 200 <= response.status <= 599 or codings not in ([], ["chunked"]):
        response.close()
        raise aiohttp.ClientPayloadError("a status or a transfer coding that was not asked for")
    if not response.content.is_eof():
        return _Body(response)
    with_head = response.content.read_nowait()
    response.release()
    return with_head


class _Body:
    def __init__(self, response: aiohttp.ClientResponse) -> None:
        self._response = response

    async def read(self) -> bytes:
        try:
            return await self._response.content.readany()
        except _FAILURES as error:
            raise _origin_error(error) from error

    def close(self) -> None:
        self._response.close()


def _origin_error(cause: Exception) -> OriginError:
    return OriginError(504 if isinstance(cause, TimeoutError) else 502)
