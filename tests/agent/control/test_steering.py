"""Steering by resolver at one node, with prices at the other proxies held still."""

import ipaddress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.control.meters import resolvers as table
from agent.control.prefixes import prefix_of
from tests.agent.control.crowd import Crowd

PRICES_MS = {"cheap": 20, "dear": 400}


def spread(count, proxy, views_per_s, net):
    return {f"10.{net}.{n}.1": (views_per_s, proxy) for n in range(count)}


def mixed_crowd(**tuning):
    crowd = spread(30, "a", 5, 1) | spread(20, "cheap", 15, 2) | spread(20, "dear", 15, 3)
    return Crowd(crowd, PRICES_MS, **tuning)


@pytest.fixture(scope="module")
def settled():
    crowd = mixed_crowd()
    crowd.play(300)
    return crowd


@settings(derandomize=True, deadline=None, database=None)
@given(st.ip_addresses())
def test_a_prefix_is_the_networks_own(address):
    plain = getattr(address, "ipv4_mapped", None) or address
    length = 24 if plain.version == 4 else 48
    assert prefix_of(str(address)) == str(ipaddress.ip_network((plain, length), strict=False))


def test_just_those_who_land_on_the_dear_proxy_are_offloaded_and_answers_hold(settled):
    for address, (_, proxy) in settled.resolvers.items():
        assert {settled.node.steer(False, address) for _ in range(5)} == {proxy != "dear"}
    assert settled.node.x == pytest.approx(450 / 750, abs=0.06)


def test_the_explanation_is_the_answer_that_is_given(settled):
    dear, stranger = settled.explain("10.3.0.0/24"), settled.explain("192.0.2.0/24")
    assert (dear.layer, max(dear.row, key=dear.row.get)) == ("datacenter", "dear")
    assert dear.size == pytest.approx(15 / 750, rel=0.3)
    assert "no echo" in stranger.reason
    assert stranger.row == pytest.approx({"a": 0.2, "cheap": 0.4, "dear": 0.4}, abs=0.05)
    assert settled.node.steer(False, "192.0.2.7") == (stranger.layer == "edge")


def test_ipv6_resolvers_are_known_by_their_48():
    crowd = Crowd(
        {f"2001:db8:{n}::{h}": (40, "dear" if n % 2 else "a") for n in range(1, 9) for h in "12"},
        PRICES_MS,
    )  # fmt: skip
    crowd.play(240)
    assert crowd.node.explainer().summary(0).known_resolvers == 8
    assert [crowd.node.steer(False, f"2001:db8:{n}:77::9") for n in (1, 2)] == [False, True]


@pytest.mark.parametrize("proxy", ["cheap", "dear"])
def test_a_resolver_with_half_of_the_users_gets_one_layer(proxy):
    others = spread(40, "a", 5, 1) | spread(20, "dear", 10, 3)
    crowd = Crowd(others | {"10.9.9.1": (400, proxy)}, PRICES_MS)
    crowd.play(600)
    assert crowd.explain("10.9.9.0/24").size == pytest.approx(0.5, abs=0.05)
    assert {crowd.node.steer(False, "10.9.9.1") for _ in range(20)} == {proxy == "cheap"}


def test_a_resolver_whose_route_moves_changes_layer():
    crowd = mixed_crowd()
    crowd.play(200)
    crowd.resolvers["10.2.0.1"] = (15, "dear")
    crowd.play(120)
    assert not crowd.node.steer(False, "10.2.0.1")


@pytest.mark.parametrize("how", ["share", "pin", "one prefix"])
def test_x_stays_a_share_of_answers(how):
    crowd = mixed_crowd(steer_by="share") if how == "share" else mixed_crowd()
    if how == "one prefix":
        crowd.resolvers = {"10.0.0.1": (300, "a"), "10.0.0.2": (300, "dear")}
    crowd.play(60)
    if how == "pin":
        crowd.node.pin(0.3)
    assert crowd.node.explainer().summary(0).by == "share"
    edge = sum(crowd.node.steer(False, "10.3.0.1") for _ in range(2000))
    assert edge / 2000 == pytest.approx(crowd.node.x, abs=0.04)


def test_forged_sources_push_no_resolver_out(monkeypatch):
    monkeypatch.setattr(table, "MOST_RESOLVERS", 100)
    crowd = mixed_crowd()
    crowd.play(60)
    known = crowd.node.audience.resolvers.by_prefix
    real = set(known)
    for second in range(20):
        for n in range(100):
            crowd.node.steer(True, f"172.{second}.{n}.1")
            crowd.echo("a", f"172.{second}.{n}.1")
        crowd.play(1)
    assert len(known) == 100
    assert real <= set(known)


@pytest.mark.system
def test_one_prefix_cannot_outvote_the_users():
    crowd = mixed_crowd()
    crowd.play(200)
    for _ in range(100):
        for host in range(200):
            crowd.echo("dear", f"203.0.113.{host}")
        crowd.play(1)
    assert crowd.node.learned_row["dear"] < 0.47  # 0.4 in truth; 0.95 if all of them counted


def test_a_probe_weighs_no_more_than_the_proxy_offered():
    crowd = Crowd({}, PRICES_MS)
    crowd.echo("cheap", "10.0.0.1")
    crowd.echo("dear", "10.0.1.1", share=1e-9)
    crowd.node.tick(1)
    assert crowd.node.learned_row == pytest.approx({"cheap": 0.5, "dear": 0.5})
