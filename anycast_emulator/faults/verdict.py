"""What a fault cost, worked out from the rounds that were watched. No sockets and no clock."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.analysis.report.tables import Table
from anycast_emulator.clients.tally import SERVED, Outcome
from anycast_emulator.faults.watch import Round
from anycast_emulator.scenario.problem import Problem
from anycast_emulator.wording import amount, percent

TOLERATED_GAP = 0.05
JUDGED_S = 20.0
"""The gap is that of the mean x over this last stretch."""
TOLERATED_SLOWING = 0.25
TOLERATED_LOSS = 0.01
"""Web users come in bursts, so two calm stretches can differ by about this much."""
_SMOOTHING_ROUNDS = 5
"""A single second over capacity is chance, and the proxy's queue absorbs it."""


@dataclass(frozen=True)
class Got:
    """What users got in a stretch of time."""

    mean_latency_ms: float
    """Infinite if nobody was served."""
    lost_share: float
    """Shed or failed."""

    @classmethod
    def of(cls, outcomes: Counter[Outcome], latency_sum_s: float) -> "Got":
        served = sum(outcomes[outcome] for outcome in SERVED)
        lost = outcomes[Outcome.SHED] + outcomes[Outcome.FAILED]
        if not served:
            return cls(math.inf, 1.0)
        return cls(1000 * latency_sum_s / served, lost / (served + lost))


@dataclass(frozen=True)
class Verdict:
    fault: str
    lasted_s: float
    requests: int
    """Sent during the fault and the recovery."""
    failed: int
    shed: int
    skipped: int
    """Never sent, because the generator fell behind."""
    withdrawn_s: float | None
    """From the fault's start until a node had lost its route."""
    overloaded_s: float
    """From the fault's start until no node was overloaded, at most `lasted_s`."""
    overloaded_after_s: float
    """The same from the fault's end."""
    gap: float
    """Infinite if a node was still overloaded, silent or without a route."""
    before: Got | None = None
    after: Got | None = None
    """Web users are judged by what they got before the first fault and at the end of this one."""

    @property
    def recovered(self) -> bool:
        if self.before is None or self.after is None:
            return self.gap <= TOLERATED_GAP
        return (
            math.isfinite(self.gap)
            and self.after.mean_latency_ms <= (1 + TOLERATED_SLOWING) * self.before.mean_latency_ms
            and self.after.lost_share <= self.before.lost_share + TOLERATED_LOSS
        )


def judge(
    fault: str,
    rounds: Sequence[Round],
    lasted_s: float,
    outcomes: Counter[Outcome],
    problem: Problem,
    before: Got | None = None,
    after: Got | None = None,
) -> Verdict:
    """The fault began at time 0. `problem` is the network as it is once the fault has ended."""
    overloads_s = overloaded_times_s(rounds, problem)
    return Verdict(
        fault=fault,
        lasted_s=lasted_s,
        requests=outcomes.total() - outcomes[Outcome.SKIPPED],
        failed=outcomes[Outcome.FAILED],
        shed=outcomes[Outcome.SHED],
        skipped=outcomes[Outcome.SKIPPED],
        withdrawn_s=next((each.t_s for each in rounds if not all(each.routed)), None),
        overloaded_s=max((t_s for t_s in overloads_s if t_s <= lasted_s), default=0.0),
        overloaded_after_s=max([lasted_s, *overloads_s]) - lasted_s,
        gap=_gap([each for each in rounds if each.t_s > rounds[-1].t_s - JUDGED_S], problem, after),
        before=before,
        after=after,
    )


def overloaded_times_s(rounds: Sequence[Round], problem: Problem) -> list[float]:
    """The rounds around which some proxy's mean arrivals exceed its capacity."""
    load_rps, reach = np.nan_to_num([each.load_rps for each in rounds]), _SMOOTHING_ROUNDS // 2
    return [
        each.t_s
        for at, each in enumerate(rounds)
        if (
            load_rps[max(0, at - reach) : at + reach + 1].sum(axis=0) / _SMOOTHING_ROUNDS
            > problem.capacity_rps
        ).any()
    ]


def _gap(rounds: Sequence[Round], problem: Problem, got: Got | None) -> float:
    x = np.ma.masked_invalid([each.x for each in rounds]).mean(axis=0).filled(np.nan)
    if np.isnan(x).any() or not all(all(each.routed) for each in rounds):
        return math.inf
    latency_ms = got.mean_latency_ms if got else problem.mean_latency_ms(x)
    return latency_ms / solve(problem).mean_latency_ms - 1


def verdict_table(verdicts: Sequence[Verdict]) -> Table:
    header = ["fault", "lasted s", "requests", "failed", "shed", "withdrawn after s"]
    header += ["overloaded until s", "and afterwards s", "gap"]
    if any(each.after for each in verdicts):
        header += ["latency before ms", "latency after ms", "lost before", "lost after"]
    rows = [
        [
            each.fault,
            f"{each.lasted_s:.0f}",
            *(f"{count:,}" for count in (each.requests, each.failed, each.shed)),
            "-" if each.withdrawn_s is None else f"{each.withdrawn_s:.0f}",
            f"{each.overloaded_s:.0f}",
            f"{each.overloaded_after_s:.0f}",
            percent(each.gap),
            *_got_cells(each),
            "yes" if each.recovered else "no",
        ]
        for each in verdicts
    ]
    return Table([*header, "recovered"], rows)


def _got_cells(verdict: Verdict) -> list[str]:
    both = [got for got in (verdict.before, verdict.after) if got]
    return [amount(got.mean_latency_ms) for got in both] + [percent(got.lost_share) for got in both]
