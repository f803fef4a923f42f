"""The dashboard's routes, and whom they refuse."""

import asyncio
import contextlib
import json
import re

import pytest
from pydantic import SecretStr

from agent.inputs.schema import HostPort
from anycast_emulator.testbed.dashboard import server
from anycast_emulator.testbed.remote import read_scenario, read_world

TOKEN = "the token of this test"
ACTIONS = [
    ("/nodes/a/crowd", {}),
    ("/nodes/b/state", {"state": "down"}),
    ("/law", {"law": "greedy at 0.85"}),
]
UNTOUCHED = (200, False, "dual")


@pytest.fixture
async def dashboard(cdn, monkeypatch):
    monkeypatch.setattr(server, "ROUND_S", 0.05)
    async with contextlib.AsyncExitStack() as stack:

        async def start(token=TOKEN, **options):
            testbed = await cdn("two-node", token=TOKEN)
            testbed.address = await server.serve_dashboard(
                HostPort("127.0.0.1", 0),
                testbed.at.api,
                testbed.admin_urls,
                token and SecretStr(token),
                stack,
                **options,
            )
            testbed.close_dashboard = stack.aclose
            async with asyncio.timeout(60):
                while (await ask(testbed, "/state"))[1] == "null":
                    await asyncio.sleep(0.02)
            return testbed

        yield start


async def ask(testbed, path, body=None, headers=None):
    method, url = "GET" if body is None else "POST", f"http://{testbed.address}{path}"
    async with testbed.session.request(method, url, json=body, headers=headers) as response:
        return response.status, await response.text(), response.headers


async def effects(testbed):
    a, b = (await read_world(testbed.session, testbed.at.api)).regions
    return a.demand_rps, b.taken_down, testbed.nodes[0].settings.control.law


async def test_it_stands_in_for_the_emulator_under_any_name(dashboard):
    testbed = await dashboard()
    assert await read_scenario(testbed.session, testbed.address) == await read_scenario(
        testbed.session, testbed.at.api
    )
    for path in ("/healthz", "/world", "/scenario"):
        assert (await ask(testbed, path, headers={"Host": "dashboard:8000"}))[0] == 200


async def test_the_page_is_whole_and_cannot_be_framed(dashboard):
    testbed = await dashboard()
    waiting, loaded = {""}, set()
    while waiting:
        loaded.add(name := waiting.pop())
        status, text, headers = await ask(testbed, f"/{name}")
        assert status == 200, name
        assert "default-src 'none'" in headers["Content-Security-Policy"]
        assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
        waiting |= set(re.findall(r'(?:src="|href="|from "\./)([^"]+)', text)) - loaded
    assert {"page.css", "main.js", "chart.js"} < loaded


async def test_actions_carry_the_token_and_a_crowd_ends_with_the_dashboard(dashboard):
    testbed = await dashboard()
    published = {"Host": "localhost:9999", "Origin": "http://localhost:9999"}
    for path, body in ACTIONS:
        assert (await ask(testbed, path, body, published))[0] == 204
    assert await effects(testbed) == (480, True, "greedy")
    await testbed.close_dashboard()
    assert await effects(testbed) == (200, True, "greedy")


async def test_a_refusal_reaches_the_user(dashboard):
    testbed = await dashboard(token=None)
    for path, body in ACTIONS:
        status, text, _ = await ask(testbed, path, body)
        assert (status, "refused: send the admin token" in text) == (502, True)
    assert await effects(testbed) == UNTOUCHED


async def test_other_pages_change_nothing(dashboard):
    testbed = await dashboard()
    rebound = f"other.test:{testbed.address.port}"
    attempts = [
        ({"Origin": "http://other.test"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": rebound, "Origin": f"http://{rebound}"}, 403),
        ({"Host": "127.0.0.1.other.test"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ]
    for path, body in ACTIONS:
        assert (await ask(testbed, path))[0] == 405
        for headers, refusal in attempts:
            assert (await ask(testbed, path, body, headers))[0] == refusal, headers
    assert (await ask(testbed, "/state", headers={"Host": rebound}))[0] == 403
    assert await effects(testbed) == UNTOUCHED


async def test_bad_requests_are_explained(dashboard):
    testbed = await dashboard()
    for path, body, explanation in [
        ("/nodes/c/crowd", {}, "no such node"),
        ("/nodes/a/state", {"state": "sideways"}, "state"),
        ("/law", {"law": "duel"}, "dual"),
        ("/law", [], "JSON object"),
        ("/state?after_s=soon", None, "number"),
        ("/nodes/c/resolvers", None, "no such node"),
        ("/nodes/a/resolvers?address=www", None, "no IP address"),
    ]:
        status, text, _ = await ask(testbed, path, body)
        assert (status, explanation in text) == (400, True), text


async def test_a_node_explains_an_address_or_a_prefix(dashboard):
    testbed = await dashboard()
    table = json.loads((await ask(testbed, "/nodes/b/resolvers"))[1])
    assert (table["by"], table["largest"]) == ("share", [])
    for text, start in {
        "192.0.2.7": "192.0.2.",
        "192.0.2.0/24": "192.0.2.",
        "2001:db8::1%25a?b": "2001:",
    }.items():
        one = json.loads((await ask(testbed, f"/nodes/b/resolvers?address={text}"))[1])
        assert (one["prefix"].startswith(start), one["layer"]) == (True, "edge")


async def test_without_users_a_crowd_is_refused(dashboard):
    testbed = await dashboard(with_users=False)
    code, text, _ = await ask(testbed, "/nodes/a/crowd", {})
    assert (code, "--no-users" in text) == (409, True)
    assert (await read_world(testbed.session, testbed.at.api)).regions[0].demand_rps == 200
