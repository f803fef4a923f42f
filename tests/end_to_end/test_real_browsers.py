"""Chromium and Firefox, with their own DNS caches and connections, against real nodes."""

import contextlib
import json
import subprocess
import threading
import time
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import dns.message
import dns.query
import pytest
import trustme

from tests.end_to_end.browser import browsing, needs
from tests.end_to_end.commands import eventually, fetch, metric, next_event, started, status
from tests.end_to_end.isolation import run_isolated

BROWSERS = ("chromium", "firefox-esr")
pytestmark = [pytest.mark.system, needs(*BROWSERS)]

HOME, AWAY, EDGE, ORIGIN = "127.0.0.11", "127.0.0.12", "127.0.0.13", "127.0.0.14"
PATIENCE_S = 240
NODE = f"""
name = "%(name)s"
capacity_rps = 100000
datacenter_rtt_ms = 100
keys = ["the key of this test"]
admin.listen = "%(host)s:9090"
proxy = {{ listen = "%(proxy)s", origin = "http://{ORIGIN}" }}
control = {{ law = "dual", channel = "echo", probe_budget_rps = %(budget)s }}

[dns]
listen = "%(host)s:53"
zone = "cdn.test"
names = ["www"]
edge_addresses = ["{EDGE}"]
datacenter_addresses = ["{ORIGIN}"]
ttl_s = 5
"""
# The released snippet, word for word.
SNIPPET = """
location /.fastcontrol/ {
    proxy_pass http://127.0.0.1:18080;
    proxy_set_header Host $http_host;
}
"""
NGINX = f"""
daemon off; master_process off; pid nginx.pid; events {{}}
http {{
  access_log off;
  server {{
    listen {EDGE}:443 ssl; ssl_certificate edge.pem; ssl_certificate_key edge.pem;
    location / {{ proxy_pass http://{ORIGIN}; }}
    {SNIPPET}
  }}
}}
"""
# The draws are spread evenly, so that the count of probes is no matter of luck.
VIEW = """<!doctype html><script>Math.random = () => location.hash.slice(1) * 0.6180339887 % 1;
const script = document.createElement("script");
script.src = `//probe.cdn.test${location.port && ":" + location.port}/.fastcontrol/beacon.js`;
document.head.append(script);
</script>"""
VIEWS = """<!doctype html><body><script type="module">
const each = +new URLSearchParams(location.search).get("each");
for (let n = 0; await (await fetch("/turn", {method: "POST"})).json();) {
  for (let i = 0; i < each; i++) {
    const frame = document.createElement("iframe");
    frame.src = `/view#${n++}`;
    await new Promise(loaded => { frame.onload = loaded; document.body.append(frame); });
    setTimeout(() => frame.remove(), 3000);
  }
}
</script>"""
TICKS = """<!doctype html><script>
const failures = [];
const tick = () => fetch(`/tick?${failures}`, {method: "POST", body: "."})
  .catch(() => failures.push(Math.round(performance.now())));
tick();
setInterval(tick, 5000);
</script>"""


