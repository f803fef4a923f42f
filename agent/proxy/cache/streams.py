"""Bodies on their way out of the store and into it."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from agent.proxy.cache.entry import Body
from agent.proxy.cache.store import Store
from agent.proxy.exchange import OriginError
from agent.proxy.messages import CHUNK_BYTES, Stream


class StoredStream:
    """Part of a stored body. It stays readable, and counted, if its entry is evicted."""

    def __init__(self, store: Store, body: Body, span: range) -> None:
        self._store, self._body, self._span = store, body, span
        store.hold(body)

    async def read(self) -> bytes:
        piece, self._span = self._span[:CHUNK_BYTES], self._span[CHUNK_BYTES:]
        return bytes(self._body.data[piece.start : piece.stop])

    def close(self) -> None:
        self._store.release(self._body)


class Download:
    """Fills a body at the origin's pace, while the client that asked follows at its own.

    If the body proves too large to store, the client reads the rest straight from the origin.
    A `shared` download goes on when that client leaves.
    """

    def __init__(
        self, store: Store, body: Body, source: Stream, keep: Callable[[], None], *, shared: bool
    ) -> None:
        self._store, self._body, self._source, self._shared = store, body, source, shared
        self._position = 0
        self._overflow = b""
        self._progress = asyncio.Event()
        store.hold(body)
        self.task = asyncio.create_task(self._fill(keep))
        self.task.add_done_callback(lambda _: self._progress.set())

    async def _fill(self, keep: Callable[[], None]) -> None:
        with suppress(OriginError):  # the source raises it again when the client gets that far
            while chunk := await self._source.read():
                if not self._store.extend(self._body, chunk):
                    self._overflow = chunk
                    return
                self._progress.set()
            self._body.data = bytes(self._body.data)  # without its spare room, and shared by hits
            keep()

    async def read(self) -> bytes:
        while self._position == len(self._body.data) and not self.task.done():
            self._progress.clear()
            await self._progress.wait()
        data = self._body.data
        if self._position < len(data):
            chunk = bytes(data[self._position : self._position + CHUNK_BYTES])
            self._position += len(chunk)
            return chunk
        chunk, self._overflow = self._overflow, b""
        return chunk or await self._source.read()

    def close(self) -> None:
        if not self._shared:
            self.task.cancel()
        self.task.add_done_callback(self._release)

    def _release(self, _: object) -> None:
        self._source.close()
        self._store.release(self._body)
