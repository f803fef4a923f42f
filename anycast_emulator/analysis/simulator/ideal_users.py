"""The paper's users: every request stands alone, and follows the answer that is current."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.control.controller import Controller
from anycast_emulator.analysis.simulator.chance import Expectation
from anycast_emulator.analysis.simulator.routes import Routes
from anycast_emulator.analysis.simulator.traffic import Traffic, Views
from anycast_emulator.scenario.problem import Array, Indices
from anycast_emulator.scenario.world import World

_MEAN = Expectation()


@dataclass(frozen=True)
class _Steered:
    """One round's traffic, by DNS node."""

    queries: Array
    requests: Array
    edge_requests: Array
    edge_share: Array
    """What `edge_requests` is drawn from: the share of the demand that is bound for the edge."""


class IdealUsers:
    """Requests follow the answers of the last TTL, in proportion.

    With `dns.resolvers`, each node has that many, and each asks again with its first request after
    the TTL. Without, there are so many that a query stands for `requests_per_query` requests.
    """

    def __init__(self, world: World, nodes: Sequence[Controller], chance: Expectation) -> None:
        scenario, demand_rps = world.scenario, world.demand_rps
        self._world = world
        self._chance = chance
        self._nodes = nodes
        self._spreading = [node.spreads_answers for node in nodes]
        self._tick_s = scenario.control.tick_s
        self._requests_per_query = scenario.control.requests_per_query
        rounds = round(scenario.dns.ttl_s / self._tick_s)
        self._resolvers = scenario.dns.resolvers if rounds else None
        self._caching = rounds > 0 or self._requests_per_query != 1
        self._oldest = 0
        # The caches start full, and expire evenly over the first TTL.
        asked = demand_rps * self._tick_s * max(1, rounds) / self._requests_per_query
        if self._resolvers:
            cached = demand_rps * rounds * self._tick_s
            asked = self._resolvers * cached / (cached + self._resolvers)
        steps = np.linspace(0, 1, max(1, rounds) + 1)
        self._answers = np.diff(chance.whole(np.outer(steps, asked)), axis=0)
        self._edge_answers = chance.binomial(self._answers, scenario.control.x)
        self._cached = self._answers.sum(axis=0)
        self._cached_edge = self._edge_answers.sum(axis=0)

    def play(self, routes: Routes, now: float) -> Traffic:
        demand_rps = self._world.demand_rps
        steered = self._steer(demand_rps, np.array([node.x for node in self._nodes]))
        for node, queries in zip(self._nodes, steered.queries.tolist(), strict=True):
            node.count_queries(queries)
        return Traffic(
            requests=steered.requests,
            arrivals=routes.arrivals(steered.edge_requests, self._chance),
            load_rps=routes.arrivals(demand_rps * steered.edge_share, _MEAN),
            offload_rps=demand_rps * (1 - steered.edge_share),
            views=None,
        )

    def lookups(self, views: Views, chosen: Indices) -> tuple[list[int], list[str]]:
        return views.node[chosen].tolist(), [""] * len(chosen)

    def _steer(self, demand_rps: Array, x: Array) -> _Steered:
        chance, mean = self._chance, demand_rps * self._tick_s
        requests = chance.poisson(mean)
        most = chance.whole(np.array([node.edge_answers_left for node in self._nodes]))
        if not self._caching:
            edge_requests = np.minimum(chance.binomial(requests, x), most)
            share = np.minimum(x, _ratio(most, mean, otherwise=x))
            return _Steered(requests, requests, edge_requests, share)
        slot = self._oldest
        self._oldest = (slot + 1) % len(self._answers)
        self._cached -= self._answers[slot]
        self._cached_edge -= self._edge_answers[slot]
        if self._resolvers:
            # This chance makes a resolver's mean wait for its next request come out right.
            expired = np.maximum(0, self._resolvers - self._cached)
            queries = chance.binomial(expired, mean / (mean + self._resolvers))
        else:
            queries = chance.poisson(mean / self._requests_per_query)
        self._answers[slot] = queries
        spread = chance.rounded(queries * x)
        edge_answers = np.where(self._spreading, spread, chance.binomial(queries, x))
        self._edge_answers[slot] = np.minimum(edge_answers, most)
        self._cached += self._answers[slot]
        self._cached_edge += self._edge_answers[slot]
        share = np.clip(_ratio(self._cached_edge, self._cached, otherwise=x), 0, 1)
        return _Steered(queries, requests, chance.binomial(requests, share), share)


def _ratio(part: Array, whole: Array, otherwise: Array) -> Array:
    ratio: Array = np.divide(part, whole, out=otherwise.copy(), where=whole > 1e-9)
    return ratio
