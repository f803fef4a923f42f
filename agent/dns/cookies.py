"""DNS cookies (RFC 7873), in the form that servers of one anycast address share (RFC 9018).

A query that returns our cookie proves that its sender gets replies at its source address.
"""

import hashlib
import hmac
import secrets
import struct
from collections.abc import Sequence

from siphashc import siphash

from agent.dns.prefix_list import packed_address

CLIENT_BYTES = 8
_HEAD = struct.Struct("!B3xI")
_VERSION = 1
_STAMPED_BYTES = CLIENT_BYTES + _HEAD.size
_WHOLE_BYTES = _STAMPED_BYTES + 8
_LIFETIME_S, _RENEWED_AFTER_S, _CLOCK_SKEW_S = 3600, 1800, 300
_OWN_KEY = secrets.token_bytes(32)


def cookie_secrets(keys: Sequence[bytes]) -> list[bytes]:
    """One for each of the node's keys, which it does not give away."""
    return [
        hashlib.blake2s(key, digest_size=16, person=b"cookies").digest()
        for key in keys or [_OWN_KEY]
    ]


class Cookies:
    def __init__(self, secrets: Sequence[bytes]) -> None:
        """The first secret signs, and all of them verify."""
        self._secrets = secrets

    def answer(self, cookie: bytes, source: str, now: float) -> tuple[bytes, bool]:
        """The cookie for the reply, and whether the query's was one of ours."""
        address, second, proven = packed_address(source), int(now), False
        if len(cookie) == _WHOLE_BYTES:
            stamped, given = cookie[:_STAMPED_BYTES], cookie[_STAMPED_BYTES:]
            version, issued_s = _HEAD.unpack_from(cookie, CLIENT_BYTES)
            age_s = (second - issued_s + 2**31) % 2**32 - 2**31
            if version == _VERSION and -_CLOCK_SKEW_S <= age_s <= _LIFETIME_S:
                for index, secret in enumerate(self._secrets):
                    if hmac.compare_digest(given, _hash(secret, stamped + address)):
                        if index == 0 and age_s <= _RENEWED_AFTER_S:
                            return cookie, True
                        proven = True
        stamped = cookie[:CLIENT_BYTES] + _HEAD.pack(_VERSION, second % 2**32)
        return stamped + _hash(self._secrets[0], stamped + address), proven


def _hash(secret: bytes, data: bytes) -> bytes:
    number: int = siphash(secret, data)
    return number.to_bytes(8, "little")
