"""The traits of web users that best explain the nodes' tables of resolvers.

A node knows only the resolvers that an echo has come from. After E echoes, one of size p is among
them with probability 1 − exp(−E·p). So the number of resolvers and the exponent of their sizes are
those that give both the number that the node knows and the share that its largest have.
"""

from collections.abc import Sequence
from statistics import median

import numpy as np
from scipy.optimize import brentq

from anycast_emulator.scenario.importers.fleet.readings import SteeringReading
from anycast_emulator.scenario.problem import Array

MEASURED_ECHOES = 10.0
"""With fewer, a resolver's size and row are mostly chance."""
_MOST_FITTED = 16
_LARGEST_EXPONENT = 3.0


def fit_traits(tables: Sequence[SteeringReading], most_resolvers: int) -> dict[str, float]:
    """The keys of [users]: each is the median over the nodes."""
    sizes = [each.requests_per_view for each in tables if each.requests_per_view]
    traits = {
        "concentration": min(max(median(each.concentration for each in tables), 0.05), 1e6),
        "requests_per_view": min(max(median(sizes), 1), 1000),
    }
    best_heard = sorted(tables, key=lambda each: -each.echoes)[:_MOST_FITTED]
    if fits := [fit_sizes(each, most_resolvers) for each in best_heard if each.echoes]:
        traits["size_exponent"] = median(exponent for _, exponent in fits)
    count = round(median(count for count, _ in fits)) if fits else 1
    return {"resolvers": count} | {key: float(f"{value:.3g}") for key, value in traits.items()}


def fit_sizes(table: SteeringReading, most: int) -> tuple[int, float]:
    """The number of resolvers, and the exponent."""
    known, echoes = min(max(table.known_resolvers, 1), most), table.echoes
    measured = sum(each.echoes >= MEASURED_ECHOES for each in table.largest)
    head = max(1, min(measured, known // 4))
    head_share = sum(sorted((each.size for each in table.largest), reverse=True)[:head])

    def count_for(exponent: float) -> int:
        weights = _weights(most, exponent)
        low, high = known, most
        while high - low > low // 100:
            middle = (low + high) // 2
            sizes = weights[:middle] / weights[:middle].sum()
            if -np.expm1(-echoes * sizes).sum() < known - 0.5:
                low = middle + 1
            else:
                high = middle
        return low

    def excess(exponent: float) -> float:
        weights = _weights(count_for(exponent), exponent)
        return float(weights[:head].sum() / weights.sum()) - head_share

    exponent = 0.0
    if excess(exponent) < 0:
        exponent = _LARGEST_EXPONENT
        if excess(exponent) > 0:
            exponent = float(brentq(excess, 0.0, exponent, xtol=0.005))
    return count_for(exponent), exponent


def _weights(count: int, exponent: float) -> Array:
    weights: Array = np.arange(1.0, count + 1) ** -exponent
    return weights
