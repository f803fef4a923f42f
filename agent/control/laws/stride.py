"""The rate that a law's moves in the admitted rate y are shares of.

Moves in proportion to y suit any network, but could never leave 0. So the stride has a floor: a
share of the room that the edge has for this node's users. The node's own capacity is only a first
guess at that room. If a twentieth of its users land on a proxy a thousandth of its size, the room
is a fiftieth of its capacity. So the room is the y at which the edge last became the dearer layer,
and it grows again while the edge is the cheaper one.
"""

import math

FLOOR = 0.2
"""The least stride, as a share of the room."""
LEAST_ROOM_RPS = 200.0
"""Strides for this much room are short enough for the smallest proxy."""
GROWTH = 0.65
"""How fast the room's logarithm grows per loop delay, for each unit of saving."""
LARGEST_SAVING = 0.6
"""Growth counts no saving beyond this, so that prices keep up."""


class Stride:
    def __init__(self) -> None:
        self._room_rps = math.inf
        self._cheaper = True

    def update(self, admitted_rps: float, size_rps: float, saving: float, share: float) -> float:
        """`size_rps` is the most room to suppose, and `share` is the length of the round.

        `saving` is the logarithm of the data center's price over the edge's.
        """
        if saving > 0:
            self._room_rps *= math.exp(GROWTH * share * min(saving, LARGEST_SAVING))
        elif self._cheaper:
            self._room_rps = max(admitted_rps, LEAST_ROOM_RPS)
        self._cheaper = saving > 0
        return max(admitted_rps, FLOOR * min(self._room_rps, size_rps))
