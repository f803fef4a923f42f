"""Web users: their schedule against closed forms, and what real nodes see of them."""

import asyncio
import contextlib
import random
from collections import Counter, defaultdict
from dataclasses import replace
from ipaddress import ip_network
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import chisquare

from agent.control.decision import EDGE
from anycast_emulator.clients import lookups
from anycast_emulator.clients.beacon import Beacon
from anycast_emulator.clients.browser import Browser
from anycast_emulator.clients.resolver import Answer, Resolver
from anycast_emulator.clients.users import Users, web_visits
from anycast_emulator.clients.visits import Step, Visit
from anycast_emulator.network.addressing import DRAWS, source_address
from anycast_emulator.network.http_pool import HttpPool
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.world import World

WEB = ("users.resolvers=4", "control.channel=echo", "dns.ttl_s=20")


def requests_of(visits, rates, duration_s):
    schedule = list(visits.schedule(lambda _: rates, duration_s, random.Random(1)))
    times = [t_s for t_s, _, _ in schedule]
    assert times == sorted(times)
    began = {id(visit): t_s for t_s, step, visit in schedule if step is Step.LOOKUP}
    return [
        (t_s, visit, began.get(id(visit))) for t_s, step, visit in schedule if step is Step.REQUEST
    ]


@pytest.mark.parametrize("per_view", [1.5, 20])
def test_demand_is_steady_from_the_start_and_earlier_visits_fade(per_view):
    scenario = load_scenario(
        "two-node", [*WEB, f"users.requests_per_view={per_view}", "control.x=0.25"]
    )
    requests = requests_of(web_visits(scenario, joining=False), [300, 0], 120)
    counts, _ = np.histogram([t_s for t_s, _, _ in requests], [0, 20, 60, 120])
    assert counts / [20, 40, 60] == pytest.approx(300, rel=0.05)
    earlier = [visit.address for _, visit, began in requests if began is None]
    expected = 300 * (36 * (1 - np.exp(-2)) + 60 * (1 - np.exp(-0.2)))
    assert len(earlier) == pytest.approx(expected, rel=0.03)
    assert earlier.count("127.0.0.1") / len(earlier) == pytest.approx(0.25, abs=0.02)
    at_once = sum(t_s - began <= 1 for t_s, _, began in requests if began is not None)
    assert at_once / len(requests) == pytest.approx(0.31, abs=0.02)


def test_workers_share_out_resolvers_whose_sizes_hold():
    visits = web_visits(
        load_scenario("two-node", [*WEB, "users.requests_per_view=1"]), joining=True
    )
    parts = [
        requests_of(replace(visits, worker=worker, workers=2), [0, 2000], 3) for worker in (0, 1)
    ]
    assert not any(visit.address for part in parts for _, visit, _ in part)
    first, second = (Counter(visit.resolver for _, visit, _ in part) for part in parts)
    assert (set(first), set(second)) == ({4, 6}, {5, 7})
    counts = [(first + second)[resolver] for resolver in range(4, 8)]
    assert counts == pytest.approx(6000 * np.array([12, 6, 4, 3]) / 25, rel=0.1)


def test_no_two_prefixes_meet():
    prefixes = {source_address(number, 1) for number in range(0, 600_000, 61)}
    assert len(prefixes) == len(range(0, 600_000, 61))


class FakeDns:
    def __init__(self):
        self.asked = []

    async def ask(self, region, name, source):
        self.asked.append((region, source))
        await asyncio.sleep(0)
        return Answer(("127.0.0.1",), 20)


@pytest.mark.parametrize("outstays", [0, 1])
async def test_a_resolver_asks_once_for_all_its_users_until_its_time_is_up(outstays, monkeypatch):
    population = World(
        load_scenario("two-node", [*WEB, f"users.outstaying_share={outstays}"])
    ).population
    kept_s = population.least_ttl_s[0] if outstays else 20
    dns, clock = FakeDns(), SimpleNamespace(now=0)
    monkeypatch.setattr(lookups, "time", SimpleNamespace(monotonic=lambda: clock.now))
    resolvers = lookups.WebLookups(dns, population, random.Random(0))
    for clock.now, queries in ((0, 1), (kept_s - 1, 1), (kept_s + 1, 2)):
        await asyncio.gather(*(resolvers.look_up(Visit(0, 0), "www") for _ in range(5)))
        assert len(dns.asked) == queries


