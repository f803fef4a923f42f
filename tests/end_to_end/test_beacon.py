"""A price travels from one node's proxy to another node's DNS, through an ordinary browser.

The test runs in namespaces of its own, where there is only loopback and the system's
resolver asks node "home". That node's answer for the edge is the address of node "away", as if
anycast took this user's DNS to one node and the user's HTTP to another.
"""

import contextlib
import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import dns.message
import dns.query
import pytest

from tests.end_to_end.browser import chromium, needs_browser
from tests.end_to_end.commands import eventually, fetch, metric, next_event, started, status
from tests.end_to_end.isolation import run_isolated

HOME, AWAY, ORIGIN = "127.0.0.11", "127.0.0.12", "127.0.0.13"
PAGE = b'<!doctype html><script async src="//probe.cdn.test/.fastcontrol/beacon.js"></script>'
NODE = f"""
name = "%(name)s"
capacity_rps = 0.5  # so that one user's page views drive the price up
service_ms = 10
datacenter_rtt_ms = 100
keys = ["the key of this test"]
admin.listen = "%(host)s:9090"
proxy = {{ listen = "%(host)s:80", origin = "http://{ORIGIN}" }}
control = {{ law = "dual", channel = "echo" }}

[dns]
listen = "%(host)s:53"
zone = "cdn.test"
names = ["www"]
edge_addresses = ["{AWAY}"]
datacenter_addresses = ["{ORIGIN}"]
"""
HIGH_PRICE_MS = 20


@pytest.mark.system
@needs_browser
def test_a_browser_carries_a_price_from_one_nodes_proxy_to_anothers_dns(tmp_path):
    seen = run_isolated(browse, tmp_path, resolver=HOME)
    home, away = seen["home"], seen["away"]
    assert "away" in seen["via"]
    assert home["learned_row"] == {"away": pytest.approx(1)}
    assert home["price_ms"] < HIGH_PRICE_MS < home["path_price_ms"]
    assert 0 < seen["echoes"] <= away["totals"]["probes_answered"]
    assert home["totals"]["requests"] == 0


class Site(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.end_headers()
        self.wfile.write(PAGE)

    def log_message(self, *_):
        pass


def browse(folder):
    home, away = f"{HOME}:9090", f"{AWAY}:9090"
    with contextlib.ExitStack() as stack:
        site = ThreadingHTTPServer((ORIGIN, 80), Site)
        threading.Thread(target=site.serve_forever, daemon=True).start()
        for name, host in (("home", HOME), ("away", AWAY)):
            file = folder / f"{name}.toml"
            file.write_text(NODE % {"name": name, "host": host})
            next_event(stack.enter_context(started("node", file)), "listening")

        def asks_half_of_all_views_to_probe():
            """As a node does that has a few users of its own."""
            dns.query.udp(dns.message.make_query("www.cdn.test", "A"), AWAY, timeout=30)
            time.sleep(0.5)
            return json.loads(fetch(AWAY, "/.fastcontrol/beacon.json"))["share"] >= 0.5

        eventually(asks_half_of_all_views_to_probe)

        page = stack.enter_context(chromium()).new_page()
        via = page.goto("http://www.cdn.test/").headers["via"]
        away_prices_ms = []

        def view_until_home_knows_a_price_of_aways():
            page.reload()
            page.wait_for_timeout(100)
            away_prices_ms.append(status(away)["price_ms"])
            now = status(home)
            known = pytest.approx(now["path_price_ms"], rel=2e-3) in away_prices_ms
            return known and now["path_price_ms"] > HIGH_PRICE_MS and now

        return {
            "via": via,
            "home": eventually(view_until_home_knows_a_price_of_aways),
            "echoes": metric(home, "fastcontrol_echoes_received_total", result="accepted"),
            "away": status(away),
        }
