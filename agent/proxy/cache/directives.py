"""Reading Cache-Control (RFC 9111), and CDN-Cache-Control (RFC 9213), which overrides it."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, cast

from agent.proxy.headers import Headers, combined, members

LONGEST_S = 2**31
_TIMED = (
    "max-age", "s-maxage", "max-stale", "min-fresh", "stale-if-error", "stale-while-revalidate",
)  # fmt: skip
_DIRECTIVE = re.compile(r'([^\s,=]+)(?:\s*=\s*("(?:[^"\\]|\\.)*"|[^,]*))?')


@dataclass(frozen=True, slots=True)
class Directives:
    """Times are in seconds."""

    names: frozenset[str] = frozenset()
    max_age: int | None = None
    s_maxage: int | None = None
    max_stale: int | None = None
    min_fresh: int | None = None
    stale_if_error: int | None = None
    stale_while_revalidate: int | None = None
    targeted: bool = False
    """They are from CDN-Cache-Control, beside which Expires does not count."""

    @property
    def forbids_stale(self) -> bool:
        return not self.names.isdisjoint(
            ("no-cache", "must-revalidate", "proxy-revalidate", "s-maxage")
        )

    @property
    def allows_authorized(self) -> bool:
        """Whether the response may be shared though a request has credentials (section 3.5)."""
        return not self.names.isdisjoint(("public", "must-revalidate", "s-maxage"))


def response_directives(headers: Headers) -> Directives:
    field = combined(headers, "CDN-Cache-Control")
    return (field and _parse_targeted(field)) or _parse(combined(headers, "Cache-Control") or "")


def request_directives(headers: Headers) -> Directives:
    if "Cache-Control" in headers:
        return _parse(combined(headers, "Cache-Control"))
    if "Pragma" in headers and "no-cache" in members(headers, "Pragma"):
        return _parse("no-cache")
    return _parse("")


def seconds(text: str) -> int:
    """Nonsense reads as zero, which errs toward asking the origin."""
    if not (text.isascii() and text.isdecimal()):
        return 0
    return min(int(text.lstrip("0")[:11] or 0), LONGEST_S)


@lru_cache(maxsize=32)
def _parse(field: str) -> Directives:
    # Reversed, so that the first of two that share a name wins.
    found = {name: value.strip('" \t') for name, value in _DIRECTIVE.findall(field.lower())[::-1]}
    if found.get("max-stale") == "":
        found["max-stale"] = str(LONGEST_S)
    return _of(found)


@lru_cache(maxsize=32)
def _parse_targeted(field: str) -> Directives | None:
    """None unless it is a structured dictionary (RFC 9651) with a member that can be used."""
    import http_sf  # few origins send the field

    try:
        parsed = cast(dict[str, Any], http_sf.parse(field.encode(), tltype="dictionary"))
    except ValueError:
        return None
    found = {
        name: str(value)
        for name, (value, _) in parsed.items()
        if (type(value) is int if name in _TIMED else value is not False)
    }
    return replace(_of(found), targeted=True) if found else None


def _of(found: dict[str, str]) -> Directives:
    times = {name.replace("-", "_"): seconds(found[name]) for name in _TIMED if name in found}
    return Directives(frozenset(found), targeted=False, **times)
