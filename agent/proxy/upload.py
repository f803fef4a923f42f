"""A request's body, read as fast as the origin takes it."""

import time
from collections.abc import Callable
from typing import Self

from aiohttp import HttpVersion10, web
from aiohttp.http import HttpProcessingError

from agent.proxy.headers import members

STEP_BYTES = 8 * 1024
"""How much counts as progress. A byte now and then does not."""
MALFORMED = (web.RequestPayloadError, HttpProcessingError)


class Upload:
    def __init__(self, request: web.BaseRequest, on_malformed: Callable[[], None]) -> None:
        self.waiting_since: float | None = None
        """Set while a piece is awaited, and backdated by the earlier waits within this step."""
        self._request = request
        self._on_malformed = on_malformed
        expects = "100-continue" in members(request.headers, "Expect")
        self._must_invite = expects and request.version > HttpVersion10
        self._step_waited_s = 0.0
        self._step_bytes = 0

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if self._must_invite and not self._request.writer.output_size:
            await self._request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        since = self.waiting_since = time.monotonic() - self._step_waited_s
        try:
            chunk = await self._request.content.readany()
        except MALFORMED:
            self._on_malformed()
            raise
        finally:
            self.waiting_since = None
        if not chunk:
            raise StopAsyncIteration
        self._step_waited_s = time.monotonic() - since
        self._step_bytes += len(chunk)
        if self._step_bytes >= STEP_BYTES:
            self._step_waited_s, self._step_bytes = 0.0, 0
        return chunk
