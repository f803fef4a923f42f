"""One client's connection: its requests, and how long it has kept the proxy waiting."""

import asyncio
import socket
import struct
import time
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

from aiohttp import HttpVersion11, StreamReader, web
from aiohttp.hdrs import HOST
from aiohttp.http import RawRequestMessage
from aiohttp.streams import EMPTY_PAYLOAD

from agent.proxy.counters import ProxyCounters
from agent.proxy.exchange import OriginError
from agent.proxy.gateway import Gateway
from agent.proxy.messages import CHUNK_BYTES, Request, local_reply
from agent.proxy.upload import MALFORMED, Upload
from agent.proxy.writing import ReplyWriter, Written

MAX_HEAD_BYTES = 32 * 1024
_NEVER_S = 1e8
_GOODBYE_S = 1.0


async def _handle(request: web.BaseRequest) -> web.StreamResponse:
    return await cast(Connection, request.protocol).serve(request)


@dataclass(slots=True)
class Service:
    """What all connections share."""

    gateway: Gateway
    writer: ReplyWriter
    counters: ProxyCounters
    http: web.Server = field(default_factory=lambda: web.Server(_handle))
    connections: set["Connection"] = field(default_factory=set)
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
        self.task: asyncio.Task[Any] | None = None
        """What to cancel with the connection: its TLS handshake, or its request."""
        self._service, self._scheme, self._client = service, scheme, client
        self._socket: asyncio.Transport | None = None  # aiohttp forgets it while it is closing
        self._request: Request | None = None
        self._latest_body: StreamReader = EMPTY_PAYLOAD
        self._head_bytes = 0
        self._replying = False
        self._idle_since = self._blocked_since = time.monotonic()
        service.connections.add(self)
        service.counters.open_connections += 1

    @property
    def waiting_since(self) -> float | None:
        """Since when the client has owed a request, more of its upload, or room for the reply."""
        if self._request is None:
            return self._idle_since
        if self.writing_paused:
            return self._blocked_since
        upload = self._request.body
        return upload.waiting_since if upload else None

    def abort(self) -> None:
        """Close at once, and drop whatever has not been sent."""
        self._service.connections.discard(self)
        self._service.counters.open_connections = len(self._service.connections)
        self._cancel_task()
        if self._socket:
            self._socket.abort()

    def _cancel_task(self) -> None:
        if self.task and not (self._request and self._request.shared):
            self.task.cancel()

    def close_if_idle(self, now: float) -> None:
        if self._request or self._messages:
            return
        # Closing TLS waits for the client's goodbye, which an idle client may never send.
        overdue = now - self._idle_since > _GOODBYE_S
        if not self._socket or (overdue and not self._socket.get_write_buffer_size()):
            self.abort()
        elif not self._socket.is_closing():
            self._socket.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        self.task = None
        self._socket = cast(asyncio.Transport, transport)
        self._socket.set_write_buffer_limits(CHUNK_BYTES)

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        self._socket = None
        self.abort()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._blocked_since = time.monotonic()

    def data_received(self, data: bytes) -> None:
        """Parse as aiohttp does, but wake its task only for a request that has to wait.

        That task, and the one it starts per request, cost more than a whole cache hit. This relies
        on aiohttp's `_waiter`, `_messages` and `_parser`, hence the upper bound on its version.
        """
        messages, queued, in_head = self._messages, len(self._messages), self._latest_body.is_eof()
        waiter, self._waiter = self._waiter, None
        super().data_received(data)
        self._waiter = waiter
        if len(messages) == queued:
            self._head_bytes += len(data) if in_head else 0
            if self._head_bytes > MAX_HEAD_BYTES and self.transport:
                self._refuse(431)
            return
        message, body = messages[-1]
        valid = isinstance(message, RawRequestMessage)
        if not valid and not self._latest_body.is_eof():
            self._latest_body.set_exception(web.RequestPayloadError())
        self._head_bytes, self._latest_body = 0, body
        if waiter is None or waiter.done():
            return
        alone = valid and len(messages) == 1 and body is EMPTY_PAYLOAD
        if alone and self._answer_now(message):  # type: ignore[arg-type]
            messages.clear()
            self._parser.message_consumed()  # type: ignore[union-attr]
        else:
            waiter.set_result(None)

    def _answer_now(self, message: RawRequestMessage) -> bool:
        service, transport = self._service, self.transport
        if message.should_close or message.upgrade or service.draining or self.writing_paused:
            return False
        now = time.monotonic()
        reply = service.gateway.answer_now(self._read(message, message.path), now)
        if reply is None or transport is None:
            return False
        transport.write(service.writer.render(reply, message.method, message.version, True))
        self._idle_since = now
        return True

    def _read(self, head: RawRequestMessage | web.BaseRequest, target: str) -> Request:
        headers = head.headers
        host = headers.get(HOST, self._service.gateway.zone).lower()  # HTTP/1.0 may send none
        return Request(head.method, target, head.version, headers, self._scheme, host, self._client)

    async def serve(self, incoming: web.BaseRequest) -> web.StreamResponse:
        service = self._service
        if self._socket is None:  # lost while the request was on its way here
            return Written(keep_alive=False)
        request = self._request = self._read(incoming, incoming.raw_path)
        self.task = asyncio.current_task()
        if incoming.body_exists:
            request.body = Upload(incoming, self._refuse)
        try:
            reply = await service.gateway.answer(request)
            self._replying = True
            keep_alive = incoming.keep_alive and incoming.content.is_eof() and not service.draining
            return Written(await service.writer.send(incoming, reply, keep_alive))
        except OriginError:
            self._reset()
            return Written(keep_alive=False)
        except ConnectionError:
            return Written(keep_alive=False)
        finally:
            self._request, self.task, self._idle_since = None, None, time.monotonic()
            self._replying = False

    def _reset(self) -> None:
        """An orderly close would pass half a body off as the whole, where no length was given."""
        if self._socket:
            with suppress(OSError):
                raw = self._socket.get_extra_info("socket")
                raw.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            self._socket.abort()

    def _refuse(self, status: int = 400) -> None:
        self._service.counters.dropped_connections["malformed"] += 1
        if self.transport and not self._replying:
            reply = local_reply(status, "refused", "The request is malformed or too large.")
            self.transport.write(self._service.writer.render(reply, "GET", HttpVersion11, False))
        self.force_close()
        self._cancel_task()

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
        self._refuse()
        return Written(keep_alive=False)

    def log_exception(self, *args: Any, **kw: Any) -> None:
        if not isinstance(kw.get("exc_info"), MALFORMED):
            super().log_exception(*args, **kw)
