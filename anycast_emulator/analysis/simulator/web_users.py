"""Web users: page views behind unequal resolvers that cache, and visits that stay where they began.

Every view is drawn, and every query is put to a node's controller with its source address. Only a
visit's later requests are pooled, by where they will go.
"""

from collections.abc import Sequence

import numpy as np

from agent.control.controller import Controller
from agent.control.decision import DATACENTER, EDGE
from agent.errors import InputError
from anycast_emulator.analysis.simulator.chance import Expectation
from anycast_emulator.analysis.simulator.routes import Routes
from anycast_emulator.analysis.simulator.traffic import Traffic, Views
from anycast_emulator.scenario.problem import Array, Indices
from anycast_emulator.scenario.users import AT_ONCE, LATER
from anycast_emulator.scenario.world import World

MOST_VIEWS = 1_000_000
"""In one round."""


class WebUsers:
    def __init__(
        self, world: World, nodes: Sequence[Controller], chance: Expectation, seed: int
    ) -> None:
        scenario = world.scenario
        assert scenario.users
        assert world.population
        self._world, self._nodes, self._chance = world, nodes, chance
        self._rng = np.random.default_rng([seed, 1])
        self._population = population = world.population
        self._tick_s = scenario.control.tick_s
        self._view_size = scenario.users.requests_per_view
        self._up_to_size = population.size.reshape(len(nodes), -1).cumsum(axis=1)[:, :-1]
        self._kept_s = np.maximum(scenario.dns.ttl_s, population.least_ttl_s)
        self._expires_s = np.zeros(len(population.size))
        self._layer = np.full(len(population.size), DATACENTER)
        self._addresses = [_address(number) for number in range(population.prefixes.sum())]
        self._rows: list[Array] = []
        # Requests to come, by delay, region and place: each ring's proxies, then the data center.
        x, demand_rps = scenario.control.x, world.region_demand_rps[:, None]
        flows_rps = demand_rps * np.column_stack(
            [
                x * world.correlation,
                *map(np.zeros_like, world.ring_correlations[1:]),
                np.full(len(nodes), 1 - x),
            ]
        )
        shares, delays_s = (each[:, None, None] for each in np.array(LATER).T)
        self._later, self._due = shares, -np.expm1(-self._tick_s / delays_s)
        self._to_come = flows_rps * self._tick_s * shares / self._due

    def play(self, routes: Sequence[Routes], now: float) -> Traffic:
        world, count = self._world, len(self._nodes)
        self._follow_routes()
        region, resolver = self._draw_views()
        self._resolve(resolver, now)
        draw, layer = self._rng.random(len(resolver))[:, None], self._layer[resolver]
        proxies = [
            np.minimum((draw > up_to[resolver]).sum(axis=1), count - 1) for up_to in self._up_to_row
        ]
        places = len(routes) * count + 1
        place = layer * count + np.choose(np.maximum(layer, EDGE), proxies)
        place = region * places + np.where(layer == DATACENTER, places - 1, place)
        begun = self._view_size * np.bincount(place, minlength=count * places)
        begun = begun.reshape(count, places)
        self._leave_closed_rings(routes)
        due = self._to_come * self._due
        self._to_come += self._later * begun - due
        at_once, later = AT_ONCE * begun, due.sum(axis=0)
        requests = at_once + self._chance.poisson(later)
        rates_rps = (at_once + later) / self._tick_s
        # [region, ring, proxy]
        sent, sent_rps = (each[:, :-1].reshape(count, -1, count) for each in (requests, rates_rps))
        served = np.array([ring.open for ring in routes])
        inner_rps = [self._by_dns_node(each) for each in sent_rps[:, 1:].sum(axis=2).T]
        return Traffic(
            requests=self._by_dns_node(requests.sum(axis=1)),
            arrivals=sent[:, served].sum(axis=(0, 1)),
            load_rps=sent_rps[:, served].sum(axis=(0, 1)),
            offload_rps=self._by_dns_node(rates_rps[:, -1]),
            inner_rps=np.reshape(inner_rps, (-1, count)),
            lost=self._by_dns_node(sent[:, ~served].sum(axis=(1, 2))),
            views=Views(
                world.dns_node[region],
                proxies[EDGE],
                np.ones(len(layer)),
                self._inner_routes,
                resolver,
            ),
        )

    def lookups(self, views: Views, chosen: Indices) -> tuple[list[int], list[str]]:
        assert views.resolver is not None
        return self._look_up(views.resolver[chosen])

    def _draw_views(self) -> tuple[Indices, Indices]:
        world = self._world
        mean = world.region_demand_rps * (world.dns_node >= 0) * self._tick_s / self._view_size
        if mean.sum() > MOST_VIEWS:
            raise InputError(
                f"{mean.sum():,.0f} page views in one tick are more than the {MOST_VIEWS:,} that "
                "can be simulated; scale the demand and the capacities down together"
            )
        views = self._rng.poisson(mean)
        region = np.repeat(np.arange(len(mean)), views)
        draws = np.split(self._rng.random(len(region)), views.cumsum()[:-1])
        rank = np.concatenate(list(map(np.searchsorted, self._up_to_size, draws)))
        return region, region * self._population.per_region + rank

    def _resolve(self, resolver: Indices, now: float) -> None:
        """Each resolver whose answer has expired asks again. With no TTL, it does for each view."""
        asking = resolver[self._expires_s[resolver] <= now + 1e-9]
        cached = self._kept_s[asking] > 0
        asking = self._rng.permutation(np.concatenate([np.unique(asking[cached]), asking[~cached]]))
        nodes = self._nodes
        self._layer[asking] = [
            nodes[node].route(True, source)
            for node, source in zip(*self._look_up(asking), strict=True)
        ]
        self._expires_s[asking] = now + self._kept_s[asking]

    def _look_up(self, resolver: Indices) -> tuple[list[int], list[str]]:
        population, addresses = self._population, self._addresses
        strays = self._rng.random(len(resolver)) < population.stray_share[resolver]
        region = np.where(strays, population.stray_region[resolver], population.region[resolver])
        turn = self._rng.integers(population.addresses[resolver])
        prefix = population.first_prefix[resolver] + turn % population.prefixes[resolver]
        return self._world.dns_node[region].tolist(), [addresses[each] for each in prefix.tolist()]

    def _follow_routes(self) -> None:
        world = self._world
        if world.ring_resolver_rows is self._rows:
            return
        self._rows = world.ring_resolver_rows
        self._up_to_row = [rows.cumsum(axis=1) for rows in self._rows]
        self._inner_routes = [Routes(rows) for rows in self._rows[1:]]
        for layer, correlation in enumerate(world.ring_correlations):
            if layer == EDGE or correlation.any():
                at_proxies = self._to_come_in(layer)
                cut = at_proxies[:, :, ~world.up].sum(axis=2, keepdims=True)
                at_proxies[:] = at_proxies * world.up + cut * correlation

    def _leave_closed_rings(self, routes: Sequence[Routes]) -> None:
        """A visit whose ring has no site up asks DNS again, and goes to the data center."""
        for layer, ring in enumerate(routes):
            if layer != EDGE and not ring.open:
                self._to_come[:, :, -1] += self._to_come_in(layer).sum(axis=2)
                self._to_come_in(layer)[:] = 0

    def _to_come_in(self, layer: int) -> Array:
        count = len(self._nodes)
        view: Array = self._to_come[:, :, layer * count : (layer + 1) * count]
        return view

    def _by_dns_node(self, by_region: Array) -> Array:
        node = self._world.dns_node
        return np.bincount(np.maximum(node, 0), by_region * (node >= 0), len(node)).astype(float)


def _address(prefix: int) -> str:
    """A node tells resolvers apart by prefix alone, so one host stands for all of a prefix's."""
    return f"{10 + (prefix >> 16)}.{prefix >> 8 & 255}.{prefix & 255}.1"
