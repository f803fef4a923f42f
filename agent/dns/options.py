"""The EDNS options that change a reply: cookies, and the request for the node's name (NSID)."""

import struct

from agent.dns.cookies import CLIENT_BYTES

_NSID, _COOKIE = 3, 10
_HEAD = struct.Struct("!HH")
_COOKIE_SIZES = frozenset([CLIENT_BYTES, *range(16, 41)])

Options = tuple[bytes, bool]
"""The cookie, or no bytes; and whether NSID is asked for."""
NO_OPTIONS: Options = b"", False


def read_options(data: bytes, offset: int = 0) -> Options | None:
    """None unless the options fill `data` exactly and the first cookie is of a legal size."""
    cookie, nsid, size = b"", False, len(data)
    while offset + 4 <= size:
        code, length = _HEAD.unpack_from(data, offset)
        offset += 4 + length
        if code == _COOKIE and not cookie:
            if length not in _COOKIE_SIZES:
                return None
            cookie = data[offset - length : offset]
        elif code == _NSID:
            nsid = True
    return (cookie, nsid) if offset == size else None


def cookie_option(cookie: bytes) -> bytes:
    return _HEAD.pack(_COOKIE, len(cookie)) + cookie


def nsid_option(name: str) -> bytes:
    return _HEAD.pack(_NSID, len(name.encode())) + name.encode() if name else b""


def with_options(reply: bytes, options: bytes) -> bytes:
    """Fills the empty OPT record with which a reply ends."""
    return reply[:-2] + len(options).to_bytes(2) + options if options else reply
