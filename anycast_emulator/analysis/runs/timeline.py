"""A run cut into stretches during which the world stands still, and the optimum of each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from anycast_emulator.analysis.optima.by_node import Optimum, solve
from anycast_emulator.analysis.optima.by_resolver import ResolverOptimum, solve_by_resolver
from anycast_emulator.analysis.runs.record import Record
from anycast_emulator.scenario.problem import Array, Problem
from anycast_emulator.scenario.world import World

MOST_SOLVED = 60
"""A day-long trace changes the world hundreds of times; this many of its states are solved."""
LEAST_POOLED_ROUNDS = 10
MOST_SOLVED_BY_RESOLVER = 12
MOST_SOLVED_RESOLVERS = 500_000
"""Summed over the states that are solved by resolver, so a large population gets fewer."""


@dataclass(frozen=True)
class Stretch:
    rounds: slice
    at_s: float  # a moment inside it
    length_s: float
    after_event: bool
    capacity_rps: Array
    demand_rps: Array
    ring_x: Array  # the mean, with a row for each ring
    up: NDArray[np.bool_]


@dataclass(frozen=True)
class SolvedStretch:
    stretch: Stretch
    request_share: float  # of all the stretches asked for
    time_share: float
    problem: Problem
    optimum: Optimum


def stretches(record: Record, rounds: slice = slice(None)) -> list[Stretch]:
    """A round belongs to the world in force at its midpoint."""
    world, round_s = World(record.scenario), record.round_s
    first, stop, _ = rounds.indices(len(round_s))
    midpoints_s = (record.t_s - round_s / 2).tolist()
    starts = []
    demand_rps = None
    for index in range(first, stop):
        events = world.advance(midpoints_s[index])
        if events or world.demand_rps is not demand_rps:
            demand_rps = world.demand_rps
            starts.append((index, bool(events), world.capacity_rps, demand_rps, world.up))

    found, ring_x = [], record.ring_x
    stops = [start for start, *_ in starts[1:]] + [stop]
    for (start, after_event, capacity, demand, up), end in zip(starts, stops, strict=True):
        span = slice(start, end)
        x = np.nan_to_num(weighted_mean(ring_x[span], round_s[span]))
        length_s = float(round_s[span].sum())
        at_s = midpoints_s[start]
        found.append(Stretch(span, at_s, length_s, after_event, capacity, demand, x, up))
    return found


def pooled(among: Sequence[Stretch]) -> list[Stretch]:
    """Joins the steps of a fast trace, because the x of a round or two is no mean."""

    def short(stretch: Stretch) -> bool:
        return bool(stretch.rounds.stop - stretch.rounds.start < LEAST_POOLED_ROUNDS)

    pools: list[Stretch] = []
    for stretch in among:
        if pools and short(pools[-1]) and short(stretch) and not stretch.after_event:
            stretch = _joined(pools.pop(), stretch)
        pools.append(stretch)
    return pools


def solve_stretches(
    record: Record, among: Sequence[Stretch], most: int = MOST_SOLVED
) -> Iterator[SolvedStretch]:
    """Solves every stretch, or a sample spaced evenly by requests when there are too many."""
    rates = np.array([each.demand_rps.sum() for each in among])
    rates = rates if rates.any() else rates + 1
    shares = rates * [each.length_s for each in among]
    shares /= shares.sum()
    if len(among) > most:
        picks = np.searchsorted(shares.cumsum(), (np.arange(most) + 0.5) / most)
        shares = np.bincount(picks, minlength=len(among)) / most
    times = shares / np.where(rates > 0, rates, 1)
    world = World(record.scenario)
    for stretch, share, time in zip(among, shares.tolist(), times / times.sum(), strict=True):
        if share:
            world.advance(stretch.at_s)
            problem = replace(world.problem(), demand_rps=stretch.demand_rps)
            yield SolvedStretch(stretch, share, float(time), problem, solve(problem))


def solve_by_resolvers(
    record: Record, among: Sequence[Stretch]
) -> Iterator[tuple[SolvedStretch, ResolverOptimum]]:
    """The same for a smaller sample, each with its optimum by resolver. Nothing for ideal users."""
    if users := record.scenario.users:
        affordable = MOST_SOLVED_RESOLVERS // (users.resolvers * len(record.scenario.nodes))
        for part in solve_stretches(record, among, min(MOST_SOLVED_BY_RESOLVER, affordable or 1)):
            if optimum := solve_by_resolver(part.problem):
                yield part, optimum


def capacity_rps(record: Record) -> Array:
    """Each proxy's capacity in each round, [R, N]."""
    return capacity_and_up(record)[0]


def capacity_and_up(record: Record) -> tuple[Array, NDArray[np.bool_]]:
    """Each proxy's capacity in each round, and whether its node is up. Both are [R, N]."""
    capacities = np.empty_like(record.load_rps, dtype=float)
    up = np.empty_like(capacities, dtype=bool)
    for stretch in stretches(record):
        capacities[stretch.rounds], up[stretch.rounds] = stretch.capacity_rps, stretch.up
    return capacities, up


def weighted_mean(series: Array, weights: Array) -> Array:
    """Over rounds, leaving out what was not measured; NaN where nothing was."""
    measured = np.isfinite(series)
    weights = np.nan_to_num(weights)
    with np.errstate(invalid="ignore"):
        totals = np.tensordot(weights, np.where(measured, series, 0), 1)
        mean: Array = totals / np.tensordot(weights, measured, 1)
    return mean


def mean_while_up(series: Array, weights: Array, up: NDArray[np.bool_]) -> Array:
    """A node that is down steers nobody. One that is never up keeps its plain mean.

    `series` is [R, rings, N].
    """
    counts = up | ~up.any(axis=0)
    return weighted_mean(np.where(counts[:, None], series, np.nan), weights)


def _joined(first: Stretch, second: Stretch) -> Stretch:
    early, late = (each.demand_rps * each.length_s for each in (first, second))
    requests, length_s = early + late, first.length_s + second.length_s
    return replace(
        first,
        rounds=slice(first.rounds.start, second.rounds.stop),
        length_s=length_s,
        demand_rps=requests / length_s,
        ring_x=(early * first.ring_x + late * second.ring_x) / np.where(requests > 0, requests, 1),
    )
