"""The image's health check, with the arguments of the root file, against a real node."""

import asyncio
import sys
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[4]


async def check(*urls):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-IS", ROOT / "deploy/healthcheck.py", *urls, stderr=asyncio.subprocess.PIPE
    )
    _, errors = await process.communicate()
    return process.returncode, errors.decode()


async def test_it_asks_dns_and_http_and_is_neither_demand_nor_load(cdn):
    node = (await cdn("two-node")).nodes[0]
    dns, proxy = node.dns.addresses[0], node.proxy.addresses[0]
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    lookup, fetch = services["node-ams"]["healthcheck"]["test"][2:4]
    urls = lookup.replace("127.0.0.1:8053", str(dns)), fetch.replace("127.0.0.1:8080", str(proxy))
    assert await check(*urls) == (0, "")
    assert node.dns.counters.responses["NOERROR"] == 1
    assert node.hooks.queries == node.hooks.arrivals == 0

    for url, fault in (
        (f"dns://{dns}/nothing.cdn.test", "rcode 3"),
        (f"http://{proxy}/.fastcontrol/nothing", "404"),
        (f"dns://{proxy}/probe.cdn.test", "refused"),
    ):
        code, message = await check(*urls, url)
        assert code == 1 and message.startswith(url) and fault in message
