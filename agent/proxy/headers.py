"""Reading header fields, and choosing those that cross the proxy (RFC 9110, section 7.6)."""

import time
from collections.abc import Callable
from datetime import UTC
from email.utils import formatdate, parsedate_to_datetime
from functools import lru_cache

from multidict import CIMultiDict, MultiMapping

Headers = MultiMapping[str]

_HOP_BY_HOP = frozenset({
    "connection", "keep-alive", "proxy-authenticate", "proxy-authentication-info",
    "proxy-authorization", "proxy-connection", "te", "trailer", "transfer-encoding", "upgrade",
})  # fmt: skip

# Origins take these as a proxy's word on who asked for what. None is in the cache key, so a client
# that could set one could choose what every other client is served.
_PROXY_CLAIMS = frozenset({
    "client-ip", "forwarded", "front-end-https", "proxy", "true-client-ip", "x-client-ip", "x-host",
    "x-original-host", "x-original-url", "x-real-ip", "x-rewrite-url", "x-url-scheme",
})  # fmt: skip
METHOD_OVERRIDES = ("X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override")


def combined(headers: Headers, name: str) -> str | None:
    """Every line of a field as one value."""
    return ", ".join(headers.getall(name)) if name in headers else None


def members(headers: Headers, name: str) -> list[str]:
    """The lower-cased members of a comma-separated field."""
    if name not in headers:
        return []
    return [*filter(None, map(str.strip, ",".join(headers.getall(name)).lower().split(",")))]


def end_to_end(headers: Headers) -> CIMultiDict[str]:
    """A copy without the fields that concern one connection only."""
    return _without(headers, _is_hop_by_hop)


def from_client(headers: Headers) -> CIMultiDict[str]:
    """The end-to-end fields of a request, less those that only a proxy may set."""
    return _without(headers, _is_withheld)


def passes_unchanged(name: str) -> bool:
    """Whether the origin sees a request field, named in lower case, as the client sent it."""
    return not _is_withheld(name) and name not in ("host", "via")


def _without(headers: Headers, unwanted: Callable[[str], bool]) -> CIMultiDict[str]:
    kept = CIMultiDict(headers)
    for name in (*filter(unwanted, headers), *members(headers, "Connection")):
        kept.popall(name, None)
    return kept


@lru_cache(maxsize=256)
def _is_hop_by_hop(name: str) -> bool:
    return name.lower() in _HOP_BY_HOP


@lru_cache(maxsize=256)
def _is_withheld(name: str) -> bool:
    spelled = name.lower().replace("_", "-")  # CGI and WSGI cannot tell the two apart
    claim = spelled in _PROXY_CLAIMS or spelled.startswith("x-forwarded")
    return claim or spelled in _HOP_BY_HOP or spelled == "expect"


def parse_date(value: str | None) -> float | None:
    """An HTTP date as Unix time."""
    try:
        date = parsedate_to_datetime(value or "")
        return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def date_now() -> str:
    return _format_date(int(time.time()))


@lru_cache(maxsize=1)
def _format_date(second: int) -> str:
    return formatdate(second, usegmt=True)
