"""When users arrive. Pure: a schedule is fixed by its demand and its seed, whatever replies do."""

import random
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from itertools import accumulate, count

Demand = Callable[[float], Sequence[float]]
"""Each region's requests a second, at a time since the start."""

STEP_S = 0.1
"""Demand is read this often, and is constant in between."""


def arrivals(
    demand: Demand, duration_s: float, rng: random.Random
) -> Iterator[tuple[float, int | None]]:
    """Poisson arrivals as (time, region).

    Each step ends with a region of None, so that a caller which waits for every item never asks
    for demand ahead of its time.
    """
    for step in count():
        t_s, end_s = step * STEP_S, min((step + 1) * STEP_S, duration_s)
        if t_s >= duration_s:
            return
        cumulative = list(accumulate(demand(t_s)))
        while cumulative[-1] > 0 and (t_s := t_s + rng.expovariate(cumulative[-1])) < end_s:
            yield t_s, bisect(cumulative, rng.random() * cumulative[-1], hi=len(cumulative) - 1)
        yield end_s, None
