"""Damages a valid input in the ways that trouble parsers."""

import random

_LARGEST_BYTES = 0xFFFF
_AWKWARD = (
    *(bytes([byte]) for byte in (0, 1, 41, 63, 64, 0x7F, 0x80, 0xC0, 0xFF)),
    *(b"\xc0\x0c", b"\xc0\x00", b"\xff\xff", b"\x01a", bytes(4), b"\x3f" + b"a" * 63),
    b"\x00\x00\x29\x04\xd0" + bytes(6),  # an OPT record
    *(text.encode() for text in "=.\n ſK٣"),  # ſ and K fold to ASCII letters; ٣ is a digit
)


def mutate(data: bytes, rng: random.Random) -> bytes:
    """A fifth of the inputs stay whole, to reach the states that only valid ones can."""
    for _ in range(rng.choice((0, 1, 1, 2, 5))):
        start = rng.randint(0, len(data))
        removed, inserted = _edit(data[start:], rng)
        data = (data[:start] + inserted + data[start + removed :])[:_LARGEST_BYTES]
    return data


def _edit(rest: bytes, rng: random.Random) -> tuple[int, bytes]:
    """How many bytes to remove from the start of `rest`, and what to put there."""
    awkward, span = rng.choice(_AWKWARD), rng.randint(1, 16)
    repeats = int(2 ** rng.uniform(0, 11))
    return rng.choice(
        (
            (1, bytes(byte ^ 1 << rng.randrange(8) for byte in rest[:1])),
            (span, rest[:span].swapcase()),
            (span, rng.randbytes(span)),
            (span, b""),
            (len(rest), b""),
            (len(awkward), awkward),
            (0, awkward),
            (0, awkward * repeats),
            (0, rest[:span] * repeats),
        )
    )
