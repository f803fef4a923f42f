"""Bodies on their way out of the store and into it."""

import asyncio
import math
from collections.abc import Callable
from typing import Literal

from agent.proxy.cache.entry import Body
from agent.proxy.cache.store import Store
from agent.proxy.messages import CHUNK_BYTES, OriginError, Stream

Outcome = Literal["whole", "too large", "cut"]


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


class Fill:
    """Fills a body at the origin's pace, while any number of clients follow at their own.

    If the body proves too large to store, the rest passes one piece at a time, at the pace of the
    slowest of those who follow by then. With no follower for `patience_s`, the fill is given up.
    """

    def __init__(
        self,
        store: Store,
        body: Body,
        source: Stream,
        length: int | None,
        patience_s: float,
        report: Callable[[Outcome], None],
    ) -> None:
        self.length = length
        self._store, self._body, self._source = store, body, source
        self._patience_s, self._report = patience_s, report
        self._followers: set[_Follower] = set()
        self._changed = asyncio.Event()
        self._outcome: Outcome | None = None
        self._ended = False
        self._passing = b""
        """The latest piece beyond those that the body holds."""
        self._received = 0
        self._giving_up: asyncio.TimerHandle | None = None
        store.hold(body)
        body.arrival = self
        self.task = asyncio.create_task(self._run())
        self.task.add_done_callback(self._finish)
        self._give_up_if_deserted()

    def follow(self, span: range | None) -> Stream:
        follower = _Follower(self, span.start if span else 0, span.stop if span else None)
        self._followers.add(follower)
        self._store.hold(self._body)
        if self._giving_up:
            self._giving_up.cancel()
        return follower

    async def read_for(self, follower: "_Follower") -> bytes:
        while follower.position >= self._received:
            if self._ended:
                return b""
            if self.task.done():
                raise OriginError(502)
            await self._changed.wait()
        start, data = follower.position, self._body.data
        if start >= len(data):
            start, data = start - (self._received - len(self._passing)), self._passing
        piece = bytes(data[start : start + follower.wanted_bytes])
        follower.position += len(piece)
        if self._passing:
            self._announce()
        return piece

    def leave(self, follower: "_Follower") -> None:
        self._followers.remove(follower)
        self._store.release(self._body)
        self._announce()
        self._give_up_if_deserted()

    async def _run(self) -> None:
        try:
            while piece := await self._source.read():
                self._received += len(piece)
                if self._passing or not self._store.extend(self._body, piece):
                    self._passing = piece
                    self._conclude("too large")
                self._announce()
                while self._passing and any(f.position < self._received for f in self._followers):
                    await self._changed.wait()
                if self._passing and not self._followers:
                    return
        except OriginError:
            return
        self._ended = True
        if not self._passing:
            self._body.data = bytes(self._body.data)  # without its spare room, and shared by hits
            self._body.arrival = None
            self._conclude("whole")

    def _finish(self, _: object) -> None:
        self._conclude("cut")
        self._body.arrival = None
        self._source.close()
        self._store.release(self._body)
        if self._giving_up:
            self._giving_up.cancel()
        self._announce()

    def _conclude(self, outcome: Outcome) -> None:
        if self._outcome is None:
            self._outcome = outcome
            self._report(outcome)

    def _announce(self) -> None:
        self._changed.set()
        self._changed.clear()

    def _give_up_if_deserted(self) -> None:
        patience_s = 0 if self._passing else self._patience_s
        if not self._followers and not self.task.done() and patience_s < math.inf:
            self._giving_up = asyncio.get_running_loop().call_later(patience_s, self._give_up)

    def _give_up(self) -> None:
        self._conclude("cut")  # now, so that nobody joins a fill that is about to end
        self.task.cancel()


class _Follower:
    def __init__(self, fill: Fill, position: int, stop: int | None) -> None:
        self.position = position
        self._fill, self._stop = fill, stop

    @property
    def wanted_bytes(self) -> int:
        return CHUNK_BYTES if self._stop is None else min(CHUNK_BYTES, self._stop - self.position)

    async def read(self) -> bytes:
        return await self._fill.read_for(self) if self.wanted_bytes else b""

    def close(self) -> None:
        self._fill.leave(self)
