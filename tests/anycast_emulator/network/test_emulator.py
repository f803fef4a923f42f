"""The emulated Internet, over real sockets, with aiohttp and dnspython as its clients."""

import asyncio
import contextlib
import random
import socket
import time
from collections import Counter

import dns.asyncquery
import dns.edns
import dns.message
import numpy as np
import pytest
from scipy.stats import chisquare

from agent.control.state import ControlState
from agent.override import Override
from anycast_emulator.clients.browser import Browser
from anycast_emulator.clients.resolver import Resolver
from anycast_emulator.network.http_pool import HttpPool
from anycast_emulator.network.router import Router
from anycast_emulator.scenario.loader import load_scenario


async def served_by(net, region, count):
    proxies = Counter()
    for _ in range(count):
        async with net.session.get(f"http://{net.at.edge}/", headers={"X-Region": region}) as reply:
            assert len(await reply.read()) == 1024
            proxies[reply.headers["Via"].split()[-1]] += 1
    return proxies


async def ask(net, subnet, how=dns.asyncquery.udp):
    options = [dns.edns.ECSOption(subnet, 32)] if subnet else []
    query = dns.message.make_query("www.cdn.test", "A", use_edns=0, options=options)
    return await how(query, net.at.dns.host, port=net.at.dns.port, timeout=30)


async def post_event(net, **event):
    async with net.session.post(f"http://{net.at.api}/events", json=event) as reply:
        return reply.status, await reply.text()


async def until(condition):
    async with asyncio.timeout(30):
        while not await condition():
            await asyncio.sleep(0.02)


async def test_edge_requests_follow_the_matrix(cdn):
    net = await cdn("five-node")
    for region, row in zip(net.scenario.names, np.array(net.scenario.correlation), strict=True):
        proxies = await served_by(net, region, 400)
        counts = np.array([proxies[name] for name in net.scenario.names])
        assert not counts[row == 0].any()
        assert chisquare(counts[row > 0], 400 * row[row > 0]).pvalue > 0.001
    assert sum(node.hooks.arrivals for node in net.nodes) == 2000


@pytest.mark.parametrize("how", [dns.asyncquery.udp, dns.asyncquery.tcp])
async def test_a_query_goes_to_its_regions_node(cdn, how):
    net = await cdn("five-node")
    for _ in range(3):
        assert (await ask(net, "198.18.0.3", how)).answer[0][0].address == "127.0.0.1"
    assert [node.hooks.queries for node in net.nodes] == [0, 0, 3, 0, 0]


async def test_a_client_with_no_region_is_drawn_by_demand(cdn):
    net = await cdn("one-way")
    for _ in range(210):
        await ask(net, None)
    *asked, without_demand = (node.hooks.queries for node in net.nodes)
    assert without_demand == 0
    assert chisquare(asked, [150, 60]).pvalue > 0.001


async def test_counted_tickets_add_up_to_the_path_price(cdn):
    """With γ and the budget chosen so that every ticket has a weight of 1, as in the paper."""
    gamma, rounds, prices = 0.5, 12, np.array([120.0, 150.0])
    tuning = ["tick_s=1", "step=1e-9", f"tickets_per_ms={gamma}", "ticket_budget_rps=220"]
    net = await cdn("two-node", *(f"control.{each}" for each in tuning))
    for node, price in zip(net.nodes, prices, strict=True):
        node.controller.restore(ControlState(x=1, price_ms=price, demand_rps=200))
    with contextlib.closing(HttpPool(30)) as http:
        async with Resolver(net.at.dns) as resolver:
            browser = Browser(net.target, resolver, http, 0, random.Random(0))
            began = time.monotonic()
            for second in range(1, rounds + 1):
                for region in (0, 1):
                    while tickets := (await browser.ask_for_errands(region))[0]:
                        for ticket in tickets:
                            await browser.send_ticket(region, ticket)
                for node in net.nodes:
                    node.controller.tick(began + second)
    expected = np.array(net.scenario.correlation) @ prices
    arrived = [node.controller.counters.tickets_received["accepted"] for node in net.nodes]
    assert np.array(arrived) / rounds / gamma == pytest.approx(expected, rel=0.1)
    estimates = [node.controller.decision.path_price_ms for node in net.nodes]
    assert estimates == pytest.approx(expected, rel=0.15)