async def test_a_farm_uses_all_its_addresses_and_sometimes_strays():
    scenario = load_scenario("two-node", [*WEB, "users.farms=1", "users.stray_share=0.5"])
    population, dns = World(scenario).population, FakeDns()
    resolvers = lookups.WebLookups(dns, population, random.Random(0))
    for _ in range(2000):
        await resolvers.ask(Visit(0, 0), "echo")
    regions, sources = zip(*dns.asked, strict=True)
    assert len(set(sources)) == population.addresses[0] > 1
    assert len({each.rpartition(".")[0] for each in sources}) == population.prefixes[0]
    assert np.mean(regions) == pytest.approx(population.stray_share[0], abs=0.03)


@contextlib.asynccontextmanager
async def browsing(net):
    with contextlib.closing(HttpPool(30)) as http:
        async with Resolver(net.at.dns) as dns:
            yield Browser(
                net.target, dns, http, 0, random.Random(0), World(net.scenario).population
            )


async def test_a_visit_lands_by_its_resolvers_row_and_stays_until_its_proxy_goes(cdn):
    net, rng = await cdn("two-node", *WEB, "users.concentration=8"), random.Random(0)
    row = World(net.scenario).resolver_rows[6]
    visits = [Visit(1, 6, rng.randrange(DRAWS)) for _ in range(200)]

    async def loads_after(**event):
        async with net.session.post(f"http://{net.at.api}/events", json=event) as reply:
            assert reply.ok
        before = np.array([node.hooks.arrivals for node in net.nodes])
        for visit in visits:
            await browser.fetch(visit)
        return list([node.hooks.arrivals for node in net.nodes] - before)

    async with browsing(net) as browser:
        first = await loads_after(node="b", state="up")
        assert chisquare(first, 200 * row).pvalue > 0.001
        assert await loads_after(node="b", correlation_row={"b": 1}) == first
        assert await loads_after(node="a", state="down") == [0, 200]


async def test_a_node_sees_each_resolvers_prefix_and_no_more(cdn, monkeypatch):
    net = await cdn("two-node", *WEB, "users.requests_per_view=2")
    seen = defaultdict(list)
    hooks = net.nodes[0].hooks
    monkeypatch.setattr(
        hooks, "route", lambda counted, source: seen[counted].append(source) or EDGE
    )
    monkeypatch.setattr(hooks, "receive_echo", lambda _, source: seen["echo"].append(source))
    monkeypatch.setattr(hooks, "advertise", lambda: seen["TXT"].append(1))
    for node in net.nodes:
        monkeypatch.setattr(node.hooks, "probe_share", lambda: 1.0)
        monkeypatch.setattr(node.hooks, "issue_echo", lambda *_: "label")
    await Users.of_scenario(net.scenario, net.target, lambda _: [150, 0], seed="1").run(2)
    assert len(seen[True]) == len({ip_network(f"{s}/24", strict=False) for s in seen[True]}) == 4
    assert set(seen["echo"]) == set(seen[True])
    assert not seen["TXT"]


@pytest.mark.parametrize("loss", [0, 1])
async def test_a_view_probes_at_the_share_of_the_proxy_where_it_lands(cdn, monkeypatch, loss):
    net = await cdn("two-node", *WEB, "users.concentration=1e6", f"network.control_loss={loss}")
    probes, read = defaultdict(list), Counter()
    for index, (node, share) in enumerate(zip(net.nodes, (0.1, 0.6), strict=True)):
        monkeypatch.setattr(node.hooks, "probe_share", lambda s=share: read.update([s]) or s)
        monkeypatch.setattr(node.hooks, "issue_echo", lambda s, _, i=index: probes[i].append(s))
    rng, views = random.Random(0), Counter()
    async with browsing(net) as browser:
        beacon = Beacon(browser, 60, rng)
        for _ in range(400):
            await browser.fetch(visit := Visit(1, 4, rng.randrange(DRAWS)))
            await beacon.run(visit)
            views[int(visit.route)] += 1
    assert set(read) == {0.1, 0.6}
    assert read.total() < 100
    for index, share in enumerate((0.1, 0.6)):
        assert set(probes[index]) == (set() if loss else {share})
        assert len(probes[index]) / views[index] == pytest.approx(share * (1 - loss), abs=0.1)


@pytest.mark.parametrize("field", [{"X-Route": "2"}, {"X-Resolver": "8 0"}, {"X-Resolver": "x"}])
async def test_a_place_that_does_not_exist_is_refused(cdn, field):
    net = await cdn("two-node", *WEB)
    async with net.session.get(f"http://{net.at.edge}/", headers=field) as reply:
        assert (reply.status, next(iter(field)) in await reply.text()) == (400, True)
