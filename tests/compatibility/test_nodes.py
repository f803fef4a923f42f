"""A node of each release, on real sockets: what they serve, keep and say to each other."""

import contextlib
import http.client
import json
import re
from dataclasses import dataclass
from urllib.parse import urlsplit

import dns.message
import dns.query
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.compatibility.installs import lost_keys
from tests.end_to_end.commands import eventually, fetch, metric, next_event, status

pytestmark = pytest.mark.compatibility

FILE = """
name = "{name}"
capacity_rps = 1000
service_ms = 7
datacenter_rtt_ms = 80
keys = ["the key of this test"]
state_file = "{name}.json"

[dns]
listen = "127.0.0.1:0"
zone = "cdn.test"
names = ["www"]
edge_addresses = ["192.0.2.1"]
datacenter_addresses = ["192.0.2.2"]

[proxy]
listen = "127.0.0.1:0"
origin = "http://{origin}"

[admin]
listen = "127.0.0.1:0"

[control]
channel = "{channel}"
tick_s = 0.25
row = {{ ams = 0.5, fra = 0.5 }}
column = {{ ams = 0.5, fra = 0.5 }}
"""
both_ways = pytest.mark.parametrize("releases", ["old new", "new old"])


@dataclass
class Running:
    dns: str
    proxy: str
    admin: str

    def ask(self, name, kind="A"):
        host, port = self.dns.split(":")
        return dns.query.udp(dns.message.make_query(name, kind), host, 30, int(port))


def send(address, method, path, body=None):
    with contextlib.closing(http.client.HTTPConnection(address, timeout=60)) as connection:
        connection.request(method, path, body and json.dumps(body), {"Host": address})
        reply = connection.getresponse()
        reply.read()
        return reply


@pytest.fixture(scope="module")
def origin(new):
    with new.started("service", "datacenter", "127.0.0.1:0") as process:
        yield next_event(process, "listening")["http"]


@pytest.fixture
def node(old, new, origin, tmp_path):
    @contextlib.contextmanager
    def start(release, name="ams", channel="echo", more=""):
        file = tmp_path / f"{name}.toml"
        file.write_text(FILE.format(name=name, origin=origin, channel=channel) + more)
        with {"old": old, "new": new}[release].started("node", file) as process:
            at = next_event(process, "listening")
            running = Running(at["dns"][0], at["proxy"][0], at["admin"])
            eventually(lambda: status(running.admin)["ticks"] > 1)
            yield running

    return start


def carry_echo(proxy_of, dns_of):
    """As the first release's beacon does, which a browser may still have in its cache."""
    location = send(proxy_of.proxy, "GET", "/.fastcontrol/probe").getheader("Location")
    dns_of.ask(urlsplit(location).hostname)


def test_routes_answer_as_they_did(node):
    def answers(release):
        with node(release) as it:
            calls = [
                *((it.admin, "GET", path) for path in ("/metrics", "/status", "/healthz")),
                (it.admin, "PUT", "/override", {"x": 0.5, "for_s": 600}),
                (it.admin, "PUT", "/override", {"drain": True}),
                (it.admin, "GET", "/readyz"),
                (it.admin, "PUT", "/override", {"x": 2}),
                (it.admin, "DELETE", "/override"),
                (it.admin, "GET", "/readyz"),
                *(
                    (it.proxy, "GET", f"/.fastcontrol/{path}")
                    for path in ("health", "beacon.js", "probe", "ticket/none", "none")
                ),
                (it.proxy, "GET", "/"),
                (it.admin, "PATCH", "/settings", {"capacity_rps": 900, "law": "greedy"}),
                (it.admin, "PATCH", "/settings", {"target_utilization": 0.8}),
            ]
            replies = [(call[1:], send(*call)) for call in calls]
            names = ("www", "probe", "none.echo", "none")
            return [(call, r.status, r.headers.get_content_type()) for call, r in replies] + [
                (name, reply.rcode(), [str(record) for record in reply.answer])
                for name in names
                for reply in [it.ask(f"{name}.cdn.test")]
            ]

    assert answers("new") == answers("old")


def test_status_keys_and_metrics_stay(node):
    def read(release):
        with node(release, "fra") as counted:
            counter = f'url = "http://{counted.admin}/metrics"\nmetric = "fastcontrol_ticks_total"'
            with node(release, more=f"[load_counter]\n{counter}") as it:
                fetch(it.proxy)
                it.ask("www.cdn.test")
                carry_echo(it, it)
                eventually(lambda: status(it.admin)["learned_row"])
                fetch(it.admin, "/override", "PUT", {"x": 0.5, "for_s": 600})
                return status(it.admin), series_of(fetch(it.admin, "/metrics"))

    def series_of(page):
        return {
            f"{family.type} {sample.name} {sorted(sample.labels.items())}"
            for family in text_string_to_metric_families(
                re.sub(r'version=".*?"', 'version=""', page)
            )
            for sample in family.samples
        }

    (status_before, series_before), (status_now, series_now) = read("old"), read("new")
    assert lost_keys(status_before, status_now) == []
    assert len(series_before) > 50
    assert series_before - series_now == set()


@both_ways
def test_the_state_outlasts_an_upgrade_and_a_rollback(node, releases, tmp_path):
    first, second = releases.split()
    with node(first) as it:
        carry_echo(it, it)
        eventually(lambda: status(it.admin)["learned_row"])
        fetch(it.admin, "/override", "PUT", {"x": 0.25, "drain": True})
    with node(second) as it:
        after = status(it.admin)
    assert (after["x"], after["ready"], after["learned_row"]) == (0.25, False, {"ams": 1})
    assert not list(tmp_path.glob("*.unused"))


@both_ways
def test_an_echo_carries_the_price(node, releases):
    issuing, hearing = releases.split()
    with node(issuing, "ams") as ams, node(hearing, "fra") as fra:

        def heard():
            fetch(ams.proxy)  # an idle proxy has no price
            fra.ask("www.cdn.test")
            carry_echo(ams, fra)
            told, now = status(ams.admin)["price_ms"], status(fra.admin)
            agreed = told > 0 and now["path_price_ms"] == pytest.approx(told, rel=0.01)
            return agreed and now["learned_row"]

        assert eventually(heard) == {"ams": 1}
        assert metric(fra.admin, "fastcontrol_echoes_received_total", result="forged") == 0


@both_ways
def test_a_ticket_is_accepted(node, releases):
    issuing, hearing = releases.split()
    with node(issuing, "ams", "fastcontrol") as ams, node(hearing, "fra", "fastcontrol") as fra:

        def received(result):
            return metric(fra.admin, "fastcontrol_tickets_received_total", result=result)

        def accepted():
            for records in ams.ask("_fastcontrol.cdn.test", "TXT").answer:
                for text in (each.decode() for record in records for each in record.strings):
                    send(fra.proxy, "GET", f"/.fastcontrol/ticket/{text.removeprefix('t=')}")
            return received("accepted")

        eventually(accepted)
        assert received("forged") == received("expired") == 0
