"""Domain names as settings spell them, and as tuples of lower-case labels."""

import re

Name = tuple[bytes, ...]

LONGEST_NAME = 253
_LABEL = re.compile(r"[A-Za-z0-9_-]{1,63}")
_COMMON_TOP_LABELS = frozenset(
    b"biz cloud com edu example gov info internal invalid local mil net online org site tech test"
    b" xyz".split()
)


def full_name(text: str) -> Name:
    labels = text.strip().removesuffix(".").split(".")
    if not all(_LABEL.fullmatch(label) for label in labels):
        raise ValueError(
            f"{text!r} is not a domain name: write labels of 1 to 63 letters, digits, - or _ with"
            " dots between them (no wildcards; international names in their xn-- form)"
        )
    if len(".".join(labels)) > LONGEST_NAME:
        raise ValueError(f"{text!r} is too long: a name has at most {LONGEST_NAME} characters")
    return tuple(label.lower().encode() for label in labels)


def owner_name(text: str, zone: Name) -> Name:
    """A name in the zone: "@" for the zone itself, "www", or "www" with the zone after it."""
    text = text.strip()
    if text == "@":
        return zone
    name = full_name(text)
    if is_within(name, zone):
        return name
    if text.endswith("."):
        raise ValueError(f"{text!r} is outside the zone {name_text(zone)}: drop the final dot")
    return full_name(f"{text}.{name_text(zone)}")


def target_name(text: str, zone: Name) -> Name:
    """A name that may be anywhere. One without a dot is in the zone."""
    return full_name(text) if "." in text else owner_name(text, zone)


def looks_foreign(text: str, zone: Name) -> bool:
    """Whether a name that gets the zone added reads as a whole name of some other zone."""
    if text.strip() == "@" or is_within(name := full_name(text), zone) or len(name) < 2:
        return False
    top = name[-1]
    is_country = len(top) == 2 and top.isalpha()
    return (
        top == zone[-1]
        or top in _COMMON_TOP_LABELS
        or is_country
        or (len(name) > 2 and name[0] == b"www")
    )


def is_within(name: Name, zone: Name) -> bool:
    return name[-len(zone) :] == zone


def name_text(name: Name) -> str:
    return b".".join(name).decode()
