"""A lean HTTP/1.1 client for the emulator and the synthetic users.

Every request of a testbed is sent twice, by its user and by the emulator, on the same cores as
the nodes under test. A full client would spend more CPU on it than the node does.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import cast

import httptools

from agent.schema import HostPort

MAX_MESSAGE_BYTES = 16 * 2**20
_MAX_IDLE_PER_SERVER = 256
_PER_CONNECTION = frozenset(
    [b"connection", b"keep-alive", b"transfer-encoding", b"content-length", b"expect", b"upgrade"]
)


@dataclass(slots=True)
class Message:
    headers: list[tuple[bytes, bytes]] = field(default_factory=list)
    body: bytearray = field(default_factory=bytearray)

    def header(self, lower_name: bytes) -> bytes | None:
        return next((value for name, value in self.headers if name.lower() == lower_name), None)

    def end_to_end_headers(self) -> list[tuple[bytes, bytes]]:
        return [header for header in self.headers if header[0].lower() not in _PER_CONNECTION]


@dataclass(slots=True)
class Reply(Message):
    status: int = 0


def encode_request(
    method: str, target: str, headers: Iterable[tuple[bytes, bytes]], body: bytes = b""
) -> bytes:
    start = f"{method} {target} HTTP/1.1".encode(errors="surrogateescape")
    length = [b"Content-Length: %d" % len(body)] if body else []
    return b"\r\n".join([start, *(b"%b: %b" % header for header in headers), *length, b"", body])


class _Connection(asyncio.Protocol):
    """Carries one exchange at a time. The `on_` methods are the parser's callbacks."""

    transport: asyncio.Transport

    def __init__(self) -> None:
        self.received_bytes = 0
        self._parser = httptools.HttpResponseParser(self)
        self._reply = Reply()
        self._head_only = False
        self._done: asyncio.Future[Reply] | None = None

    def send(self, request: bytes) -> asyncio.Future[Reply]:
        self.received_bytes = 0
        self._head_only = request.startswith(b"HEAD ")
        self._done = asyncio.get_running_loop().create_future()
        self.transport.write(request)
        return self._done

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.fail(ConnectionResetError("closed before the reply was complete"))

    def data_received(self, data: bytes) -> None:
        self.received_bytes += len(data)
        if self.received_bytes > MAX_MESSAGE_BYTES:
            self.fail(OSError(f"a reply may have {MAX_MESSAGE_BYTES} bytes at most"))
            return
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            self.fail(OSError(f"not HTTP: {error}"))

    def fail(self, error: OSError) -> None:
        self.transport.close()
        if self._done is not None and not self._done.done():
            self._done.set_exception(error)

    def on_message_begin(self) -> None:
        self._reply = Reply()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._reply.headers.append((name, value))

    def on_headers_complete(self) -> None:
        self._reply.status = self._parser.get_status_code()
        if self._head_only:  # the parser would wait for the body that the headers describe
            self.on_message_complete()

    def on_body(self, body: bytes) -> None:
        self._reply.body += body

    def on_message_complete(self) -> None:
        if self._reply.status < 200:
            return
        if self._done is not None and not self._done.done():
            self._done.set_result(self._reply)
        if self._head_only or not self._parser.should_keep_alive():
            self.transport.close()


class HttpPool:
    """Keeps connections open between requests. Every failure is an OSError."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._idle: defaultdict[HostPort, list[_Connection]] = defaultdict(list)

    async def exchange(self, server: HostPort, request: bytes) -> Reply:
        idle = self._idle[server]
        while idle:
            connection = idle.pop()
            if connection.transport.is_closing():
                continue
            try:
                return await self._use(connection, server, request)
            except ConnectionResetError:
                # The server may have closed an idle connection just as we wrote to it.
                if connection.received_bytes or not request.startswith((b"GET ", b"HEAD ")):
                    raise
                break
        async with asyncio.timeout(self._timeout_s):
            _, connection = await asyncio.get_running_loop().create_connection(_Connection, *server)
        return await self._use(connection, server, request)

    async def _use(self, connection: _Connection, server: HostPort, request: bytes) -> Reply:
        timer = asyncio.get_running_loop().call_later(
            self._timeout_s, connection.fail, TimeoutError("no reply in time")
        )
        try:
            reply = await connection.send(request)
        except asyncio.CancelledError:
            connection.transport.close()
            raise
        finally:
            timer.cancel()
        if len(self._idle[server]) < _MAX_IDLE_PER_SERVER:
            self._idle[server].append(connection)
        else:
            connection.transport.close()
        return reply

    def forget(self, server: HostPort) -> None:
        for connection in self._idle.pop(server, []):
            connection.transport.close()

    def close(self) -> None:
        for server in list(self._idle):
            self.forget(server)
