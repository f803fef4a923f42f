"""Turns a series into requests a second, and finds the gaps that this bridges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from anycast_emulator.scenario.importers.traces.series import Series
from anycast_emulator.scenario.importers.traces.units import Unit
from anycast_emulator.scenario.problem import Array

_JITTER = 0.25
"""A step within this share of the interval is on time."""


class Gap(NamedTuple):
    start_s: float
    end_s: float
    reset: bool = False


@dataclass(frozen=True, eq=False)
class Rates:
    """Each rate holds from its time until the next, and the last until `end_s`."""

    times_s: Array
    rps: Array
    end_s: float
    gaps: list[Gap]

    def at(self, times_s: Array) -> Array:
        """Before its first time and after its end, the nearest rate."""
        return self.rps[np.maximum(np.searchsorted(self.times_s, times_s, side="right") - 1, 0)]


def usual_interval_s(all_series: Sequence[Series]) -> float | None:
    """The step between rows; or between one series' values, where series take turns."""
    shared_s = np.unique(np.concatenate([series.times_s for series in all_series]))
    filled = [series.times_s[~np.isnan(series.values)] for series in all_series]
    own_steps_s = np.concatenate([np.diff(times_s) for times_s in filled])
    steps_s = own_steps_s
    if sum(map(len, filled)) > len(shared_s) * len(filled) / 2 and len(shared_s) > 1:
        shared_steps_s = np.diff(shared_s)
        # Jitter splits one time into several, a moment apart.
        if not own_steps_s.size or np.median(shared_steps_s) > 0.4 * np.median(own_steps_s):
            steps_s = shared_steps_s
    return float(np.quantile(steps_s, 0.5, method="lower")) if steps_s.size else None


def to_rates(series: Series, unit: Unit, interval_s: float, window_s: tuple[float, float]) -> Rates:
    """Only within `window_s` need counts come in even steps."""
    known = np.flatnonzero(~np.isnan(series.values))
    times_s, values = series.times_s[known], series.values[known] * unit.multiple
    steps_s = np.diff(times_s)
    late = steps_s > (1 + 2 * _JITTER) * interval_s
    if unit.kind == "rates" and 2 * _on_time(steps_s, interval_s).sum() < len(steps_s):
        late &= np.diff(known) > 1  # These rates come at any times, so only an empty cell is a gap.
    gaps = [Gap(times_s[at] + interval_s, times_s[at + 1]) for at in np.flatnonzero(late)]
    if unit.kind == "counter":
        if len(known) < 2:
            raise series.fault("needs two readings of a counter, to give a rate", int(known[0]))
        return _of_counter(series, times_s, values, gaps)
    if unit.kind == "counts":
        inside = (times_s[1:] > window_s[0]) & (times_s[:-1] < window_s[1])
        for at in np.flatnonzero(_uneven(steps_s, interval_s) & inside)[:1]:
            raise series.fault(
                f"comes {steps_s[at]:g} s after the row before it, where most come after "
                f"{interval_s:g} s; counts need even steps, so cut around it, or give rates",
                int(known[at + 1]),
            )
    per_s = interval_s if unit.kind == "counts" else unit.per_s or 1
    return Rates(times_s, values / per_s, times_s[-1] + interval_s, gaps)


def _on_time(steps_s: Array, interval_s: float) -> np.ndarray:
    return np.abs(steps_s / interval_s - 1) <= _JITTER


def _uneven(steps_s: Array, interval_s: float) -> np.ndarray:
    """Steps that are no missing rows: too short, off the beat, or a lasting change of interval."""
    beats = steps_s / interval_s
    uneven: np.ndarray = (np.abs(beats - beats.round()) > _JITTER) | (beats < 0.5)
    repeated = (beats[1:] > 1.5) & (np.abs(np.diff(beats)) < _JITTER)
    uneven[:-2] |= repeated[:-1] & repeated[1:]
    return uneven


def _of_counter(series: Series, times_s: Array, totals: Array, gaps: list[Gap]) -> Rates:
    """A fall hides what was served in that step, so the rate before it holds.

    A sum of counters also falls when one of them misses a scrape, and leaps when it is back.
    """
    steps = np.diff(totals)
    rps = steps / np.diff(times_s)
    unknown = steps < 0
    for fall in np.flatnonzero(unknown):
        around = rps[max(0, fall - 10) : fall + 11]
        usual_rps = (
            np.quantile(around[around >= 0], 0.5, method="lower") if around.max() >= 0 else 0
        )
        after = slice(fall + 1, fall + 11)
        leaps = (steps[after] >= -steps[fall]) & (rps[after] > 5 * usual_rps)
        unknown[after] |= leaps & (leaps.cumsum() == 1) & (usual_rps > 0)
    if unknown.all():
        raise series.fault("only falls, which no counter does", None)
    gaps += [Gap(times_s[at], times_s[at + 1], reset=True) for at in np.flatnonzero(unknown)]
    last_known = np.maximum.accumulate(np.where(unknown, unknown.argmin(), np.arange(len(rps))))
    return Rates(times_s[:-1], rps[last_known], times_s[-1], gaps)
