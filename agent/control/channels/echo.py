"""Price echo: a few users report the price at the proxy where they land. It needs no matrix.

A sampled user fetches a probe from the edge. The proxy redirects it to a name that holds the
proxy's price, and the lookup of that name arrives at the user's own DNS node. That node learns
its row of C from who answers, and β is the mean of their latest prices over the row.

Loss removes samples and biases nothing. Probes always go to the edge, so it works at x = 0.
"""

import hashlib
import math

from agent.control.channels.base import Channel
from agent.control.channels.row import LearnedRow
from agent.control.context import Context
from agent.control.tokens import SUBJECT_BYTES

USUAL_SHARE = 0.02
"""The share of users that probe, if that makes enough probes and fits the budget."""
LEAST_PROBES_RPS = 4.0
LEARNING_PROBES_RPS = 12.0
"""The least rate while the row rests on few samples."""
LARGEST_SHARE = 0.5
ANSWERED_BUDGETS = 25
"""A proxy answers at most as many probes as this many nodes may ask for."""


def wire_name(name: str) -> str:
    """What echoes call a node: its name or, if that does not fit, the name's start and a hash."""
    if len(name) <= SUBJECT_BYTES:
        return name
    return f"{name[: SUBJECT_BYTES - 9]}~{hashlib.blake2s(name.encode()).hexdigest()[:8]}"


class Echo(Channel):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.name = wire_name(context.name)
        self.row = LearnedRow()
        self.price_ms = 0.0
        self.probe_share = 0.0
        self.answers_left = 0.0
        self._quickest_s = math.inf

    def publish(self, price_ms: float, demand_rps: float) -> None:
        settings = self.context.settings
        self.price_ms = price_ms
        self.answers_left = max(1.0, ANSWERED_BUDGETS * settings.probe_budget_rps * settings.tick_s)
        learning = self.row.uncertain and not self.hearing.silent
        least_rps = LEARNING_PROBES_RPS if learning else LEAST_PROBES_RPS
        probes_rps = min(max(USUAL_SHARE * demand_rps, least_rps), settings.probe_budget_rps)
        if demand_rps > 0:
            self.probe_share = min(probes_rps / demand_rps, LARGEST_SHARE)
        else:
            self.probe_share = USUAL_SHARE

    def count(
        self, proxy: str, price_ms: float, issued_at: float, wall: float, count: float = 1.0
    ) -> None:
        """Echoes of a proxy's price have arrived at this node's DNS."""
        self.row.count(proxy, price_ms, issued_at, count)
        if proxy == self.name:  # Only our own echoes were stamped by our clock.
            self._quickest_s = min(self._quickest_s, max(0.0, wall - issued_at))

    def measure(self, elapsed_s: float, price_ms: float) -> float | None:
        if self._quickest_s < math.inf:
            self.observed_delay_s += 0.2 * (self._quickest_s - self.observed_delay_s)
            self._quickest_s = math.inf
        self.hearing.update(self.row.end_round(elapsed_s), elapsed_s)
        return self.row.mean_price_ms(self.name, price_ms) if self.hearing.heard else None
