"""The proxies' queues, a round at a time.

Each is the fluid model of a single-server queue, dQ/dt = λ − T·Q/(1 + Q). It settles at the mean
length of the true queue, and fills and drains at the true rate under overload. It takes the
arrival rate and not the round's count, because the formula already holds the chance of arrivals.
"""

import numpy as np

from agent.proxy.admission import SMALLEST_LIMIT
from anycast_emulator.scenario.problem import Array


class Queues:
    def __init__(self, service_ms: Array, queue_s: float) -> None:
        self._service_ms = service_ms
        self._queue_s = queue_s
        self._length = np.zeros_like(service_ms)

    def serve(self, load_rps: Array, capacity_rps: Array, round_s: float) -> tuple[Array, Array]:
        """The share of each proxy's arrivals that it sheds, and the latency of the others in ms."""
        bound = np.maximum(SMALLEST_LIMIT, capacity_rps * self._queue_s)
        offered, service = load_rps * round_s, capacity_rps * round_s
        # A queue that is short on average is still full now and then.
        busy = self._length / (1 + self._length)
        full = (1 - busy) * busy**bound / (1 - busy ** (bound + 1))
        work = self._length + offered * (1 - full)
        # One implicit step: the positive root of Q² + (1 + service − work)·Q − work = 0.
        b = 1 + service - work
        root = np.sqrt(b * b + 4 * work)
        length = np.where(b > 0, 2 * work / (np.abs(b) + root), (root - b) / 2)
        overflow = np.where(length > bound, work - bound - service * bound / (1 + bound), 0)
        self._length = np.minimum(length, bound)
        shed = np.divide(overflow, offered, out=np.zeros_like(offered), where=offered > 0)
        return np.clip(shed + full, 0, 1), self._service_ms * (1 + self._length)
