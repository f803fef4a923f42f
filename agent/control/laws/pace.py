"""Adapts the dual's step to what a node cannot know: how strongly the others react to its price.

The safe step supposes that every user reacts. When most are already offloaded, or none is yet, it
is far too small. Where other nodes have a much lower k, it is too large. Time is in loop delays
here, and an excess is in standard deviations of one round's load.
"""

import math

QUICK, SLOW = 0.8, 0.25
"""The rates of two running means of the excess. They agree while it does not shrink."""
CLEAR_QUICK, CLEAR_SLOW = 1.4, 0.65
"""Beyond these, the means are no accident."""
PATIENCE = 2.0
"""How long the safe step has to remove an excess."""
GROWTH = 0.5
"""How fast the step's logarithm grows after that."""
SWING, SWINGS = 6.0, 3
"""This many changes of sign, each within this time of the last, are the loop's own oscillation."""
CAUTION, LEAST_CAUTION = 0.6, 1e-4
"""What each further swing multiplies the step by, and what they all may."""
RECOVERY = 0.001
"""How fast caution fades. Any faster, and the loop keeps finding its unstable step again."""


class Pace:
    """A factor on the safe step: above 1 while an excess stands, below 1 after oscillations."""

    def __init__(self) -> None:
        self._quick = 0.0
        self._slow = 0.0
        self._hurry = 1.0
        self._standing = 0.0
        self.caution = 1.0
        self._last_clear = 0.0
        self._since_swing = math.inf
        self._swings = 0

    def update(self, excess: float, share: float, most: float) -> float:
        """`share` is the length of the round. Hurrying takes the factor no higher than `most`."""
        self._quick += (excess - self._quick) * QUICK * share
        self._slow += (excess - self._slow) * SLOW * share
        self._watch_for_swings(share)
        self._watch_for_standstill(share)
        self._hurry = max(1.0, min(self._hurry, most))
        return self.caution * self._hurry

    def _watch_for_standstill(self, share: float) -> None:
        left = self._quick / self._slow if abs(self._slow) > CLEAR_SLOW else 0.0
        if left <= 0:
            self._standing = 0.0
            self._hurry *= math.exp(-2 * share)
            return
        self._standing += share
        if self._standing > 1.5 * SWING:  # No oscillation is this slow.
            self.caution = min(1.0, self.caution * math.exp(GROWTH * share))
        if self._standing > PATIENCE:
            self._hurry *= math.exp(GROWTH * share * min(1.0, 4 * left - 3))

    def _watch_for_swings(self, share: float) -> None:
        self._since_swing += share
        if self.caution < 1:
            self.caution = min(1.0, self.caution * math.exp(RECOVERY * share))
        if abs(self._quick) < CLEAR_QUICK:
            return
        if self._quick * self._last_clear < 0:
            self._hurry = 1.0
            self._swings = self._swings + 1 if self._since_swing < SWING else 0
            self._since_swing = 0.0
            if self._swings >= SWINGS:
                self.caution = max(LEAST_CAUTION, CAUTION * self.caution)
        self._last_clear = self._quick
