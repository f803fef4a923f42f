"""Figures and lists of names as the terminal, the warnings and the reports spell them."""

import math
from collections.abc import Sequence


def listed(items: Sequence[str], most: int = 6) -> str:
    """Such as "a, b and c", or "a, b and 40 more" when there are over `most`."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1:,} more"]
    return f"{', '.join(items[:-1])} and {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def amount(value: float | None) -> str:
    """A rate or a time, with three significant digits or more."""
    if value is None or not math.isfinite(value):
        return "-"
    if abs(value) >= 99.95 or abs(value) < 5e-4:
        return f"{round(value):,}"
    return f"{value:.1f}" if abs(value) >= 1 else f"{value:.3f}"


def percent(fraction: float | None, digits: int = 1) -> str:
    if fraction is None or not math.isfinite(fraction):
        return "-"
    return f"{fraction:,.{digits if fraction < 1 else 0}%}"


def signed(fraction: float | None) -> str:
    """How far one figure lies above or below another, such as "+4.2%"."""
    if fraction is None or not math.isfinite(fraction):
        return "-"
    return f"{fraction:+z,.{1 if fraction < 1 else 0}%}"


def share(x: float) -> str:
    return f"{x:.3f}" if math.isfinite(x) else "-"
