"""What users got in a part of a run: latency, time over capacity and the share shed.

Overload is judged by windows of 10 s, since single seconds of a small proxy exceed its capacity
by chance, and its queue absorbs that.
"""

from dataclasses import dataclass

import numpy as np

from anycast_emulator.analysis.runs.record import Record
from anycast_emulator.analysis.runs.timeline import weighted_mean
from anycast_emulator.scenario.problem import Array, Indices

WINDOW_S = 10.0


@dataclass(frozen=True)
class Experience:
    mean_latency_ms: float | None  # what served users saw; None if nobody was served
    time_over_capacity: float  # the share of (proxy, window) pairs
    shed_fraction: float


def experience(record: Record, rounds: slice, capacity_rps: Array) -> Experience:
    """`capacity_rps` is [R, N], with NaN while a node is down."""
    round_s = record.round_s[rounds]
    shed_rps = float(np.nansum(weighted_mean(record.shed_rps[rounds], round_s)))
    served_rps = float(np.nan_to_num(weighted_mean(record.served_rps[rounds], round_s)))
    latency_ms = float(
        weighted_mean(record.latency_ms[rounds], record.served_rps[rounds] * round_s)
    )
    return Experience(
        mean_latency_ms=latency_ms if np.isfinite(latency_ms) else None,
        time_over_capacity=time_over_capacity(record, rounds, capacity_rps)[0],
        shed_fraction=shed_rps / (shed_rps + served_rps) if shed_rps else 0.0,
    )


def time_over_capacity(
    record: Record, rounds: slice, capacity_rps: Array, window_s: float = WINDOW_S
) -> tuple[float, Array]:
    """The share of all proxies' time, and of each one's. Only time up and measured counts."""
    round_s = record.round_s[rounds]
    starts = window_starts(round_s, window_s)
    excess_rps = record.load_rps[rounds] - capacity_rps[rounds]
    measured_s = np.add.reduceat(np.isfinite(excess_rps) * round_s[:, None], starts)
    over = np.add.reduceat(np.nan_to_num(excess_rps) * round_s[:, None], starts) > 0
    over_s, total_s = (over * measured_s).sum(axis=0), measured_s.sum(axis=0)
    return float(over_s.sum() / (total_s.sum() or 1)), over_s / np.where(total_s > 0, total_s, 1)


def window_starts(round_s: Array, window_s: float = WINDOW_S) -> Indices:
    """Each window's first round. A short remainder joins the last window, and 0 s is a round."""
    if not window_s:
        return np.arange(len(round_s))
    ends_s = round_s.cumsum()
    last = max(0, int(ends_s[-1] / window_s + 0.1) - 1)
    window = np.minimum((ends_s - round_s / 2) // window_s, last)
    return np.flatnonzero(np.diff(window, prepend=-1))


def window_means(series: Array, weights: Array, starts: Indices) -> Array:
    """Of an [R, N] series, leaving out what was not measured; NaN where nothing was."""
    totals = np.add.reduceat(np.nan_to_num(series) * weights[:, None], starts)
    with np.errstate(invalid="ignore"):
        means: Array = totals / np.add.reduceat(np.isfinite(series) * weights[:, None], starts)
    return means
