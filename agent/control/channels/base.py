"""What every price channel is: it spreads this node's price, and measures the path price β.

A channel deals in verified facts. Tokens, which carry those facts through untrusted clients, are
the courier's business, so the simulator can drive a channel by counts.
"""

from abc import ABC, abstractmethod

from agent.control.context import Context
from agent.control.meters import RateMeter

MOST_PEERS = 2048
"""The most nodes that a channel keeps track of."""


class Channel(ABC):
    def __init__(self, context: Context) -> None:
        self.context = context
        self.hearing = Hearing()
        self.observed_delay_s = 0.0

    def configure(self, context: Context) -> None:
        """Takes new settings, and keeps what has been measured."""
        self.context = context

    @abstractmethod
    def measure(self, elapsed_s: float, price_ms: float) -> float | None:
        """Ends a round in which this node's price was `price_ms`. Returns β, or None if unknown."""

    @abstractmethod
    def publish(self, price_ms: float, demand_rps: float) -> None:
        """Starts a round."""


class Hearing:
    """Tells a pause between messages, through which β is held, from a channel that is cut."""

    SHORTEST_PATIENCE_S = 5.0
    LONGEST_PATIENCE_S = 60.0
    MISSED_MESSAGES = 12

    def __init__(self) -> None:
        self.heard = False
        """Messages have come lately."""
        self.silent = False
        """None has come for longer than chance explains."""
        self._quiet_s = 0.0
        self._meter = RateMeter()

    def update(self, count: float, elapsed_s: float) -> float:
        """The time that this round's messages were gathered in, with the pause before them."""
        self._quiet_s += elapsed_s
        if count > 0:
            span_s = self._quiet_s if self.heard else elapsed_s
            self._meter.update(count, span_s, self.LONGEST_PATIENCE_S)
            self.heard, self.silent, self._quiet_s = True, False, 0.0
            return span_s
        expected_s = self.MISSED_MESSAGES / self._meter.rate if self.heard else 0.0
        if self._quiet_s >= max(self.SHORTEST_PATIENCE_S, min(expected_s, self.LONGEST_PATIENCE_S)):
            self.heard, self.silent = False, True
        return 0.0
