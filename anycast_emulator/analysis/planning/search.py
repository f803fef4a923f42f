"""Tries the likely laws in turn, simplest first, and looks for capacity if none is safe."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anycast_emulator.analysis.optima.greedy import FAIR_TARGET
from anycast_emulator.analysis.planning.trial import (
    NEAR,
    Choice,
    Progress,
    Trial,
    affordable_s,
    try_choice,
)
from anycast_emulator.scenario.model import Scenario
from anycast_emulator.scenario.world import World

GOOD = NEAR / 2
"""The search stops at this gap, which leaves room for other days and other seeds."""
AS_GOOD = 0.02
"""Within this gap, prices are not worth their control traffic."""
_SECOND_EFFORT = 3


@dataclass(frozen=True)
class Shortfall:
    """A proxy that no law kept within its capacity."""

    node: str
    capacity_rps: float
    enough_rps: float
    tried: bool  # if not, `enough_rps` has room for every user who could reach it


@dataclass(frozen=True)
class Search:
    choice: Choice
    trial: Trial
    trials: list[Trial]
    shortfalls: list[Shortfall]


def search(
    scenario: Scenario,
    likely: Sequence[Choice],
    fallbacks: Sequence[Choice],
    duration_s: float | None,
    progress: Progress,
) -> Search:
    """The last of `likely` is the sturdiest. `fallbacks` are tried only if none of them holds."""
    found: dict[Choice, Trial] = {}

    def attempt(choice: Choice, effort: float = 1) -> None:
        length_s = duration_s or affordable_s(scenario, choice, effort)
        if choice not in found or length_s > 1.5 * found[choice].duration_s:
            found[choice] = try_choice(scenario, choice, length_s, progress)

    for choice in likely:
        attempt(choice)
        if found[choice].safe and (found[choice].gap or 0) <= GOOD:
            break
    for choice in (likely[-1], *fallbacks):
        if any(trial.holds or (scenario.users and trial.safe) for trial in found.values()):
            break
        attempt(choice, 1 if scenario.users else _SECOND_EFFORT)
        if not found[likely[-1]].conclusive:
            break

    # An earlier choice is a simpler one, and wins unless a later one is clearly better.
    best = min(found.values(), key=_rank)
    choice, trial = next(
        (choice, trial)
        for choice, trial in found.items()
        if trial is best or (trial.holds and (trial.gap or 0) <= (best.gap or 0) + AS_GOOD)
    )
    trials = list(found.values())
    if trial.safe or not trial.conclusive:
        return Search(choice, trial, trials, [])
    shortfalls, more = _find_capacity(scenario, choice, trial, progress)
    return Search(choice, trial, trials + more, shortfalls)


def _rank(trial: Trial) -> tuple[int, float]:
    return (0, trial.gap or 0) if trial.safe else (1 + len(trial.overloaded), trial.shed_fraction)


def _find_capacity(
    scenario: Scenario, choice: Choice, failed: Trial, progress: Progress
) -> tuple[list[Shortfall], list[Trial]]:
    """Tries the failing proxies with twice their capacity. Failing that, with room for everyone."""
    problem = World(scenario).problem()
    capacity = dict(zip(problem.names, problem.capacity_rps.tolist(), strict=True))
    every_ring = np.ones((1 + len(problem.rings), 1))
    utmost = dict(zip(problem.names, problem.load_rps(every_ring).tolist(), strict=True))
    sure = {name: _round_up(max(utmost[name], capacity[name]) / FAIR_TARGET) for name in capacity}
    failing = failed.overloaded or [failed.fullest]
    doubled = {name: min(_round_up(2 * capacity[name]), sure[name]) for name in failing}
    trial = try_choice(scenario, choice, failed.duration_s, progress, doubled)
    if not trial.safe:
        failing = list(dict.fromkeys(failing + trial.overloaded))
    enough = doubled if trial.safe else sure
    return [Shortfall(name, capacity[name], enough[name], trial.safe) for name in failing], [trial]


def _round_up(rps: float) -> float:
    """To two significant digits."""
    step = 10.0 ** (math.floor(math.log10(rps)) - 1)
    return math.ceil(rps / step - 1e-9) * step
