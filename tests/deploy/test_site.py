"""A site of three servers with no `capacity_rps`, steered by real nodes.

The servers are synthetic: each request adds its cost to the busy seconds of a processor that they
report as the node exporter does.
"""

import asyncio
import contextlib
import json
import shutil
import socket
import time

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from prometheus_client import CollectorRegistry, Counter, generate_latest

from agent.inputs.schema import parse_host_port
from agent.monitors.load_counter import LoadCounter
from agent.monitors.settings import LoadCounterSettings, UtilizationSettings
from agent.monitors.utilization import Utilization
from agent.runtime.process import alongside
from tests.deploy.users import Users
from tests.end_to_end.commands import next_event, started, status

pytestmark = pytest.mark.system

LIMIT, BACKGROUND, DEMAND_RPS, WINDOW_S = 0.8, 0.03, 160, 10
NODE = """name = "ams"
agents = %(agents)d
datacenter_rtt_ms = 80
keys = ["the key of this test"]
admin.listen = "127.0.0.1:0"
proxy = { listen = "127.0.0.1:0", origin = "http://127.0.0.1:9" }
control = { law = "primal-dual", channel = "echo" }
load_counter = { url = %(urls)s, metric = "requests_total" }
utilization = { url = %(urls)s, signal = "cpu" }

[dns]
listen = "127.0.0.1:0"
zone = "cdn.test"
names = "www"
edge_addresses = "192.0.2.1"
datacenter_addresses = "192.0.2.2"
ttl_s = 0
"""


class Server:
    def __init__(self):
        self._registry = CollectorRegistry()
        self.requests = Counter("requests", "", registry=self._registry)
        self._cpu = Counter("node_cpu_seconds", "", ["mode"], registry=self._registry)
        self.work_s, self._read_at = 0.0, time.monotonic()
        self.http = RawTestServer(self._metrics)

    async def _metrics(self, _):
        then, self._read_at = self._read_at, time.monotonic()
        span_s = self._read_at - then
        busy_s = min(self.work_s + BACKGROUND * span_s, span_s)
        self.work_s = min(max(0.0, self.work_s - (1 - BACKGROUND) * span_s), 0.2)
        self._cpu.labels("user").inc(busy_s)
        self._cpu.labels("idle").inc(span_s - busy_s)
        return web.Response(body=generate_latest(self._registry))


class Site:
    def __init__(self):
        self.servers, self.cost_s, self._costs = [Server() for _ in range(3)], 0.012, []

    def serve(self):
        server = self.servers[len(self._costs) % len(self.servers)]
        server.requests.inc()
        server.work_s += self.cost_s
        self._costs.append((time.monotonic(), self.cost_s / len(self.servers)))

    @property
    def capacity_rps(self):
        return len(self.servers) * (LIMIT - BACKGROUND) / self.cost_s

    async def settles(self):
        """The seconds until the end of a stretch in which it was well used and not overloaded."""
        began = time.monotonic()
        await asyncio.sleep(WINDOW_S)
        while (now := time.monotonic()) < began + 120:
            since = now - WINDOW_S
            busy = BACKGROUND + sum(cost_s for at, cost_s in self._costs if at > since) / WINDOW_S
            if 0.6 * LIMIT < busy < LIMIT:
                return round(now - began)
            await asyncio.sleep(1)
        raise AssertionError(f"after two minutes the processors are {busy:.0%} busy")


@pytest.fixture
async def site():
    site = Site()
    async with contextlib.AsyncExitStack() as stack:
        for server in site.servers:
            await stack.enter_async_context(server.http)
        yield site


@pytest.mark.parametrize("agents", [1, 2])
async def test_it_is_soon_under_its_capacity_as_costs_double_and_a_server_dies(
    site, tmp_path, agents
):
    urls = json.dumps([str(server.http.make_url("/")) for server in site.servers])
    (tmp_path / "node.toml").write_text(NODE % {"agents": agents, "urls": urls})
    async with contextlib.AsyncExitStack() as stack:
        session, admins = await stack.enter_async_context(aiohttp.ClientSession()), []
        nodes = [
            stack.enter_context(started("node", tmp_path / "node.toml")) for _ in range(agents)
        ]
        for node in nodes:
            at = await asyncio.to_thread(next_event, node, "listening")
            dns, edge = parse_host_port(at["dns"][0]), {"192.0.2.1": site.serve}
            users = Users(session, dns, "cdn.test", edge, DEMAND_RPS / agents)
            await stack.enter_async_context(alongside(users.run(f"http://{at['proxy'][0]}")))
            admins.append(at["admin"])

        async def settles(after):
            took_s = await site.settles()
            seen = [await asyncio.to_thread(status, admin) for admin in admins]
            capacity_rps, shares = sum(s["capacity_rps"] for s in seen), [s["x"] for s in seen]
            print(f"{after}: {took_s} s, capacity {capacity_rps:.0f} of {site.capacity_rps:.0f}")
            assert capacity_rps == pytest.approx(site.capacity_rps, rel=0.15)
            assert max(shares) - min(shares) < 0.25

        await settles("the start")
        site.cost_s *= 2
        await settles("costs doubled")
        await site.servers.pop().http.close()
        await settles("a server died")


@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs prometheus")
async def test_a_real_prometheus_gives_the_load_the_utilization_and_the_lost_server(site, tmp_path):
    targets = [f"127.0.0.1:{server.http.port}" for server in site.servers]
    job = {"job_name": "site", "scrape_interval": "1s", "static_configs": [{"targets": targets}]}
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    url, alive = f"http://{address}", "and on (instance) up == 1"
    requests = f"sum by (instance) (rate(requests_total[5s])) {alive}"
    busy = '1 - avg by (instance) (rate(node_cpu_seconds_total{mode="idle"}[5s]))'
    counter = LoadCounter(LoadCounterSettings(url=url, query=requests, servers=3))
    cpu = Utilization(UtilizationSettings(url=url, query=busy, limit=LIMIT), 0)
    mistyped = LoadCounter(LoadCounterSettings(url=url, query="rate(requests_total"))

    async def comes_to(rate_rps, serving, used):
        served, began = 0, time.monotonic()
        async with asyncio.timeout(90):
            while (counter.rate_rps, counter.serving, cpu.now) != pytest.approx(
                (rate_rps, serving, used), rel=0.05
            ):
                while served < 90 * (time.monotonic() - began):
                    site.serve()
                    served += 1
                await asyncio.sleep(0.1)
                for each in (counter, mistyped):
                    await each.new_requests(session, 0.1)
                await cpu.servers.poll(session, 0.1)

    flags = [f"--web.listen-address={address}", f"--storage.tsdb.path={tmp_path}/data"]
    prometheus = await asyncio.create_subprocess_exec(
        "prometheus", "--config.file=prometheus.yml", "--log.level=error", *flags, cwd=tmp_path
    )
    try:
        async with aiohttp.ClientSession() as session:
            await comes_to(90, 1, (BACKGROUND + 30 * site.cost_s) / LIMIT)
            await site.servers.pop().http.close()
            await comes_to(90, 2 / 3, (BACKGROUND + 45 * site.cost_s) / LIMIT)
    finally:
        prometheus.kill()
        await prometheus.wait()
    assert counter.servers.window_s == 5
    assert "parse error" in mistyped.servers.faults[f"{url}/"]
