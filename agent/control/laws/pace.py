"""Adapts the dual's step to what a node cannot know: how strongly the others react to its price."""

import math

CLEAR = 2.5
"""An excess is no accident beyond this many standard deviations."""
GROWTH = 0.5
"""The step's logarithm grows by this much in each loop delay that leaves an excess standing."""
SWING_DELAYS = 8.0
"""Clear excesses of opposite sign within this many loop delays are an oscillation."""
SLOWEST = 1e-4


class Pace:
    """A factor on the safe step: above 1 while an excess stands, below 1 after oscillations.

    The safe step supposes that every user reacts to the price. When most are already offloaded, or
    none is yet, it is far too small. Where other nodes have a much lower k, it is too large.
    """

    def __init__(self) -> None:
        self._caution = 1.0
        self._hurry = 1.0
        self._excess = 0.0
        self._peak = 0.0
        self._standing = 0.0
        self._since_clear = math.inf
        self._swings = 0

    def update(self, excess: float, share: float, fastest: float) -> float:
        """`excess` is in standard deviations, and `share` is a round in loop delays."""
        self._excess += (excess - self._excess) * 0.4
        level = self._excess * 2  # Smoothing has halved the deviation.
        self._since_clear += share
        if abs(level) > CLEAR:
            if level * self._peak <= 0:
                self._turn()
            self._peak = math.copysign(max(abs(level), abs(self._peak)), level)
            self._since_clear = 0.0
        if abs(level) > CLEAR and excess / self._peak > 0.25:
            self._standing += share
            if self._standing > 2:
                self._hurry *= math.exp(GROWTH * share)
        else:
            self._standing = 0.0
            self._hurry = max(1.0, self._hurry * math.exp(-2 * share))
            self._peak *= math.exp(-0.3 * share)
        self._caution = min(1.0, self._caution * math.exp(0.01 * share))
        self._hurry = min(self._hurry, max(1.0, fastest / self._caution))
        return self._caution * self._hurry

    def _turn(self) -> None:
        self._swings = self._swings + 1 if self._since_clear < SWING_DELAYS else 0
        if self._swings >= 2:
            self._caution = max(SLOWEST, 0.6 * self._caution)
        self._hurry, self._peak, self._standing = 1.0, 0.0, 0.0
