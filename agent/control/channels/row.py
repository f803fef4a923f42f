"""A node's row of the correlation matrix, learned from the proxies that its users' echoes name."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from agent.control.channels.base import MOST_PEERS

MEMORY_S = 90.0
LEAST_MEMORY = 1000.0
"""In echoes. Memory fades as echoes arrive, so that silence forgets nothing."""
RECENT = 60.0
"""The echoes that are compared with the row, to notice that routes have moved."""
MOVED = 1.7
"""The difference of two counts' square roots that is about five standard deviations."""
MISSED = 10.0
"""A proxy is forgotten when this many of its echoes should have come, and none has."""
CERTAIN = 300.0
"""The echoes that fix each share to within about 0.03."""
REORDERING_S = 10.0
"""How long an echo may be overtaken by newer ones."""


@dataclass(slots=True)
class _Proxy:
    weight: float = 0.0
    recent: float = 0.0
    fresh: float = 0.0
    missed: float = 0.0
    price_ms: float | None = None
    issued_at: float = -math.inf
    price_age_s: float = 0.0


class LearnedRow:
    def __init__(self) -> None:
        self._proxies: dict[str, _Proxy] = {}
        self._fresh = 0.0
        self._total = 0.0

    @property
    def uncertain(self) -> bool:
        return self._total < CERTAIN

    @property
    def shares(self) -> dict[str, float]:
        return {name: p.weight / self._total for name, p in self._proxies.items() if p.weight}

    def restore(self, shares: Mapping[str, float]) -> None:
        """Takes a stored row as a prior that new echoes soon outweigh. Its prices are unknown."""
        kept = [(name, share * RECENT) for name, share in shares.items() if share > 0][:MOST_PEERS]
        self._proxies = {name: _Proxy(weight, weight) for name, weight in kept}
        self._total = sum(weight for _, weight in kept)

    def count(self, name: str, price_ms: float, issued_at: float, count: float) -> None:
        proxy = self._proxies.get(name)
        if proxy is None:
            if len(self._proxies) >= MOST_PEERS:
                return
            proxy = self._proxies[name] = _Proxy()
        proxy.fresh += count
        self._fresh += count
        # An older stamp wins only once newer ones have stopped: the proxy's clock was set back.
        if issued_at >= proxy.issued_at or proxy.price_age_s > REORDERING_S:
            proxy.price_ms, proxy.issued_at, proxy.price_age_s = price_ms, issued_at, 0.0

    def end_round(self, elapsed_s: float) -> float:
        """Folds the round's echoes into the row, and returns how many there were."""
        fresh, self._fresh = self._fresh, 0.0
        proxies = self._proxies
        keep = math.exp(-min(fresh / LEAST_MEMORY, elapsed_s / MEMORY_S))
        keep_recent = math.exp(-fresh / RECENT)
        recent = 0.0
        for name, proxy in list(proxies.items()):
            proxy.price_age_s += elapsed_s
            if proxy.fresh:
                proxy.missed = 0.0
            else:
                proxy.missed += fresh * max(proxy.weight / self._total, 1 / LEAST_MEMORY)
            proxy.weight = proxy.weight * keep + proxy.fresh
            proxy.recent = proxy.recent * keep_recent + proxy.fresh
            proxy.fresh = 0.0
            if proxy.missed > MISSED:
                del proxies[name]
            else:
                recent += proxy.recent
        self._total = sum(proxy.weight for proxy in proxies.values())
        if fresh and self._moved(recent):
            for proxy in proxies.values():
                proxy.weight = proxy.recent
            self._total = recent
        return fresh

    def mean_price_ms(self, own_name: str, own_price_ms: float) -> float:
        """β. The node's own price is newer than any echo of it, and stands in for unknown ones."""
        weighted_ms = 0.0
        for name, proxy in self._proxies.items():
            price_ms = None if name == own_name else proxy.price_ms
            weighted_ms += proxy.weight * (own_price_ms if price_ms is None else price_ms)
        return weighted_ms / self._total if self._total else own_price_ms

    def _moved(self, recent: float) -> bool:
        scale = recent / self._total
        return any(
            abs(math.sqrt(proxy.recent + 1) - math.sqrt(proxy.weight * scale + 1)) > MOVED
            for proxy in self._proxies.values()
        )