async def test_forged_and_replayed_tickets_are_counted_and_are_not_load(cdn):
    net = await cdn("two-node", "correlation=[[1, 0], [0, 1]]")
    ticket = net.nodes[0].hooks.advertise()[0].removeprefix("t=")
    for text in (ticket, ticket, ticket[::-1]):
        url = f"http://{net.at.edge}/.fastcontrol/ticket/{text}"
        async with net.session.get(url, headers={"X-Region": "a"}) as reply:
            assert reply.status == 204
    results = net.nodes[0].controller.counters.tickets_received
    assert (results["accepted"], results["replayed"], results["forged"]) == (1, 1, 1)
    assert net.nodes[0].hooks.arrivals == 0


async def test_control_packets_are_lost_and_delayed_as_set(cdn):
    net = await cdn("two-node", "network.control_loss=0.3", "network.feedback_delay_s=0.2")

    def arrived():
        return sum(node.controller.counters.tickets_received["forged"] for node in net.nodes)

    began = time.monotonic()
    for _ in range(300):
        async with net.session.get(f"http://{net.at.edge}/.fastcontrol/ticket/x"):
            assert not arrived() or time.monotonic() - began > 0.19

    async def most_have_arrived():
        return arrived() > 180

    await until(most_have_arrived)
    await asyncio.sleep(0.3)
    assert arrived() < 240


async def test_events_move_users(cdn):
    net = await cdn("five-node")
    assert (await post_event(net, node="waw", correlation_row={"par": 1}))[0] == 204
    assert await served_by(net, "waw", 5) == {"par": 5}
    await post_event(net, node="ams", state="down")
    assert "ams" not in await served_by(net, "lon", 30)
    await ask(net, "198.18.0.1")
    assert [node.hooks.queries for node in net.nodes] == [0, 1, 0, 0, 0]
    await post_event(net, node="ams", state="up")
    assert "ams" in await served_by(net, "lon", 30)
    code, message = await post_event(net, node="lno", state="down")
    assert code == 400
    assert "did you mean lon" in message


async def test_routes_follow_readyz_and_timed_events_reach_the_node(cdn):
    net = await cdn("two-node", 'events=[{at_s = 0.1, node = "a", capacity_rps = 70}]')
    net.stack.callback(asyncio.create_task(net.emulator.run()).cancel)

    async def only_a_serves():
        return await served_by(net, "a", 10) == {"a": 10}

    async def a_is_told_and_b_serves():
        return net.nodes[0].settings.capacity_rps == 70 and "b" in await served_by(net, "a", 5)

    await net.nodes[1].set_override(Override(drain=True))
    await until(only_a_serves)
    await net.nodes[1].set_override(None)
    await until(a_is_told_and_b_serves)


async def test_head_post_and_an_unknown_region(cdn):
    net = await cdn("two-node")
    for address in (net.at.edge, net.at.datacenter):
        async with net.session.head(f"http://{address}/") as reply:
            assert (reply.status, reply.content_length) == (200, 1024)
        async with net.session.post(f"http://{address}/", data=b"x" * 99, expect100=True) as reply:
            assert len(await reply.read()) == 1024
        async with net.session.get(f"http://{address}/", headers={"X-Region": "c"}) as reply:
            assert (reply.status, "choose from a, b" in await reply.text()) == (400, True)


def test_the_data_center_path_has_the_models_delay():
    rng, now, delays = random.Random(1), 0.0, []
    router = Router(load_scenario("two-node"), rng)
    for _ in range(20_000):
        now += rng.expovariate(120)
        delays.append(router.datacenter_delay_s(0, now))
    assert 1000 * np.mean(delays[2000:]) == pytest.approx(60 + 0.25 * 120, rel=0.01)


async def test_a_living_node_keeps_its_route_when_lookups_fail(cdn, monkeypatch):
    async def fail(*_, **__):
        raise socket.gaierror

    net = await cdn("two-node")
    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", fail)
    with contextlib.suppress(TimeoutError):
        await asyncio.wait_for(net.emulator.run(), 0.6)
    assert (await served_by(net, "a", 1)).total() == 1
