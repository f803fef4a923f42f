"""Feeds one target, and keeps its first failure and its slowest input."""

import random
import time
import traceback

from tests.fuzz.mutate import mutate

LIMIT_MS = 5.0
_RETIMINGS = 3


class Campaign:
    def __init__(self, target_type: type, seed: int) -> None:
        self._rng = random.Random(seed)
        self.target = target_type(self._rng)
        self.inputs = 0
        self.failure: str | None = None
        self.slowest = b""
        self.slowest_ms = 0.0
        """The least of several readings, since one may include a collection or an interrupt."""
        self.longest_reading_ms = 0.0

    def step(self) -> None:
        data = mutate(self.target.valid_input(), self._rng)
        self.inputs += 1
        try:
            took_ms = _cpu_ms(self.target.feed, data)
            self.target.check(data)
        except Exception:
            self.failure = f"{traceback.format_exc()}Input {self.inputs}: {data.hex()}"
            return
        self.longest_reading_ms = max(self.longest_reading_ms, took_ms)
        if took_ms > self.slowest_ms:
            again_ms = (_cpu_ms(self.target.feed_again, data) for _ in range(_RETIMINGS))
            if (took_ms := min(took_ms, *again_ms)) > self.slowest_ms:
                self.slowest, self.slowest_ms = data, took_ms


def _cpu_ms(feed, data: bytes) -> float:
    began_ns = time.thread_time_ns()
    feed(data)
    return (time.thread_time_ns() - began_ns) / 1e6
