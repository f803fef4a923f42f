"""Short names for keys, by which two nodes' keys can be compared without being shown."""

import hashlib
from collections.abc import Iterable


def key_ids(keys: Iterable[bytes]) -> list[str]:
    return [hashlib.blake2s(key, digest_size=4, person=b"key id").hexdigest() for key in keys]
