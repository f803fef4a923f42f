"""Whether the judged part of a run shows a steady state, or still the way there.

It is cut into twelve blocks. A series drifts if its two halves differ by an amount that matters,
and by three times its noise. The noise is taken from the steps between the later blocks, which
neither a trend nor the tail of a start-up inflates much.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from anycast_emulator.analysis.runs.experience import window_means, window_starts
from anycast_emulator.analysis.runs.record import Record
from anycast_emulator.scenario.problem import Array, Indices
from anycast_emulator.wording import amount, listed

BLOCKS = 12
LATENCY_DRIFT = 0.1
"""As a share of the later half's latency."""
X_DRIFT = 0.03
SWING = 2.0
"""The ratio of the ninth decile of the windows' latencies to the first."""


@dataclass(frozen=True)
class Settling:
    settled: bool | None
    warnings: tuple[str, ...] = ()


def settling(record: Record, *, world_changes: bool, over_capacity: bool) -> Settling:
    """There is no verdict on a world that keeps changing, nor on a few rounds."""
    first, stop = record.judged.start, record.judged.stop
    if world_changes or stop - first < BLOCKS:
        return Settling(None)
    starts = np.linspace(0, stop - first, BLOCKS, endpoint=False).astype(np.intp)
    latencies_ms = _latencies_ms(record, starts)
    if not np.isfinite(latencies_ms).all():
        return Settling(None)

    early_ms, late_ms = latencies_ms.reshape(2, -1).mean(axis=1)
    longer = (
        "The figures may still show its start-up; "
        f"try --duration {math.ceil(3 * record.t_s[-1] / 60) * 60}"
        f"{'' if record.judge_from_s is None else ' with a later --judge-from'}"
    )
    if _drifts(latencies_ms, LATENCY_DRIFT * late_ms):
        change = f"latency went from {amount(early_ms)} to {amount(late_ms)} ms"
        return _unsettled(record, f"{change} between the halves of the judged part. {longer}")

    # A full queue holds latency level while the law is still on its way.
    x = window_means(record.x[first:], record.round_s[first:], starts)
    moving = [record.scenario.names[i] for i in np.flatnonzero(_drifts(x, X_DRIFT))]
    if over_capacity and moving:
        change = f"proxies are over capacity, and x still moves at {listed(moving, 4)}"
        return _unsettled(record, f"{change}. {longer}")

    windows_ms = _latencies_ms(record, window_starts(record.round_s[first:]))
    low_ms, high_ms = np.nanpercentile(windows_ms, [10, 90])
    if high_ms > SWING * low_ms:
        return _unsettled(
            record,
            f"latency swings between {amount(low_ms)} and {amount(high_ms)} ms. If a longer "
            "--duration shows the same, it cannot hold this network steady; choose another law",
        )
    return Settling(True)


def _unsettled(record: Record, reason: str) -> Settling:
    return Settling(False, (f"The run of {record.label} has not settled: {reason}.",))


def _latencies_ms(record: Record, starts: Indices) -> Array:
    """`starts` count from the first judged round."""
    round_s, judged = record.round_s[record.judged], record.judged
    served = np.nan_to_num(record.served_rps[judged]) * round_s
    return window_means(record.latency_ms[judged, None], served, starts)[:, 0]


def _drifts(blocks: Array, least: float) -> NDArray[np.bool_]:
    early, late = np.split(blocks, 2)
    noise = np.sqrt((np.diff(late, axis=0) ** 2).mean(axis=0) / 2)
    drifts: NDArray[np.bool_] = abs(late.mean(axis=0) - early.mean(axis=0)) > np.maximum(
        least, 3 * noise
    )
    return drifts
