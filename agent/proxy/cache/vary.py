"""Whether two requests ask for the same variant (RFC 9111, section 4.1)."""

import re
from collections.abc import Iterable
from functools import lru_cache

from agent.proxy.headers import Headers, combined

Selection = tuple[tuple[str, str | None], ...]
"""The request fields that a response's Vary names, with their values in one spelling."""

_WEIGHTED_LISTS = frozenset({"accept", "accept-charset", "accept-encoding", "accept-language"})
_WEIGHT = re.compile(r"q=(?:0(?:\.[0-9]{0,3})?|1(?:\.0{0,3})?)")
_ALIASES = {"x-gzip": "gzip", "x-compress": "compress"}  # RFC 9110, section 8.4.1


def select(names: Iterable[str], sent: Headers) -> Selection:
    """A field whose syntax is not known here must match exactly, once its lines are joined."""
    return tuple([(name, _value(name, sent)) for name in names])


def _value(name: str, sent: Headers) -> str | None:
    value = combined(sent, name)
    return _respell(value) if value and name in _WEIGHTED_LISTS and '"' not in value else value


@lru_cache(maxsize=64)
def _respell(field: str) -> str:
    """In these lists, weights say what is preferred. Order, spacing and case say nothing."""
    choices = set()
    for member in field.split(","):
        choice, *parameters = (part.strip(" \t") for part in member.split(";"))
        weight = 1.0
        if parameters and _WEIGHT.fullmatch(parameters[-1].lower()):
            weight = float(parameters.pop()[2:])
        if choice := choice.lower():
            choices.add(";".join([_ALIASES.get(choice, choice), *parameters, f"q={weight}"]))
    return ",".join(sorted(choices))
