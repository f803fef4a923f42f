"""A node's row of the correlation matrix, learned from the proxies that its users' echoes name.

Proxies sample page views at different shares, so each echo weighs as many views as it stands for.
Memory and certainty are in echoes all the same.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

MOST_PEERS = 2048
"""The most nodes that a node keeps track of."""
MEMORY_S = 90.0
LEAST_MEMORY = 1000.0
"""In echoes. Memory fades as echoes arrive, so that silence forgets nothing."""
RECENT = 60.0
"""The echoes that are compared with the row, to notice that routes have moved."""
MOVED = 1.7
"""The difference of two counts' square roots that is about five standard deviations."""
MISSED = 20.0
"""A proxy is forgotten when this many of its echoes should have come, and none has."""
CERTAIN = 300.0
"""The echoes that fix each share to within about 0.03."""


@dataclass(slots=True)
class _Proxy:
    weight: float = 0.0
    recent: float = 0.0
    fresh: float = 0.0
    missed: float = 0.0
    unit: float = 0.0
    """What its latest echo weighed."""


class LearnedRow:
    def __init__(self) -> None:
        self.shares: dict[str, float] = {}
        self._proxies: dict[str, _Proxy] = {}
        self.heaviest = 1.0
        """The most views that one proxy's latest echo stood for."""
        self._fresh_echoes = 0.0
        self._echoes = 0.0

    @property
    def uncertain(self) -> bool:
        return self._echoes < CERTAIN

    def restore(self, shares: Mapping[str, float]) -> None:
        """Takes a stored row as a prior that new echoes soon outweigh."""
        kept = [(name, share) for name, share in shares.items() if share > 0][:MOST_PEERS]
        total = sum(share for _, share in kept)
        self.shares = {name: share / total for name, share in kept}
        self._proxies = {name: _Proxy() for name in self.shares}
        self._echoes = 0.0

    def count(self, name: str, echoes: float, unit: float) -> None:
        proxy = self._proxies.get(name)
        if proxy is None:
            if len(self._proxies) >= MOST_PEERS:
                return
            proxy = self._proxies[name] = _Proxy()
        proxy.fresh += echoes * unit
        proxy.unit = unit
        self._fresh_echoes += echoes

    def end_round(self, elapsed_s: float) -> None:
        echoes, self._fresh_echoes = self._fresh_echoes, 0.0
        if not echoes:
            return
        proxies = self._proxies
        fresh = sum(proxy.fresh for proxy in proxies.values())
        if not self._echoes:
            self._weigh_prior(fresh / echoes)
        keep = math.exp(-min(echoes / LEAST_MEMORY, elapsed_s / MEMORY_S))
        keep_recent = math.exp(-echoes / RECENT)
        self._echoes = self._echoes * keep + echoes
        for name, proxy in list(proxies.items()):
            if proxy.fresh:
                proxy.missed = 0.0
            else:
                proxy.missed += max(self.shares[name] * fresh / proxy.unit, echoes / LEAST_MEMORY)
            proxy.weight = proxy.weight * keep + proxy.fresh
            proxy.recent = proxy.recent * keep_recent + proxy.fresh
            proxy.fresh = 0.0
            if proxy.missed > MISSED:
                del proxies[name]
        if self._moved():
            self._echoes = RECENT
            for proxy in proxies.values():
                proxy.weight = proxy.recent
        total = sum(proxy.weight for proxy in proxies.values())
        self.shares = {name: proxy.weight / total for name, proxy in proxies.items()}
        self.heaviest = max(proxy.unit for proxy in proxies.values())

    def _weigh_prior(self, unit: float) -> None:
        for name, share in self.shares.items():
            proxy = self._proxies[name]
            proxy.weight = proxy.recent = share * RECENT * unit
            proxy.unit = proxy.unit or unit

    def _moved(self) -> bool:
        proxies = self._proxies.values()
        scale = sum(proxy.recent for proxy in proxies) / sum(proxy.weight for proxy in proxies)
        # A share is uncertain by its own echoes, and by the heavier ones that the rest consists of.
        mean_unit = sum(proxy.unit * self.shares.get(n, 0) for n, proxy in self._proxies.items())
        for name, proxy in self._proxies.items():
            share = self.shares.get(name, 0.0)
            unit = max(proxy.unit, share * mean_unit)
            seen, expected = proxy.recent / unit, proxy.weight * scale / unit
            if abs(math.sqrt(seen + 1) - math.sqrt(expected + 1)) > MOVED:
                return True
        return False
