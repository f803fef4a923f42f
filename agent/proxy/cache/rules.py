"""What RFC 9111 lets a shared cache store, and for how long. No I/O and no clock."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

from multidict import istr

from agent.proxy.headers import METHOD_OVERRIDES, Headers, combined, members, parse_date
from agent.proxy.messages import Request

LONGEST_S = 2**31
HEURISTIC_SHARE = 0.1
HEURISTIC_LIMIT_S = 86_400

_HEURISTIC_STATUSES = frozenset({200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501})
# The others describe one request (its range, its precondition, its credentials, its rate).
_STORED_STATUSES = _HEURISTIC_STATUSES | {302, 303, 307, 403, 451, 500, 502, 503, 504}
_FOR_THE_ORIGIN = tuple(map(istr, ("If-Match", "If-Unmodified-Since", *METHOD_OVERRIDES)))
_SPECIAL = tuple(map(istr, (
    *_FOR_THE_ORIGIN, "Authorization", "Cache-Control", "If-Modified-Since", "If-None-Match",
    "Pragma", "Range",
)))  # fmt: skip
_DIRECTIVE = re.compile(r'([^\s,=]+)(?:\s*=\s*("(?:[^"\\]|\\.)*"|[^,]*))?')


@dataclass(frozen=True, slots=True)
class Directives:
    """A Cache-Control field. Times are in seconds."""

    names: frozenset[str] = frozenset()
    max_age: int | None = None
    s_maxage: int | None = None
    max_stale: int | None = None
    min_fresh: int | None = None
    stale_if_error: int | None = None

    @property
    def forbids_stale(self) -> bool:
        return not self.names.isdisjoint(
            ("no-cache", "must-revalidate", "proxy-revalidate", "s-maxage")
        )

    @property
    def allows_authorized(self) -> bool:
        """Whether the response may be shared though a request has credentials (section 3.5)."""
        return not self.names.isdisjoint(("public", "must-revalidate", "s-maxage"))


@lru_cache(maxsize=32)
def _parse_directives(field: str) -> Directives:
    # Reversed, so that the first of two that share a name wins.
    found = {name: value.strip('" \t') for name, value in _DIRECTIVE.findall(field.lower())[::-1]}
    if found.get("max-stale") == "":
        found["max-stale"] = str(LONGEST_S)
    timed = ("max-age", "s-maxage", "max-stale", "min-fresh", "stale-if-error")
    times = (_seconds(found[name]) if name in found else None for name in timed)
    return Directives(frozenset(found), *times)


def _seconds(text: str) -> int:
    """Nonsense reads as zero, which errs toward asking the origin."""
    if not (text.isascii() and text.isdecimal()):
        return 0
    return min(int(text.lstrip("0")[:11] or 0), LONGEST_S)


def response_directives(headers: Headers) -> Directives:
    return _parse_directives(combined(headers, "Cache-Control") or "")


def request_directives(headers: Headers) -> Directives:
    if "Cache-Control" in headers:
        return response_directives(headers)
    if "Pragma" in headers and "no-cache" in members(headers, "Pragma"):
        return _parse_directives("no-cache")
    return _parse_directives("")


def is_plain(request: Request) -> bool:
    """Whether any fresh response that matches will do, and all of it. Most requests are so."""
    asks = request.method == "GET" and request.body is None
    return asks and request.headers.keys().isdisjoint(_SPECIAL)


def bypass_reason(request: Request) -> str | None:
    """Why the cache has no part in a request, in the words of Cache-Status."""
    if request.method not in ("GET", "HEAD"):
        return "method"
    if request.body is not None:  # it may change the response, and is not in the key
        return "bypass"
    for name in _FOR_THE_ORIGIN:
        if name in request.headers:
            return "bypass"
    return None


def is_storable(request: Request, status: int, headers: Headers) -> bool:
    """Section 3. Responses that set a cookie are left out too, though the RFC allows them."""
    directives = response_directives(headers)
    if (
        status not in _STORED_STATUSES
        or not directives.names.isdisjoint(("no-store", "private"))
        or "no-store" in request_directives(request.headers).names
        or ("Authorization" in request.headers and not directives.allows_authorized)
        or "Set-Cookie" in headers
        or "*" in members(headers, "Vary")
    ):
        return False
    if "Expires" in headers or not directives.names.isdisjoint(("max-age", "s-maxage")):
        return True
    has_validator = "ETag" in headers or "Last-Modified" in headers
    return has_validator and (status in _HEURISTIC_STATUSES or "public" in directives.names)


def lifetime_s(headers: Headers, wall: float) -> float:
    """The age at which a storable response that arrived at `wall` turns stale (section 4.2.1)."""
    directives = response_directives(headers)
    if "no-cache" in directives.names:
        return 0
    for explicit in (directives.s_maxage, directives.max_age):
        if explicit is not None:
            return explicit
    date = parse_date(headers.get("Date")) or wall
    if "Expires" in headers:
        return max(0, (parse_date(headers["Expires"]) or date) - date)
    unchanged_s = date - (parse_date(headers.get("Last-Modified")) or date)
    return max(0, min(HEURISTIC_SHARE * unchanged_s, HEURISTIC_LIMIT_S))


def initial_age_s(headers: Headers, wall: float, delay_s: float) -> float:
    """The age of a response that arrived at `wall`, `delay_s` after its request (section 4.2.3)."""
    apparent_s = math.floor(wall) - (parse_date(headers.get("Date")) or wall)
    stated_s = _seconds(headers.get("Age", "").partition(",")[0].strip())
    return max(apparent_s, stated_s + delay_s)
