"""One client's connection: aiohttp reads the requests, and this writes the replies.

Replies are written here because aiohttp's responses add fields of their own, drop header bytes
that are not UTF-8, and render a stored head anew for each hit.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any, cast

from aiohttp import HttpVersion10, StreamReader, web
from aiohttp.http import HttpProcessingError, RawRequestMessage
from aiohttp.streams import EMPTY_PAYLOAD

from agent.proxy.counters import ProxyCounters
from agent.proxy.gateway import Gateway
from agent.proxy.headers import members
from agent.proxy.messages import CHUNK_BYTES, Reply, Request, Stream, local_reply
from agent.proxy.origin import OriginError

MAX_HEAD_BYTES = 32 * 1024
UPLOAD_STEP_BYTES = 8 * 1024
"""How much of an upload counts as progress. A byte now and then does not."""
_NEVER_S = 1e8


@dataclass(slots=True)
class Service:
    """What all connections share."""

    http: web.Server
    gateway: Gateway
    counters: ProxyCounters
    connections: set["Connection"]
    draining: bool = False


class Connection(web.RequestHandler):
    def __init__(self, service: Service, scheme: str, client: str) -> None:
        super().__init__(
            service.http,
            loop=asyncio.get_running_loop(),
            access_log=None,  # type: ignore[arg-type]
            auto_decompress=False,
            read_bufsize=CHUNK_BYTES,
            keepalive_timeout=_NEVER_S,  # `waiting_since` covers this wait with all the others
        )
        self.waiting_since: float | None = time.monotonic()
        """Since when the next step has been the client's. None while it is ours."""
        self.task: asyncio.Task[Any] | None = None
        """What to cancel with the connection: its TLS handshake, or its request."""
        self._service, self._scheme, self._client = service, scheme, client
        name = service.gateway.name
        member = name if name[0].isalpha() else f'"{name}"'
        self._signature = f"Via: 1.1 {name}\r\nCache-Status: {member}; "
        self._socket: asyncio.Transport | None = None
        self._request: Request | None = None
        self._latest_body: StreamReader = EMPTY_PAYLOAD
        self._head_bytes = 0

    @property
    def is_idle(self) -> bool:
        return self._request is None and not self._messages

    def abort(self) -> None:
        """Close at once, with whatever has not been sent."""
        self._service.connections.discard(self)
        self._service.counters.open_connections = len(self._service.connections)
        if self.task and not (self._request and self._request.shared):
            self.task.cancel()
        if self._socket:
            self._socket.abort()

    def close_when_sent(self) -> None:
        # Closing TLS waits for the client's goodbye, which an idle one may never send.
        if self._socket and self._socket.get_write_buffer_size():
            self._socket.close()
        else:
            self.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.task = None
        self._socket = cast(asyncio.Transport, transport)
        self._socket.set_write_buffer_limits(CHUNK_BYTES)

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        self._socket = None
        self.abort()

    def data_received(self, data: bytes) -> None:
        """Parse as aiohttp does, but wake its task only for a request that has to wait.

        That task, and the one it starts per request, cost more than a whole cache hit. This method
        relies on aiohttp's `_waiter`, `_messages` and `_parser`, hence the bound on its version.
        """
        messages, queued, in_head = self._messages, len(self._messages), self._latest_body.is_eof()
        waiter, self._waiter = self._waiter, None
        super().data_received(data)
        self._waiter = waiter
        if len(messages) == queued:
            self._head_bytes += len(data) if in_head else 0
            if self._head_bytes > MAX_HEAD_BYTES:
                self._service.counters.dropped_connections["malformed"] += 1
                self.abort()
            return
        message, body = messages[-1]
        if not isinstance(message, RawRequestMessage) and not self._latest_body.is_eof():
            self._latest_body.set_exception(web.RequestPayloadError())
        self._head_bytes, self._latest_body = 0, body
        if waiter is None or waiter.done():
            return
        alone = len(messages) == 1 and body is EMPTY_PAYLOAD
        if alone and isinstance(message, RawRequestMessage) and self._answer_now(message):
            messages.clear()
            self._parser.message_consumed()  # type: ignore[union-attr]
        else:
            waiter.set_result(None)

    def _answer_now(self, message: RawRequestMessage) -> bool:
        if message.should_close or message.upgrade or self.writing_paused or not self.transport:
            return False
        now, request = time.monotonic(), self._read(message, message.path)
        reply = None if self._service.draining else self._service.gateway.answer_now(request, now)
        if reply is None:
            return False
        head = self._render(reply, request.version == HttpVersion10, keep_alive=True)
        self.transport.write(head if request.method == "HEAD" else head + cast(bytes, reply.body))
        self.waiting_since = now
        return True

    def _read(self, message: RawRequestMessage | web.BaseRequest, target: str) -> Request:
        headers = message.headers
        host = headers.get("Host")
        if host is None:  # HTTP/1.0
            host = self._service.gateway.zone
        return Request(
            message.method,
            target,
            message.version,
            headers,
            self._scheme,
            host.lower(),
            self._client,
        )

    def _render(self, reply: Reply, old_client: bool, *, keep_alive: bool) -> bytes:
        if not keep_alive:
            connection = "Connection: close\r\n"
        else:
            connection = "Connection: keep-alive\r\n" if old_client else ""
        head = f"{reply.head}{self._signature}{reply.cache_status}\r\n{connection}\r\n"
        return head.encode("utf-8", "surrogateescape")

    async def serve(self, incoming: web.BaseRequest) -> web.StreamResponse:
        request = self._request = self._read(incoming, incoming.raw_path)
        self.task, self.waiting_since = asyncio.current_task(), None
        if incoming.body_exists:
            request.body = self._receive(incoming, request)
        try:
            reply = await self._service.gateway.answer(request)
            try:
                return _Sent(await self._send(incoming, reply))
            finally:
                if not isinstance(reply.body, bytes):
                    reply.body.close()
        except (ConnectionError, OriginError):
            # A clean end would pass half a body off as the whole.
            self.task = None
            self.abort()
            return _Sent(keep_alive=False)
        finally:
            self._request, self.task, self.waiting_since = None, None, time.monotonic()

    async def _receive(self, incoming: web.BaseRequest, request: Request) -> AsyncIterator[bytes]:
        """The request's body. Only the time spent waiting for it counts against the client."""
        expects = "100-continue" in members(incoming.headers, "Expect")
        if expects and incoming.version > HttpVersion10:
            await incoming.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        waited_s, received = 0.0, 0
        while True:
            since = self.waiting_since = time.monotonic() - waited_s
            try:
                chunk = await incoming.content.readany()
            except (web.RequestPayloadError, HttpProcessingError):
                self._refuse_malformed()
                self.abort()
                raise
            if self._request is request and not self.writing_paused:
                self.waiting_since = None
            if not chunk:
                return
            waited_s, received = time.monotonic() - since, received + len(chunk)
            if received >= UPLOAD_STEP_BYTES:
                waited_s, received = 0.0, 0
            yield chunk

    async def _send(self, incoming: web.BaseRequest, reply: Reply) -> bool:
        """Returns whether the connection can carry another request."""
        writer, old_client = incoming.writer, incoming.version <= HttpVersion10
        body: bytes | Stream = b"" if incoming.method == "HEAD" else reply.body
        open_ended = not reply.delimited and not isinstance(body, bytes)
        keep_alive = (
            incoming.keep_alive
            and incoming.content.is_eof()
            and not self._service.draining
            and not (open_ended and old_client)
        )
        if open_ended and not old_client:
            reply.head += "Transfer-Encoding: chunked\r\n"
        head = self._render(reply, old_client, keep_alive=keep_alive)
        if isinstance(body, bytes):
            await self._write(incoming, head + body)
            return keep_alive
        await self._write(incoming, head)
        if open_ended and not old_client:
            writer.enable_chunking()
        while chunk := await body.read():
            await self._write(incoming, chunk)
        await writer.write_eof()
        return keep_alive and not self._service.draining

    async def _write(self, incoming: web.BaseRequest, data: bytes) -> None:
        before, self.waiting_since = self.waiting_since, time.monotonic()
        await incoming.writer.write(data)
        await incoming.writer.drain()
        self.waiting_since = None if incoming.content.is_eof() else before

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """A malformed request is counted. Only a fault of ours is worth a traceback."""
        if status != 400:
            return super().handle_error(request, status, exc, message)
        self._refuse_malformed()
        return _Sent(keep_alive=False)

    def log_exception(self, *args: Any, **kw: Any) -> None:
        if not isinstance(kw.get("exc_info"), web.RequestPayloadError | HttpProcessingError):
            super().log_exception(*args, **kw)

    def _refuse_malformed(self) -> None:
        self._service.counters.dropped_connections["malformed"] += 1
        if self.transport:
            reply = local_reply(400, "refused", "The request is not valid HTTP.")
            head = self._render(reply, old_client=False, keep_alive=False)
            self.transport.write(head + cast(bytes, reply.body))


async def handle(request: web.BaseRequest) -> web.StreamResponse:
    return await cast(Connection, request.protocol).serve(request)


class _Sent(web.StreamResponse):
    """Tells aiohttp that the reply has been written."""

    def __init__(self, keep_alive: bool) -> None:
        super().__init__()
        self._reusable = keep_alive

    @property
    def keep_alive(self) -> bool:
        return self._reusable

    async def prepare(self, request: web.BaseRequest) -> None:
        pass

    async def write_eof(self, data: bytes = b"") -> None:
        pass
