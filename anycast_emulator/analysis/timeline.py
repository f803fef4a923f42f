"""A run cut into stretches during which the world stands still, and the optimum of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from anycast_emulator.analysis.optimum import Optimum, solve
from anycast_emulator.analysis.record import Record
from anycast_emulator.scenario.problem import Array, Problem
from anycast_emulator.scenario.world import World

# A day-long trace changes the world hundreds of times; this many of its states are solved.
MOST_SOLVED = 60


@dataclass(frozen=True)
class Stretch:
    rounds: slice
    at_s: float  # a moment inside it
    capacity_rps: Array
    demand_rps: float


@dataclass(frozen=True)
class SolvedStretch:
    rounds: slice
    share: float  # of the requests of all the stretches asked for
    time_share: float
    problem: Problem
    optimum: Optimum


def stretches(record: Record, rounds: slice = slice(None)) -> list[Stretch]:
    """A round belongs to the world in force at its midpoint."""
    world = World(record.scenario)
    first, stop, _ = rounds.indices(len(record.t_s))
    midpoints_s = (record.t_s - record.round_s / 2).tolist()
    starts: list[tuple[int, Array, float]] = []
    demand = None
    for index in range(first, stop):
        events = world.advance(midpoints_s[index])
        before, demand = demand, world.demand_rps
        if events or demand is not before:
            starts.append((index, world.capacity_rps, float(world.demand_rps.sum())))
    stops = [start for start, _, _ in starts[1:]] + [stop]
    return [
        Stretch(slice(start, end), midpoints_s[start], capacity_rps, demand_rps)
        for (start, capacity_rps, demand_rps), end in zip(starts, stops, strict=True)
    ]


def solve_stretches(record: Record, among: Sequence[Stretch]) -> Iterator[SolvedStretch]:
    """Solves every stretch, or a sample spaced evenly by requests when there are too many."""
    round_s = record.round_s
    requests = np.array([each.demand_rps * round_s[each.rounds].sum() for each in among])
    shares = requests / requests.sum() if requests.any() else np.full(len(among), 1 / len(among))
    if len(among) > MOST_SOLVED:
        picks = np.searchsorted(shares.cumsum(), (np.arange(MOST_SOLVED) + 0.5) / MOST_SOLVED)
        shares = np.bincount(picks, minlength=len(among)) / MOST_SOLVED
    times = shares / [each.demand_rps or 1 for each in among]
    world = World(record.scenario)
    for stretch, share, time in zip(among, shares.tolist(), times / times.sum(), strict=True):
        if share:
            world.advance(stretch.at_s)
            problem = world.problem()
            yield SolvedStretch(stretch.rounds, share, float(time), problem, solve(problem))


def capacity_rps(record: Record) -> Array:
    """Each proxy's capacity in each round, [R, N]."""
    capacities = np.empty_like(record.load_rps, dtype=float)
    for stretch in stretches(record):
        capacities[stretch.rounds] = stretch.capacity_rps
    return capacities