class Site(BaseHTTPRequestHandler):
    """It is the data center too. What comes through a node has Via."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.reply({"/view": VIEW, "/views": VIEWS, "/ticks": TICKS}.get(self.note(), ""))

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"]))
        self.reply(json.dumps(self.note() == "/turn" and self.server.next_turn()))

    def note(self):
        path, _, query = self.path.partition("?")
        browser = BROWSERS["Firefox" in self.headers["User-Agent"]]
        self.server.seen.append((path, browser, self.headers["Via"], query, time.monotonic()))
        return path

    def reply(self, text):
        self.send_response(200)
        self.send_header("Content-Type", "text/html")
        self.send_header("Content-Length", len(text))
        self.end_headers()
        self.wfile.write(text.encode())

    def log_message(self, *_):
        pass


def start_site():
    site = ThreadingHTTPServer((ORIGIN, 80), Site)
    site.seen = []
    threading.Thread(target=site.serve_forever, daemon=True).start()
    return site


def start_node(stack, folder, name, host, proxy, budget=400):
    file = folder / f"{name}.toml"
    file.write_text(NODE % {"name": name, "host": host, "proxy": proxy, "budget": budget})
    next_event(stack.enter_context(started("node", file)), "listening")
    return f"{host}:9090"


def give_users(host, per_s):
    """Lookups, from which the node works out how many page views to sample."""

    def look_up():
        with contextlib.suppress(dns.exception.Timeout):
            while True:
                dns.query.udp(dns.message.make_query("www.cdn.test", "A"), host, timeout=30)
                time.sleep(1 / per_s)

    threading.Thread(target=look_up, daemon=True).start()


def share_at(proxy):
    return json.loads(fetch(proxy, "/.fastcontrol/beacon.json"))["share"]


def echoes_at(admin):
    return metric(admin, "fastcontrol_echoes_received_total", result="accepted")


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.2)


@needs("nginx", "certutil")
def test_both_echo_through_nginx_with_tls(tmp_path):
    echoes = run_isolated(echo_through_nginx, tmp_path, resolver=HOME)
    assert min(echoes[browser] for browser in BROWSERS) >= 3


def echo_through_nginx(folder):
    authority, echoes = trustme.CA(), {}
    authority.cert_pem.write_to_path(folder / "ca.pem")
    certificate = authority.issue_cert("www.cdn.test", "probe.cdn.test")
    certificate.private_key_and_cert_chain_pem.write_to_path(folder / "edge.pem")
    (folder / "nginx.conf").write_text(NGINX)
    start_site().next_turn = lambda: time.sleep(0.1) or True
    with contextlib.ExitStack() as stack:
        home = start_node(stack, folder, "home", HOME, "127.0.0.1:18080")
        nginx = subprocess.Popen(["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"])
        stack.callback(nginx.terminate)
        give_users(HOME, 2)
        eventually(lambda: share_at("127.0.0.1:18080") > 0.2)
        for browser in BROWSERS:
            before = echoes_at(home)
            with browsing(browser, "https://www.cdn.test/views?each=1", folder, folder / "ca.pem"):
                wait_for(lambda before=before: echoes_at(home) >= before + 3)
            echoes[browser] = echoes_at(home) - before
    return echoes


def test_the_learned_row_is_right_though_the_proxies_sample_at_different_shares(tmp_path):
    seen = run_isolated(land_on_two_nodes, tmp_path, resolver=HOME)
    views, probes = seen["views"], seen["probes"]
    assert views == {"1.1 away": 180, "1.1 home": 60}
    assert probes["away"] / sum(probes.values()) < 0.62  # what counting echoes alike would give
    assert seen["row"] == pytest.approx({"away": 0.75, "home": 0.25}, abs=0.05)


def land_on_two_nodes(folder):
    """Both browsers ask node "home". The page's port stands in for the route to a proxy."""
    site, turns = start_site(), []
    in_step = threading.Barrier(2, action=lambda: turns.append(None))
    site.next_turn = lambda: in_step.wait() >= 0 and len(turns) <= 60
    with contextlib.ExitStack() as stack:
        home = start_node(stack, folder, "home", HOME, f"{EDGE}:8001")
        away = start_node(stack, folder, "away", AWAY, f"{EDGE}:8002", budget=0.6)
        give_users(HOME, 2)
        give_users(AWAY, 4)
        eventually(lambda: 0.1 < share_at(f"{EDGE}:8002") < share_at(f"{EDGE}:8001") / 2.5)
        for browser, page in zip(BROWSERS, ("8002/views?each=3", "8001/views?each=1"), strict=True):
            stack.enter_context(browsing(browser, f"http://www.cdn.test:{page}", folder))
        wait_for(lambda: len(turns) > 60)
        time.sleep(3)
        nodes = {"home": status(home), "away": status(away)}
    return {
        "views": Counter(via for path, _, via, *_ in site.seen if path == "/view"),
        "probes": {name: node["totals"]["probes_answered"] for name, node in nodes.items()},
        "row": nodes["home"]["learned_row"],
    }


def test_a_page_that_keeps_fetching_leaves_the_edge_within_two_minutes(tmp_path):
    seen = run_isolated(keep_fetching, tmp_path, resolver=HOME)
    assert seen["failed_at_ms"] == dict.fromkeys(BROWSERS, "")
    assert {browser: 0 < seen[browser] < 120 for browser in BROWSERS} == dict.fromkeys(
        BROWSERS, True
    )


def keep_fetching(folder):
    """x goes to 0 just after the browsers have looked the name up, which is the worst moment."""
    site = start_site()

    def ticks(browser, *, at_edge):
        return [
            time_s
            for path, who, via, _, time_s in list(site.seen)
            if (path, who, bool(via)) == ("/tick", browser, at_edge)
        ]

    with contextlib.ExitStack() as stack:
        home = start_node(stack, folder, "home", HOME, f"{EDGE}:80")
        for browser in BROWSERS:
            stack.enter_context(browsing(browser, "http://www.cdn.test/ticks", folder))
        wait_for(lambda: all(ticks(browser, at_edge=True) for browser in BROWSERS))
        fetch(home, "/override", "PUT", {"x": 0})
        turned = time.monotonic()
        wait_for(lambda: all(len(ticks(browser, at_edge=False)) > 1 for browser in BROWSERS))
    left = {}
    for browser in BROWSERS:
        last_at_edge = ticks(browser, at_edge=True)[-1]
        later = [time_s for time_s in ticks(browser, at_edge=False) if time_s > last_at_edge]
        left[browser] = later[0] - turned if later else -1
    failures = {who: query for path, who, _, query, _ in site.seen if path == "/tick"}
    return {**left, "failed_at_ms": failures}
