"""One client's connection: its requests in order, and how long it has kept the proxy waiting.

aiohttp parses. Its server is not used: the two tasks that it runs for each request cost more than a
whole cache hit. Here a request gets a task only if it has to wait.
"""

import asyncio
import socket
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, cast

from aiohttp import HttpVersion10, StreamReader
from aiohttp.hdrs import HOST
from aiohttp.http import HttpProcessingError, HttpRequestParser, RawRequestMessage, StreamWriter
from aiohttp.streams import EMPTY_PAYLOAD

from agent.logs import logger
from agent.proxy import sockets
from agent.proxy.batching import Batch, BatchedProtocol
from agent.proxy.counters import ProxyCounters
from agent.proxy.exchange import OriginError
from agent.proxy.gateway import Gateway
from agent.proxy.headers import members
from agent.proxy.messages import CHUNK_BYTES, Reply, Request, local_reply
from agent.proxy.upload import MalformedUpload, Upload
from agent.proxy.writing import ReplyWriter

MAX_HEAD_BYTES = 32 * 1024
MAX_PIPELINED = 32
_GOODBYE_S = 1.0
_LINGER_S = 10.0


@dataclass(slots=True)
class Service:
    """What all connections share."""

    gateway: Gateway
    writer: ReplyWriter
    counters: ProxyCounters
    batch: Batch
    connections: set["Connection"] = field(default_factory=set)
    orphans: set[asyncio.Task[Any]] = field(default_factory=set)
    """The unfinished tasks of connections that have closed."""
    draining: bool = False


