"""A request's body, read as fast as the origin takes it."""

import time
from collections.abc import Callable
from typing import Self

from aiohttp import StreamReader

STEP_BYTES = 8 * 1024
"""How much counts as progress. A byte now and then does not."""


class MalformedUpload(Exception):
    """The client's mistake."""


class Upload:
    def __init__(
        self,
        content: StreamReader,
        invite: Callable[[], None] | None,
        on_malformed: Callable[[], None],
    ) -> None:
        """`invite` is for a client that sends nothing until it is told to."""
        self.waiting_since: float | None = None
        """Set while a piece is awaited, and backdated by the earlier waits within this step."""
        self._content, self._invite, self._on_malformed = content, invite, on_malformed
        self._step_waited_s = 0.0
        self._step_bytes = 0

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> bytes:
        if invite := self._invite:
            self._invite = None
            invite()
        since = self.waiting_since = time.monotonic() - self._step_waited_s
        try:
            chunk = await self._content.readany()
        except MalformedUpload:
            self._on_malformed()
            raise
        except RuntimeError as error:  # aiohttp's word for a connection that has gone
            raise ConnectionResetError from error
        finally:
            self.waiting_since = None
        if not chunk:
            raise StopAsyncIteration
        self._step_waited_s = time.monotonic() - since
        self._step_bytes += len(chunk)
        if self._step_bytes >= STEP_BYTES:
            self._step_waited_s, self._step_bytes = 0.0, 0
        return chunk
