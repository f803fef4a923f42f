"""Anycast routing by counts. Its cost grows with the entries of C that are not zero."""

import numpy as np

from anycast_emulator.analysis.simulator.chance import Expectation
from anycast_emulator.scenario.problem import Array, Indices


class Routes:
    """Each row of C as the proxies that it reaches and their shares, padded to one width."""

    def __init__(self, correlation: Array) -> None:
        self.correlation = correlation
        self.open = bool(correlation.any())
        """Whether any site of the ring is up. If none is, what is sent to it is lost."""
        width = max(1, int(np.count_nonzero(correlation, axis=1).max()))
        # The largest share comes last, where a multinomial draw puts what rounding leaves over.
        self.proxies = np.argsort(correlation, axis=1, kind="stable")[:, -width:]
        self.shares = np.take_along_axis(correlation, self.proxies, axis=1)

    def split(self, sent: Array, chance: Expectation, rows: Indices | slice = slice(None)) -> Array:
        """How much of what each row's users sent reaches each entry of `proxies`."""
        return chance.multinomial(sent * self.open, self.shares[rows])

    def arrivals(self, sent: Array, chance: Expectation) -> Array:
        """How much reaches each proxy."""
        split = self.split(sent, chance).ravel()
        return np.bincount(self.proxies.ravel(), split, len(sent)).astype(float)

    def mean_over_rows(self, by_proxy: Array) -> Array:
        mean: Array = (self.shares * by_proxy[self.proxies]).sum(axis=1)
        return mean
