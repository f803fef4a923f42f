"""A request's body, read as fast as the origin takes it."""

import time
from collections.abc import Callable

from aiohttp import StreamReader

STEP_BYTES = 8 * 1024
"""How much counts as progress. A byte now and then does not."""


class Upload:
    def __init__(self, content: StreamReader, invite: Callable[[], None] | None) -> None:
        self.invite = invite
        """Tells a client that sent `Expect: 100-continue` to go on. None for other clients."""
        self.waiting_since: float | None = None
        """Set while a piece is awaited, and backdated by the earlier waits within this step."""
        self._content = content
        self._step_waited_s = 0.0
        self._step_bytes = 0

    @property
    def has_arrived(self) -> bool:
        return self._content.is_eof()

    async def read(self) -> bytes:
        """The next piece, or nothing at the end."""
        since = self.waiting_since = time.monotonic() - self._step_waited_s
        try:
            piece = await self._content.readany()
        finally:
            self.waiting_since = None
        self._step_waited_s = time.monotonic() - since
        self._step_bytes += len(piece)
        if self._step_bytes >= STEP_BYTES:
            self._step_waited_s, self._step_bytes = 0.0, 0
        return piece
