"""The probes that page views send, and where they land."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.control.decision import EDGE
from anycast_emulator.analysis.simulator.chance import Expectation
from anycast_emulator.analysis.simulator.routes import Routes
from anycast_emulator.analysis.simulator.traffic import Views
from anycast_emulator.scenario.problem import Array, Indices


@dataclass(frozen=True)
class Probes:
    """Those that reach one ring, in batches from one group of views to one proxy."""

    group: Indices
    proxy: Indices
    share: Array
    count: Array
    sent_by_node: Array


def views_of_requests(requests: Array, routes: Sequence[Routes], chance: Expectation) -> Views:
    counts = routes[EDGE].split(requests, chance)
    some = np.nonzero(counts)
    return Views(some[0], routes[EDGE].proxies[some], counts[some], routes[1:])


def draw_probes(views: Views, layer: int, shares: Array, chance: Expectation) -> Probes:
    """A view takes its share of every ring's probes from the edge proxy where it lands."""
    count = chance.binomial(views.count, shares[views.proxy])
    sent = np.bincount(views.node, count, len(shares)).astype(float)
    group = np.flatnonzero(count)
    proxy, count = views.proxy[group], count[group]
    if layer != EDGE:
        routes = views.inner_routes[layer - 1]
        rows = (views.node if views.resolver is None else views.resolver)[group]
        landed = routes.split(count, chance, rows)
        some = np.nonzero(landed)
        group, proxy, count = group[some[0]], routes.proxies[rows][some], landed[some]
    return Probes(group, proxy, shares[views.proxy[group]], count, sent)
