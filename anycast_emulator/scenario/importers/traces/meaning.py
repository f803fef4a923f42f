"""Settles whether a series holds rates, counts or a counter, or else asks."""

import math
from dataclasses import replace

import numpy as np

from anycast_emulator.scenario.importers.table import quote
from anycast_emulator.scenario.importers.traces.series import Series
from anycast_emulator.scenario.importers.traces.units import Kind, Unit
from anycast_emulator.scenario.problem import Array

_LONG_RISE = 12
"""So many steps with no fall are rare in traffic, and usual in a counter."""
_HIGH_START = 50
"""A series that starts this many of its own largest steps above 0 has been adding up."""


def settle_unit(series: Series, stated: Unit, given: Kind | None, interval_s: float) -> Unit:
    """The unit, with no kind if nothing speaks for or against any. `given` is the user's word."""
    if given:
        per_s = stated.per_s if stated.kind == "rates" else 1
        return Unit(given, per_s if given == "rates" else None, stated.multiple)
    values = series.values[~np.isnan(series.values)]
    if doubt := stated.doubt or _contradiction(stated, values, interval_s):
        raise series.fault(question(series, doubt, interval_s), None)
    return replace(stated, kind="counts") if not stated.kind and interval_s == 1 else stated


def question(series: Series, doubt: str, interval_s: float) -> str:
    subject = quote(series.title) if series.title else "the series"
    return (
        f"{subject} {doubt}; set trace.values (--trace-values) to counts or rates or counter: "
        f"requests in each {interval_s:g} s, requests a second, or a running total. "
        "--trace-scale converts any other unit"
    )


def only_rates_fit(mean: float, stated_rps: float, interval_s: float) -> bool:
    """Whether this mean is near the stated demand as rates, and far from it as counts."""
    if mean <= 0 or stated_rps <= 0 or interval_s < 5:
        return False
    return abs(math.log(mean / stated_rps)) < math.log(min(interval_s, 60)) / 3


def _contradiction(stated: Unit, values: Array, interval_s: float) -> str:
    if stated.kind == "rates":
        return ""
    if stated.kind == "counter":
        return "" if _could_be_counter(values) else "is named like a counter, but rises and falls"
    if _looks_like_counter(values):
        return "keeps rising, as a running total does"
    if stated.kind == "counts":
        whole = values * stated.multiple
        if not np.allclose(whole, whole.round(), rtol=0, atol=1e-3):
            return "has fractions, which counts of requests cannot have"
        if stated.per_s and not math.isclose(stated.per_s, interval_s, rel_tol=0.05):
            return f"speaks of {stated.per_s:g} s, but comes every {interval_s:g} s"
    return ""


def _could_be_counter(values: Array) -> bool:
    """A counter falls when a server restarts, which is seldom, and then by more than a step."""
    steps = np.diff(values)
    falls, rises = steps < 0, steps[steps > 0]
    if not falls.any():
        return True
    deep = (values[1:] < values[:-1] / 2) | (-steps > 3 * np.median(rises) if rises.size else False)
    return bool(deep[falls].all() and falls.sum() <= max(1, len(steps) / 5))


def _looks_like_counter(values: Array) -> bool:
    steps = np.diff(values)
    rises = steps[steps > 0]
    if len(rises) < max(2, 0.75 * len(steps)) or not _could_be_counter(values):
        return False
    return len(rises) >= _LONG_RISE or bool(values[0] > _HIGH_START * rises.max())