class Connection(BatchedProtocol):
    _parser: HttpRequestParser
    _socket: socket.socket

    def __init__(self, service: Service, scheme: str, client: str) -> None:
        super().__init__(service.batch)
        self.task: asyncio.Task[Any] | None = None
        """What to cancel with the connection: its TLS handshake, or its request."""
        self._service, self._scheme, self._client = service, scheme, client
        self._parser = HttpRequestParser(
            self,
            self._loop,
            CHUNK_BYTES,
            payload_exception=MalformedUpload,
            auto_decompress=False,
            max_msg_queue_size=MAX_PIPELINED,
        )
        self._queue: deque[tuple[RawRequestMessage | None, StreamReader]] = deque()
        """None stands for what could not be parsed."""
        self._request: Request | None = None
        self._latest_body: StreamReader = EMPTY_PAYLOAD
        self._head_bytes = 0
        self._awaits_head = True
        self._replying = self._deaf = False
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
        self._service.connections.discard(self)
        self._service.counters.open_connections = len(self._service.connections)
        self._stop_serving()
        if self._replying and self.transport:
            # An orderly close would pass half a body off as the whole, where no length was given.
            sockets.reset_on_close(self._socket)
        super().abort()

    def close_if_idle(self, now: float) -> None:
        if self._request or self._queue or self._unparsed:
            return
        # Closing TLS waits for the client's goodbye, which an idle client may never send.
        overdue = now - self._idle_since > _GOODBYE_S
        if not self.transport or (overdue and not self._is_sending(self.transport)):
            self.abort()
        else:
            self._close()

    def _is_sending(self, transport: asyncio.Transport) -> bool:
        """A TLS transport does not count what waits in the one beneath it."""
        return transport.get_write_buffer_size() > 0 or sockets.is_sending(self._socket)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.task = None
        self.transport = cast(asyncio.Transport, transport)
        self._socket = transport.get_extra_info("socket")
        self.transport.set_write_buffer_limits(CHUNK_BYTES)

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        self.abort()
        del self._parser  # it refers back to this, and the two would wait for the collector

    def pause_writing(self) -> None:
        super().pause_writing()
        self._blocked_since = time.monotonic()

    def resume_writing(self) -> None:
        super().resume_writing()
        self._idle_since = time.monotonic()
        self._loop.call_soon(self._take_next)

    def parse(self, data: bytes) -> None:
        if self._deaf:
            return
        in_head = self._latest_body.is_eof()
        try:
            messages, upgraded, rest = self._parser.feed_data(data)
            while upgraded:  # declined, so what follows is HTTP still
                self._parser.set_upgraded(False)
                more, upgraded, rest = self._parser.feed_data(rest)
                messages = [*messages, *more]
        except HttpProcessingError:
            self._deaf = True
            self._queue.append((None, EMPTY_PAYLOAD))
            if not self._latest_body.is_eof():
                self._latest_body.set_exception(MalformedUpload())
        else:
            if messages:
                self._queue += messages
                self._head_bytes, self._latest_body = 0, messages[-1][1]
                if len(self._queue) >= MAX_PIPELINED // 2:
                    self._pause_reading_for_buffer()
            elif in_head:
                self._head_bytes += len(data)
                if self._head_bytes > MAX_HEAD_BYTES:
                    self._refuse(431)
        self._take_next()

    def _take_next(self) -> None:
        if self._request or self._paused or not self._queue:
            return
        message, body = self._queue.popleft()
        if message is None:
            self._refuse()
            return
        self._parser.message_consumed()
        service, headers, now = self._service, message.headers, time.monotonic()
        host = headers.get(HOST, service.gateway.zone).lower()  # HTTP/1.0 may send none
        request = Request(
            message.method, message.path, message.version, headers, self._scheme, host, self._client
        )
        if body is not EMPTY_PAYLOAD:
            expects = "100-continue" in members(headers, "Expect")
            invite = self._invite if expects and message.version > HttpVersion10 else None
            request.body = Upload(body, invite, self._refuse)
        reply = service.gateway.answer_now(request, now)
        last = message.should_close or service.draining or message.method == "CONNECT"
        if reply and not (last or request.body or self._queue or self._buffer_paused):
            self.write_soon(service.writer.render(reply, request, keep_alive=True))
            self._idle_since = now
            return
        self._request, self._awaits_head = request, False
        self.task = self._loop.create_task(self._serve(request, body, reply, now, last))
        if self._buffer_paused and not self._queue:
            self._resume_reading_for_buffer()
            self.data_received(b"")  # the parser holds what was past its limit

    async def _serve(
        self, request: Request, body: StreamReader, reply: Reply | None, arrived: float, last: bool
    ) -> None:
        service = self._service
        try:
            reply = reply or await service.gateway.answer_later(request, arrived)
            self._replying = True
            keep_alive = not (last or service.draining) and body.is_eof()
            if isinstance(reply.body, bytes):
                self.write_soon(service.writer.render(reply, request, keep_alive))
            else:
                self.flush()
                out = StreamWriter(self, self._loop)
                keep_alive = await service.writer.stream(out, reply, request, keep_alive)
            if request.body and not body.is_eof():
                self.flush()
                await _discard(request.body)
        except Exception as error:
            if not isinstance(error, OriginError | ConnectionError):
                logger.exception("a request failed")
            self.task = None
            self.abort()
        else:
            self._request, self.task, self._idle_since = None, None, time.monotonic()
            self._replying, self._awaits_head = False, True
            if not keep_alive:
                self._close()
            elif self._queue:
                self.flush()  # so that a client that does not read is found out first
                self._take_next()

    def _invite(self) -> None:
        if not self._replying:
            self.write_soon(b"HTTP/1.1 100 Continue\r\n\r\n")

    def _stop_serving(self) -> None:
        self._deaf = True
        self._queue.clear()
        if task := self.task:
            self.task = None
            self._service.orphans.add(task)
            task.add_done_callback(self._service.orphans.discard)
            if not (self._request and self._request.shared):
                task.cancel()

    def _close(self) -> None:
        self._stop_serving()
        self.flush()
        if self.transport and not self.transport.is_closing():
            self.transport.close()

    def _refuse(self, status: int = 400) -> None:
        self._service.counters.dropped_connections["malformed"] += 1
        if self._replying:
            self.abort()
            return
        reply = local_reply(status, "refused", "The request is malformed or too large.")
        self.write_soon(self._service.writer.render(reply, None, keep_alive=False))
        self._close()
        self._request, self._idle_since = None, time.monotonic()


async def _discard(upload: Upload) -> None:
    """Closing on an unfinished upload would send a reset, which may destroy the reply."""
    await asyncio.sleep(0)  # the task that was forwarding it has been cancelled, and lets go
    with suppress(TimeoutError, MalformedUpload):
        async with asyncio.timeout(_LINGER_S):
            async for _ in upload:
                pass
