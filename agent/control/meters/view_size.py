"""The requests that one page view brings, which turn a rate of views into demand.

No node sees both ends: a name server knows the views that it sent to the edge, and a proxy the
requests that arrived. But over all nodes the two are the same traffic. So each echo carries its
node's running mean of both, mixed with the means that this node has heard in turn, and the ratio is
the answer. Lost echoes and pages without the beacon raise the ratio by as much as they lower views.
"""

import math
from dataclasses import dataclass

from agent.control.meters.row import MOST_PEERS

MEMORY_S = 60.0
OWN_WEIGHT = 0.15
"""In what a node passes on. The lower, the farther the mean reaches where few nodes are heard."""
HEARD_FOR_S = 120.0
RATIO_MEMORY_S = 240.0
USUAL_MEMORY_S = 900.0
RANGE = (1.0, 10_000.0)


@dataclass(slots=True)
class Traffic:
    load_rps: float = 0.0
    edge_views_per_s: float = 0.0
    weight: float = 0.0
    quiet_s: float = 0.0

    def move(self, load_rps: float, edge_views_per_s: float, pull: float) -> None:
        self.load_rps += pull * (load_rps - self.load_rps)
        self.edge_views_per_s += pull * (edge_views_per_s - self.edge_views_per_s)


class ViewSize:
    def __init__(self) -> None:
        self.requests_per_view = 1.0
        self.passed_on = Traffic()
        self._own = Traffic()
        self._heard: dict[str, Traffic] = {}
        self._usual_views_per_s = 0.0
        self._age_s = 0.0

    def restore(self, requests_per_view: float) -> None:
        self.requests_per_view, self._age_s = requests_per_view, RATIO_MEMORY_S

    def hear(self, node: str, load_rps: float, edge_views_per_s: float) -> None:
        other = self._heard.get(node)
        if other is None:
            if len(self._heard) >= MOST_PEERS:
                return
            other = self._heard[node] = Traffic()
        # The figures are coarse, but rounded at random, so a mean of a few is finer.
        other.weight, other.quiet_s = min(other.weight + 1, 10.0), 0.0
        other.move(load_rps, edge_views_per_s, 1 / other.weight)

    def end_round(self, elapsed_s: float, arrivals: float, edge_views: float, reach: float) -> None:
        """`reach` is the views that land at this proxy over those of this node's own users."""
        own, mean = self._own, Traffic()
        own.weight = min(own.weight + elapsed_s, max(MEMORY_S, elapsed_s))
        own.move(arrivals / elapsed_s, edge_views / elapsed_s, elapsed_s / own.weight)
        for name, other in list(self._heard.items()):
            other.quiet_s += elapsed_s
            if other.quiet_s > HEARD_FOR_S:
                del self._heard[name]
        # A node that hears no other must suppose that their users are steered as its own are.
        own_views_per_s = own.edge_views_per_s * (1.0 if self._heard else max(1.0, reach))
        for count, each in enumerate([self.passed_on, *self._heard.values()], 1):
            mean.move(each.load_rps, each.edge_views_per_s, 1 / count)
        mean.move(own.load_rps, own_views_per_s, OWN_WEIGHT if self._heard else 1.0)
        self.passed_on = mean
        self._update_ratio(elapsed_s)

    def _update_ratio(self, elapsed_s: float) -> None:
        """It is held once the edge is being emptied: old visits then bring load, and no views."""
        views_per_s = self.passed_on.edge_views_per_s
        usual = self._usual_views_per_s * math.exp(-elapsed_s / USUAL_MEMORY_S)
        young = self._own.weight < MEMORY_S / 2
        self._usual_views_per_s = views_per_s if young else max(usual, views_per_s)
        if views_per_s > 0.4 * self._usual_views_per_s:
            self._age_s += elapsed_s
            pull = min(1.0, elapsed_s / min(self._age_s / 4, RATIO_MEMORY_S))
            ratio = min(max(self.passed_on.load_rps / views_per_s, RANGE[0]), RANGE[1])
            self.requests_per_view += pull * (ratio - self.requests_per_view)
