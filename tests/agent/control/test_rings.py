"""One node with inner rings, whose users carry real tokens. Every other proxy holds a price."""

import json
import random
from dataclasses import asdict

import pytest

from agent.control.costs import Costs, Ring
from agent.control.decision import DATACENTER, EDGE, Observation
from agent.control.settings import ControlSettings
from agent.control.state import ControlState
from tests.agent.control.crowd import TTL_S, WALL, controller

RINGS = (Ring("metro", 10), Ring("regional", 30))
METRO, REGIONAL = 1, 2
VIEWS_PER_S = 10


class Region:
    """`landings` has, for each resolver, the price that its users meet in each ring.

    The data center costs a little over 100 ms. With `cached`, a resolver asks once a TTL.
    """

    def __init__(self, landings, cached=False, **tuning):
        self.landings = {f"10.0.{n}.1": prices for n, prices in enumerate(landings)}
        self.cached, self.now, self.silent = cached, 0, set()
        self.node = controller(rings=RINGS, **tuning)
        prices_ms = {price_ms for prices in landings for price_ms in prices}
        self.proxies = {p: controller(f"at-{p}", rings=RINGS) for p in sorted(prices_ms)}
        for price_ms, proxy in self.proxies.items():
            proxy.restore(ControlState(x=1, price_ms=price_ms, demand_rps=0))
        self.rng, self.decisions = random.Random(5), []

    def play(self, seconds):
        for _ in range(seconds):
            for proxy in self.proxies.values():
                proxy.rings.publish(proxy.decision)
            for number, (address, prices_ms) in enumerate(self.landings.items()):
                if not self.cached:
                    self.node.count_queries(VIEWS_PER_S)
                elif (self.now + number) % TTL_S == 0:
                    self.node.route(True, address)
                self._probe(address, prices_ms)
            self.now += 1
            self.decisions.append(self.node.tick(self.now))
        return self

    def _probe(self, address, prices_ms):
        wall = WALL + self.now
        for layer, share in enumerate(self.proxies[prices_ms[EDGE]].probe_shares):
            if layer not in self.silent and self.rng.random() < VIEWS_PER_S * share:
                label = self.proxies[prices_ms[layer]].issue_echo(wall, share, ring=layer)
                self.node.receive_echo(label, wall, address)

    def layers(self):
        return [self.node.route(False, address) for address in self.landings]


def alike(*prices_ms, **tuning):
    return Region([prices_ms] * 16, **tuning)


@pytest.mark.parametrize("law", ["dual", "primal-dual"])
@pytest.mark.parametrize(
    ("prices_ms", "shares"),
    [
        ((20, 40, 40), (1, 0, 0)),
        ((300, 20, 40), (0, 1, 0)),
        ((300, 80, 20), (0, 0, 1)),
        ((80, 20, 300), (0, 1, 0)),  # The edge is cheaper than the data center, and still loses.
        ((300, 200, 90), (0, 0, 0)),  # The extra 30 ms decide.
    ],
)
def test_all_users_get_the_cheapest_layer(law, prices_ms, shares):
    region = alike(*prices_ms, law=law).play(400)
    assert region.node.ring_shares == pytest.approx(shares, abs=0.02)


def test_each_resolver_gets_the_layer_that_is_cheap_for_it():
    kinds = {EDGE: (20, 300, 300), METRO: (400, 30, 300), DATACENTER: (400, 300, 300)}
    region = Region([prices for prices in kinds.values() for _ in range(40)], cached=True)
    layers, wanted = region.play(600).layers(), [layer for layer in kinds for _ in range(40)]
    assert sum(a == b for a, b in zip(layers, wanted, strict=True)) >= 110
    names = {EDGE: "edge", METRO: "metro", DATACENTER: "datacenter"}
    explained = [region.node.explainer().resolver(f"10.0.{n}.0/24").layer for n in range(120)]
    assert all(a in (names.get(b), "both") for a, b in zip(explained, layers, strict=True))


def test_each_ring_learns_its_own_row():
    region = Region([(20, 30, 40)] * 30 + [(20, 40, 40)] * 10).play(300)
    assert region.node.learned_rows == [
        {"at-20": 1},
        pytest.approx({"at-30": 0.75, "at-40": 0.25}, abs=0.1),
        {"at-40": 1},
    ]


def test_rings_share_the_probes_of_one():
    plain, ringed = controller(), controller(rings=RINGS)
    for node in (plain, ringed):
        node.count_queries(5000)
        node.tick(1)
    assert sum(ringed.probe_shares) == pytest.approx(plain.probe_share)


def test_a_node_without_the_ring_takes_its_echo_for_no_echo_of_the_edge():
    proxy, node = controller("b", rings=RINGS), controller()
    node.receive_echo(proxy.issue_echo(WALL, 0.01, ring=METRO), WALL, "10.0.0.1")
    node.tick(1)
    assert (node.learned_row, node.counters.echoes_received["accepted"]) == ({}, 0)


@pytest.fixture
def at_metro():
    region = alike(300, 20, 40).play(250)
    assert region.node.ring_shares[METRO] > 0.95
    return region


def test_a_silent_ring_loses_its_users_and_gets_them_back(at_metro):
    at_metro.silent = {METRO}
    assert METRO not in at_metro.play(30).layers()
    assert at_metro.play(320).node.ring_shares[REGIONAL] > 0.95
    at_metro.silent = set()
    assert at_metro.play(30).node.ring_shares[METRO] > 0.95


def test_pins_and_closed_layers_act_at_once(at_metro):
    node = at_metro.node
    node.close({METRO})
    assert node.ring_shares[METRO] == 0
    node.close(())
    node.pin(0.25)
    assert node.ring_shares == (0.25, 0, 0)
    node.close({DATACENTER})
    assert node.ring_shares == (0.25, 0, 0.75)
    node.close({DATACENTER, REGIONAL})
    assert node.ring_shares == (0.25, 0.75, 0)


def test_a_restart_a_reload_and_a_replay_keep_each_rings_share(at_metro):
    node, heir, twin = at_metro.node, controller(rings=RINGS), controller(rings=RINGS)
    shares = node.ring_shares
    heir.restore(ControlState.model_validate_json(node.save().model_dump_json()))
    assert heir.ring_shares == shares
    lines = [json.dumps(asdict(decision.observation)) for decision in at_metro.decisions]
    assert [twin.decide(Observation(**json.loads(line))) for line in lines] == at_metro.decisions
    costs = Costs(1e6, 1e-3, 100, 0.01, (Ring("new", 5), RINGS[0]))
    node.reconfigure(costs, ControlSettings(law="dual", channel="echo"), ttl_s=5, keys=[b"k"])
    assert node.ring_shares == (shares[EDGE], 0, shares[METRO])


def test_the_state_of_a_node_without_rings_names_none():
    assert set(controller().save().model_dump()) == {
        *("version", "x", "price_ms", "demand_rps", "learned_row")
    }


def test_greedy_offloads_to_the_next_open_ring():
    node = controller(capacity_rps=100, rings=RINGS, law="greedy")
    for now in range(1, 200):
        node.arrive_many(300)
        node.tick(now)
    assert node.ring_shares == pytest.approx((0, 1, 0), abs=0.01)
    node.close({METRO})
    assert node.ring_shares == pytest.approx((0, 0, 1), abs=0.01)


def test_tickets_are_refused_with_the_remedy():
    with pytest.raises(ValueError, match='channel = "echo"'):
        controller(rings=RINGS, channel="fastcontrol")
