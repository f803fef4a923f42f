"""Brings the admitted rate y back after a surge, where visits last.

There y may only creep up, since its load shows a minute later. A surge takes it to almost 0, and
the edge would then stand half empty for ten minutes. But a rate that the edge has lately carried is
no leap in the dark. So while the edge is clearly the cheaper layer, y closes in on most of that
rate, and only creeps the rest of the way. Time is in loop delays.
"""

TRUSTED = 0.9
"""The share of the carried rate that y returns to."""
HASTE = 10.0
"""The stride, as a multiple of the way that is left."""
FORGET_GAIN = 0.01
"""How fast the carried rate fades. It may have been lost for good."""
CLEAR_SAVING, SAVING_GAIN = 0.15, 0.5
"""The edge is clearly cheaper while a running mean of the saving exceeds the first."""


class Comeback:
    def __init__(self) -> None:
        self._carried_rps = 0.0
        self._saving = 0.0

    def update(self, usual_rps: float, saving: float, share: float) -> None:
        """`usual_rps` is a slow mean of y, and `share` is the length of the round."""
        self._saving += SAVING_GAIN * share * (min(max(saving, -1.0), 1.0) - self._saving)
        self._carried_rps = max(usual_rps, self._carried_rps * (1 - FORGET_GAIN * share))

    def stride_rps(self, admitted_rps: float, demand_rps: float) -> float:
        """For a round in which y rises. It is 0 unless y has a way to come back."""
        left_rps = TRUSTED * min(self._carried_rps, demand_rps) - admitted_rps
        return HASTE * max(left_rps, 0.0) if self._saving > CLEAR_SAVING else 0.0
