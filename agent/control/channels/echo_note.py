"""What an echo says besides its price, in the 22 bits of a token's note.

    the probe's share (6 bits) | load (8) | views sent to the edge (8)

All three are logarithms. A proxy offers only shares that fit exactly.
"""

import math
from functools import lru_cache
from typing import NamedTuple

_SHARE_STEPS, _UNKNOWN_SHARE = 3, 63
_RATE_STEPS, _RATE_OFFSET = 8, 64
"""Steps to a doubling. Rates reach from 0.004 to 15 million a second."""
LEAST_SHARE = 2 ** ((1 - _UNKNOWN_SHARE) / _SHARE_STEPS)


class Note(NamedTuple):
    views: float | None
    """That the echo stands for. None if the client did not say at which share it sampled."""
    load_rps: float
    edge_views_per_s: float


def fitting_share(most: float) -> float:
    """The largest share that a note can hold, and that is no more than `most`."""
    steps = math.ceil(-math.log2(max(most, LEAST_SHARE)) * _SHARE_STEPS - 1e-9)
    return float(2 ** (-max(0, steps) / _SHARE_STEPS))


def pack_note(share: float | None, load_rps: float, views_per_s: float, dither: float) -> int:
    """`dither`, spread evenly from 0 to 1, makes the rates right on average."""
    steps = _UNKNOWN_SHARE if share is None else round(-math.log2(share) * _SHARE_STEPS)
    return steps << 16 | _pack_rate(load_rps, dither) << 8 | _pack_rate(views_per_s, dither)


@lru_cache(maxsize=1024)
def read_note(note: int) -> Note:
    steps = note >> 16
    views = None if steps == _UNKNOWN_SHARE else 2 ** (steps / _SHARE_STEPS)
    return Note(views, _read_rate(note >> 8 & 255), _read_rate(note & 255))


def _pack_rate(rate: float, dither: float) -> int:
    code = math.log2(max(rate, 1e-9)) * _RATE_STEPS + _RATE_OFFSET + dither
    return min(max(math.floor(code), 0), 255)


def _read_rate(code: int) -> float:
    return float(2 ** ((code - _RATE_OFFSET) / _RATE_STEPS)) if code else 0.0
