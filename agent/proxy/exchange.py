"""A connection to the origin, which carries one request and its response at a time.

aiohttp parses. Its ClientSession is made for a user agent: it adds, merges and re-encodes fields,
keeps cookies, follows redirects, and costs more than all the rest of a forwarded request.
"""

import asyncio
import math
import time
from collections.abc import Callable

from aiohttp import StreamReader
from aiohttp.http import HttpProcessingError, HttpResponseParser, RawResponseMessage, StreamWriter
from aiohttp.streams import EMPTY_PAYLOAD

from agent.proxy.batching import Batch, BatchedProtocol
from agent.proxy.messages import CHUNK_BYTES, Request
from agent.proxy.upload import MalformedUpload, Upload

MAX_FIELD_BYTES = 32 * 1024
IDLE_S = 4.0
"""Under the 5 s after which many servers close an idle connection, perhaps as a POST sets out."""


class InvalidResponse(OSError):
    """It says no more, since it could only quote the response, and so a user's data."""


class OriginError(Exception):
    """The origin gave no usable response. `status` is what to tell the client."""

    def __init__(self, status: int) -> None:
        self.status = status

    @classmethod
    def of(cls, cause: OSError) -> "OriginError":
        return cls(504 if isinstance(cause, TimeoutError) else 502)


class Exchange(BatchedProtocol):
    """Once begun, it is the stream of the response's body. Closing it may keep the connection."""

    _parser: HttpResponseParser | None
    _head: asyncio.Future[RawResponseMessage]

    def __init__(
        self,
        batch: Batch,
        on_idle: Callable[["Exchange"], None],
        on_lost: Callable[["Exchange"], None],
    ) -> None:
        super().__init__(batch)
        self._on_idle, self._on_lost = on_idle, on_lost
        self._content: StreamReader = EMPTY_PAYLOAD
        self._uploading: asyncio.Task[None] | None = None
        self._sent = self._head_only = False
        self._reusable = True
        self._timeout_s = 0.0
        self._deadline = self._timer_due = math.inf
        self._timer: asyncio.TimerHandle | None = None

    def begin(
        self, request: Request, head: bytes, length: int | None, timeout_s: float
    ) -> asyncio.Future[RawResponseMessage]:
        """Send the request. The result is the final head. A body of no `length` goes in chunks."""
        self._timeout_s, self._head_only = timeout_s, request.method == "HEAD"
        self._parser = HttpResponseParser(
            self,
            self._loop,
            CHUNK_BYTES,
            max_field_size=MAX_FIELD_BYTES,
            response_with_body=not self._head_only,
            read_until_eof=True,
            auto_decompress=False,
        )
        self._head, self._awaits_head = self._loop.create_future(), True
        self.write_soon(head)
        if self.transport is None:
            self._fail(ConnectionResetError())
        elif request.body is None:
            self._sent = True
            self._wait(timeout_s)
        else:
            self._sent, self._deadline = False, math.inf
            self._uploading = asyncio.create_task(self._upload(request.body, length))
        return self._head

    def whole_body(self) -> bytes | None:
        """The body, if all of it came with the head. That ends the exchange."""
        if not self._content.is_eof():
            return None
        self._parser = None
        body = self._content.read_nowait()
        self.close()
        return body

    async def read(self) -> bytes:
        self._wait(self._timeout_s)
        try:
            return await self._content.read(CHUNK_BYTES)
        except OSError as error:
            raise OriginError.of(error) from error
        finally:
            self._deadline = math.inf  # the client's pace is not the origin's fault

    def close(self) -> None:
        """Call it once: the connection may be another request's afterwards."""
        if self._uploading:
            self._uploading.cancel()
        ended = self._sent and not self._awaits_head and self._content.is_eof()
        self._parser, self._content, self._uploading = None, EMPTY_PAYLOAD, None
        self._awaits_head = False
        if ended and self._reusable and self.transport:
            self._wait(IDLE_S)
            self._on_idle(self)
        else:
            self.abort()  # an orderly close would wait for the origin to read the rest

    def abort(self) -> None:
        self._reusable, self._parser = False, None  # this close does not end a body
        self._on_lost(self)
        super().abort()

    def parse(self, data: bytes) -> None:
        if self._parser is None:
            if data:  # it would pass for the next response
                self.abort()
            return
        try:
            messages, _, _ = self._parser.feed_data(data)
        except HttpProcessingError:
            self._fail(InvalidResponse())
            return
        for message, content in messages:
            if not self._awaits_head or self._head.done():
                self._reusable = False
            elif message.code // 100 != 1 or message.code == 101:
                empty = self._head_only or message.code in (101, 204, 304)
                self._content = EMPTY_PAYLOAD if empty else content
                self._reusable = not message.should_close and message.code != 101
                self._awaits_head, self._deadline = False, math.inf
                self._head.set_result(message)
        if data and self._deadline < math.inf:
            self._wait(self._timeout_s)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if transport.get_extra_info("ssl_object"):
            # TLS would read on while this is paused, and drop what it held if the origin closed.
            transport.set_read_buffer_limits(1, 0)  # type: ignore[attr-defined]

    def eof_received(self) -> None:
        self.catch_up()
        self._reusable = False
        self._on_lost(self)

    def connection_lost(self, exc: BaseException | None) -> None:
        self.catch_up()
        while self._reading_paused:  # the parser holds what the reader had no room for
            self.resume_reading()
        if self._parser and not self._awaits_head and exc is None:
            try:
                self._parser.feed_eof()  # it ends a body that was given no length
            except HttpProcessingError:
                self._fail(InvalidResponse())
        super().connection_lost(exc)
        self._fail(ConnectionResetError())
        if self._timer:
            self._timer.cancel()

    async def _upload(self, body: Upload, length: int | None) -> None:
        writer = StreamWriter(self, self._loop)
        writer.length, writer.chunked = length, length is None
        self.flush()
        try:
            async for chunk in body:
                async with asyncio.timeout(self._timeout_s):
                    await writer.write(chunk)
            async with asyncio.timeout(self._timeout_s):
                await writer.write_eof()
        except TimeoutError as error:
            self._fail(error)
        except (OSError, MalformedUpload):
            pass  # an origin that hung up may have answered; a client's fault ends the request
        else:
            self._sent = True
        if self._awaits_head:
            self._wait(self._timeout_s)

    def _fail(self, error: OSError) -> None:
        """Tells whoever waits for the head or the body. The first failure stands."""
        if self._awaits_head and not self._head.done():
            self._head.set_exception(error)
        elif not self._content.is_eof() and not self._content.exception():
            self._content.set_exception(error)
        self.abort()

    def _wait(self, patience_s: float) -> None:
        """One timer serves many waits: it is moved when it rings early, not for each request."""
        self._deadline = deadline = time.monotonic() + patience_s
        if deadline < self._timer_due and self.transport:
            if self._timer:
                self._timer.cancel()
            self._timer, self._timer_due = self._loop.call_later(patience_s, self._ring), deadline

    def _ring(self) -> None:
        self._timer, self._timer_due = None, math.inf
        left_s = self._deadline - time.monotonic()
        if left_s <= 0.001:
            self._fail(TimeoutError())
        elif left_s < math.inf:
            self._wait(left_s)
