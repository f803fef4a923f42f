"""Signed, expiring, single-use tokens that fit in one case-insensitive DNS label.

    time in 1/100 s (5 bytes) | value (float, 4) | nonce (3) | subject (1 to 19) | MAC (8)

The bytes are written in base 32. The MAC is keyed BLAKE2s, and also covers the token's kind and
the version of this format, so that a ticket never passes for an echo.

A token may carry a note of 22 bits, in the nonce and in the value's last 14 bits, with a 12-bit
checksum that marks it. A node that knows no notes reads the same token with its value 0.2% off.
"""

import base64
import binascii
import hashlib
import hmac
import random
import re
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

CLOCK_SKEW_S = 90.0
"""How far ahead of ours the issuer's clock may be."""
LIFETIME_S = CLOCK_SKEW_S + 30.0
"""A token lives for 30 s even if the issuer's clock is as far behind."""
REMEMBERED = 50_000
"""The most spent tokens that a node keeps, in about 4 MB."""
SUBJECT_BYTES = 19
LARGEST_VALUE = 1e30
"""Fits the 32-bit float."""
NOTE_BITS = 22

_SERIAL_BITS, _CHECK_BITS = 4, 12
_SPARE_BITS = NOTE_BITS + _SERIAL_BITS + _CHECK_BITS
_HEAD_BYTES = 12
_MAC_BYTES = 8
_TEXT = re.compile(r"[A-Za-z2-7]{34,63}")


class Result(StrEnum):
    """What became of a token that a client presented."""

    ACCEPTED = "accepted"
    OTHER_CATEGORY = "other_category"
    FORGED = "forged"
    REPLAYED = "replayed"
    EXPIRED = "expired"


@dataclass(frozen=True, slots=True)
class Token:
    subject: bytes
    value: float
    issued_at: float
    """Unix time, by the issuer's clock."""
    note: int | None = None


class Notary:
    """Signs tokens of one kind, and accepts each at most once."""

    def __init__(self, kind: str, keys: Sequence[bytes], rng: random.Random) -> None:
        self._domain = f"fastcontrol/1/{kind}/".encode()
        self._nonce = rng.getrandbits(24)
        self._stamp = 0
        self._spent: dict[int, set[bytes]] = {}
        self._spent_count = 0
        self._forgotten_until = -1
        self.rekey(keys)

    def rekey(self, keys: Sequence[bytes]) -> None:
        """The first key signs, and all of them verify."""
        self._keys = [hashlib.blake2s(self._domain + key).digest() for key in keys]

    def sign(self, token: Token) -> str:
        self._nonce = (self._nonce + 1) % (1 << 24)
        time, value = round(token.issued_at * 100), min(token.value, LARGEST_VALUE)
        middle = int.from_bytes(struct.pack(">f", value) + self._nonce.to_bytes(3))
        if token.note is not None:
            time, middle = self._with_note(time, middle, token.note)
        body = time.to_bytes(5) + middle.to_bytes(7) + token.subject
        return _encode(body + _mac(self._keys[0], body))

    def redeem(self, text: str, wall: float, prefix: bytes = b"") -> Token | Result:
        """The token, if it is good and its subject starts with the prefix; else why not."""
        raw = _decode(text)
        body, mac = raw[:-_MAC_BYTES], raw[-_MAC_BYTES:]
        if not any(hmac.compare_digest(mac, _mac(key, body)) for key in self._keys):
            return Result.FORGED
        token = _read(body)
        if not token.subject.startswith(prefix):
            return Result.OTHER_CATEGORY
        second = int(token.issued_at)
        fresh = -CLOCK_SKEW_S <= wall - token.issued_at <= LIFETIME_S
        if not fresh or self._forgot(second, wall):
            return Result.EXPIRED
        if mac in self._spent.get(second, ()):
            return Result.REPLAYED
        self._remember(second, mac, wall)
        return token

    def _with_note(self, time: int, middle: int, note: int) -> tuple[int, int]:
        """Little is left of the nonce, so a burst of tokens borrows the next hundredths."""
        stamp = time << _SERIAL_BITS
        self._stamp = self._stamp + 1 if 0 <= self._stamp - stamp < 1000 << _SERIAL_BITS else stamp
        time, serial = divmod(self._stamp, 1 << _SERIAL_BITS)
        value = (middle + (1 << _SPARE_BITS - 1)) >> _SPARE_BITS
        content = (value << NOTE_BITS | note) << _SERIAL_BITS | serial
        return time, content << _CHECK_BITS | _checksum(time, content)

    def _forgot(self, second: int, wall: float) -> bool:
        # A mark far in the future means that our clock was set back; honoring it would deafen us.
        return second <= self._forgotten_until <= wall + CLOCK_SKEW_S

    def _remember(self, second: int, mac: bytes, wall: float) -> None:
        """When memory is full the oldest tokens expire early, so that none can count twice."""
        if second not in self._spent:
            for old in [s for s in self._spent if abs(wall - s) > LIFETIME_S + 1]:
                self._spent_count -= len(self._spent.pop(old))
        self._spent.setdefault(second, set()).add(mac)
        self._spent_count += 1
        if self._spent_count > REMEMBERED:
            self._forgotten_until = min(self._spent)
            self._spent_count -= len(self._spent.pop(self._forgotten_until))


def _read(body: bytes) -> Token:
    time, middle, note = int.from_bytes(body[:5]), int.from_bytes(body[5:_HEAD_BYTES]), None
    content, check = divmod(middle, 1 << _CHECK_BITS)
    if check == _checksum(time, content):  # as it is by chance in one of 4,096 without a note
        value, note = divmod(content >> _SERIAL_BITS, 1 << NOTE_BITS)
        middle = value << _SPARE_BITS
    return Token(
        body[_HEAD_BYTES:], struct.unpack_from(">f", middle.to_bytes(7))[0], time / 100, note
    )


def _checksum(time: int, content: int) -> int:
    return binascii.crc32(time.to_bytes(5) + content.to_bytes(6)) % (1 << _CHECK_BITS)


def _mac(key: bytes, body: bytes) -> bytes:
    return hashlib.blake2s(body, key=key, digest_size=_MAC_BYTES).digest()


def _encode(raw: bytes) -> str:
    return base64.b32encode(raw).decode().rstrip("=").lower()


def _decode(text: str) -> bytes:
    """No bytes, unless the text is exactly what `_encode` writes, in any letter case."""
    if not _TEXT.fullmatch(text) or len(text) % 8 in (1, 3, 6):
        return b""
    raw = base64.b32decode(text + "=" * (-len(text) % 8), casefold=True)
    return raw if _encode(raw) == text.lower() else b""
