"""Adds up the rates of several series, on times that they all share."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from agent.errors import InputError
from anycast_emulator.scenario.importers.traces.rates import Gap, Rates
from anycast_emulator.scenario.importers.traces.series import MOST_CELLS
from anycast_emulator.scenario.problem import Array


def shared_times_s(
    path: Path,
    rates: Mapping[str | None, Sequence[Rates]],
    window_s: tuple[float, float],
    interval_s: float,
) -> Array:
    """When demand changes. Series that take turns are all looked at once in each interval."""
    every = list(chain.from_iterable(rates.values()))
    times_s = np.unique(np.concatenate([each.times_s for each in every]))
    if len(times_s) > 1.5 * max(len(each.times_s) for each in every):
        beats = np.floor((times_s - times_s[0]) / interval_s + 1e-6)
        times_s = times_s[np.append(np.diff(beats) > 0, True) & (beats > 0)]
    times_s = np.append(window_s[0], times_s[(times_s > window_s[0]) & (times_s < window_s[1])])
    if len(times_s) * len(every) > 4 * MOST_CELLS:
        raise InputError(f"{path}: has too many series for so many times; sum them by node")
    return times_s


def add_up(parts: Sequence[Rates], times_s: Array, interval_s: float) -> Array:
    """Servers come and go, so a part counts only while it lasts, unless none does."""
    total, anyone = np.zeros(len(times_s)), np.zeros(len(times_s), dtype=bool)
    for part in parts:
        lasts = (times_s > part.times_s[0] - interval_s + 1e-3) & (times_s < part.end_s)
        total += part.at(times_s) * lasts
        anyone |= lasts
    if not anyone.any():
        return min(parts, key=lambda part: abs(part.end_s - times_s[0])).at(times_s)
    held = np.maximum.accumulate(np.where(anyone, np.arange(len(times_s)), anyone.argmax()))
    return total[held]


def gaps_within(
    rates: Mapping[str | None, Sequence[Rates]], window_s: tuple[float, float], interval_s: float
) -> dict[Gap, list[str]]:
    gaps: dict[Gap, list[str]] = defaultdict(list)
    for node, parts in rates.items():
        own = {gap for part in parts for gap in part.gaps}
        covered_s = window_s[0]
        lives_s = sorted((float(part.times_s[0]), part.end_s) for part in parts)
        for start_s, end_s in [*lives_s, (window_s[1], window_s[1])]:
            if start_s - covered_s > 0.99 * interval_s:
                own.add(Gap(covered_s, start_s))
            covered_s = max(covered_s, end_s)
        for gap in own:
            if gap.end_s > window_s[0] and gap.start_s < window_s[1]:
                gaps[gap].append(node or "")
    return {gap: nodes if len(nodes) < len(rates) else [] for gap, nodes in gaps.items()}
