"""Timeouts for many short waits. A timer for each would cost as much as the wait itself."""

import asyncio
import time
from typing import Any

_SWEEP_S = 0.05


class Deadlines:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._watched: list[tuple[float, asyncio.Future[Any]]] = []

    def future(self, timeout_s: float) -> asyncio.Future[Any]:
        """It fails with TimeoutError, a little late, unless it is done in time."""
        if not self._watched:
            self._loop.call_later(_SWEEP_S, self._sweep)
        future = self._loop.create_future()
        self._watched.append((time.monotonic() + timeout_s, future))
        return future

    def _sweep(self) -> None:
        now = time.monotonic()
        self._watched = [each for each in self._watched if not each[1].done()]
        for deadline, future in self._watched:
            if deadline <= now:
                future.set_exception(TimeoutError("no reply in time"))
        if self._watched:
            self._loop.call_later(_SWEEP_S, self._sweep)
