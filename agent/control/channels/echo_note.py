"""What an echo says besides its price, in the 22 bits of a token's note.

    the probe's share (6 bits) | the node's balance (8) | its estimate of a view's size (8)

All three are logarithms, and `meters.view_size` explains the last two. A proxy offers only shares
that fit exactly.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from agent.control.meters.view_size import LARGEST_BALANCE, LARGEST_SIZE

_SHARE_STEPS, _UNKNOWN_SHARE = 3, 63
_TOP = 254
LEAST_SHARE = 2 ** ((1 - _UNKNOWN_SHARE) / _SHARE_STEPS)


class Note(NamedTuple):
    views: float | None
    """That the echo stands for. None if the client did not say at which share it sampled."""
    balance: float
    size: float


def fitting_share(most: float) -> float:
    """The largest share that a note can hold, and that is no more than `most`."""
    steps = math.ceil(-math.log2(max(most, LEAST_SHARE)) * _SHARE_STEPS - 1e-9)
    return float(2 ** (-max(0, steps) / _SHARE_STEPS))


def pack_note(share: float | None, balance: float, size: float, dither: float) -> int:
    """`dither`, spread evenly from 0 to 1, makes the rounding right on average."""
    steps = _UNKNOWN_SHARE if share is None else round(-math.log2(share) * _SHARE_STEPS)
    balance_code = int((balance / LARGEST_BALANCE + 1) / 2 * _TOP + dither)
    return steps << 16 | balance_code << 8 | int(size / LARGEST_SIZE * _TOP + dither)


@lru_cache(maxsize=1024)
def read_note(note: int) -> Note:
    steps, balance_code, size_code = note.to_bytes(3)
    return Note(
        None if steps == _UNKNOWN_SHARE else 2 ** (steps / _SHARE_STEPS),
        (2 * balance_code / _TOP - 1) * LARGEST_BALANCE,
        size_code / _TOP * LARGEST_SIZE,
    )
