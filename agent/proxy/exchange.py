"""One request and its response, on a connection from aiohttp's pool.

A ClientSession is made for a user agent. It adds, merges and re-encodes fields, keeps cookies,
follows redirects, and costs more than all the rest of a forwarded request.
"""

import asyncio

from aiohttp import ClientError, StreamReader
from aiohttp.client_proto import ResponseHandler
from aiohttp.connector import Connection
from aiohttp.http import HttpProcessingError, RawResponseMessage, StreamWriter

from agent.proxy.messages import CHUNK_BYTES, Request
from agent.proxy.upload import MALFORMED, Upload

MAX_FIELD_BYTES = 32 * 1024
FAILURES = (ClientError, HttpProcessingError, OSError)


class OriginError(Exception):
    """The origin gave no usable response. `status` is what to tell the client."""

    def __init__(self, status: int) -> None:
        self.status = status

    @classmethod
    def of(cls, cause: Exception) -> "OriginError":
        return cls(504 if isinstance(cause, TimeoutError) else 502)


class Exchange:
    """Once begun, it is the stream of the response's body."""

    _content: StreamReader

    def __init__(self, connection: Connection, protocol: ResponseHandler, timeout_s: float) -> None:
        self._connection, self._protocol, self._timeout_s = connection, protocol, timeout_s
        self._uploading: asyncio.Task[None] | None = None
        self._sent = self._answered = False

    async def begin(self, request: Request, head: bytes, length: int | None) -> RawResponseMessage:
        """Send the request and wait for the final head. A body of no `length` goes in chunks."""
        protocol = self._protocol
        protocol.set_response_params(
            skip_payload=request.method == "HEAD",
            read_until_eof=True,
            auto_decompress=False,
            read_timeout=self._timeout_s,
            read_bufsize=CHUNK_BYTES,
            max_field_size=MAX_FIELD_BYTES,
        )
        if protocol.transport:  # else the read below tells why not
            protocol.transport.write(head)
        if request.body is None:
            self._sent = True
        else:
            self._uploading = asyncio.create_task(self._upload(request.body, length))
        while True:
            if self._sent:
                protocol.start_timeout()
            message, self._content = await protocol.read()
            if message.code // 100 != 1 or message.code == 101:
                self._answered = True
                return message

    async def _upload(self, body: Upload, length: int | None) -> None:
        writer = StreamWriter(self._protocol, asyncio.get_running_loop())
        writer.length, writer.chunked = length, length is None
        try:
            async for chunk in body:
                async with asyncio.timeout(self._timeout_s):
                    await writer.write(chunk)
            async with asyncio.timeout(self._timeout_s):
                await writer.write_eof()
        except TimeoutError as error:
            self._protocol.set_exception(error)
        except (OSError, *MALFORMED):
            pass  # an origin that hung up may have answered; a client's fault ends the request
        else:
            self._sent = True
        if not self._answered:
            self._protocol.start_timeout()

    def whole_body(self) -> bytes | None:
        """The body, if all of it came with the head. That ends the exchange."""
        if not self._content.is_eof():
            return None
        body = self._content.read_nowait()
        self.close()
        return body

    async def read(self) -> bytes:
        try:
            return await self._content.read(CHUNK_BYTES)
        except FAILURES as error:
            raise OriginError.of(error) from error

    def close(self) -> None:
        if self._uploading:
            self._uploading.cancel()
        if self._sent and self._answered and self._content.is_eof():
            self._connection.release()
        else:
            self._protocol.abort()  # an orderly close would wait for the origin to read the rest
            self._connection.close()
