"""Brakes a surge that cached answers would carry to the edge.

The law lowers x as it sees demand rise, but answers that were given before last for a TTL, and some
for far longer. Echoes show the views that really go to the edge. What they exceed the admitted rate
by is load yet to come, and new answers make up for it.
"""

import math

from agent.control.meters.audience import Audience

TOLERANCE = 0.1
"""Of the admitted rate. The ranking's own error is less."""
CHANCE = 2.5
"""The debt that chance alone seldom reaches is this many echoes, over the tolerance."""
REPAY_S = 2.0
MOST_DEBT_S = 6.0
"""In seconds of the admitted rate."""
LEAST_BASE = 0.2
"""Of all views: at a lower x, one resolver's delay is a large error and no surge."""


class Brake:
    def __init__(self) -> None:
        self.factor = 1.0
        """What x is multiplied by."""
        self._debt = 0.0

    def update(self, audience: Audience, x: float, elapsed_s: float) -> None:
        views_per_s = audience.view_rate.per_s
        base_per_s = max(x, LEAST_BASE) * views_per_s
        if base_per_s <= 0:
            return
        room_per_s = TOLERANCE * base_per_s
        excess = audience.edge_views - (x * views_per_s + room_per_s) * elapsed_s
        chance = CHANCE * audience.resolvers.views_per_echo / TOLERANCE
        self._debt = min(max(0.0, self._debt + excess), chance + MOST_DEBT_S * base_per_s)
        self.factor = math.exp(-max(0.0, self._debt - chance) / (REPAY_S * base_per_s))
