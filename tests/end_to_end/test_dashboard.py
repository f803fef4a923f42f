"""The dashboard in a real browser."""

import asyncio
import contextlib
import re
import threading

import pytest

from agent.inputs.schema import HostPort
from anycast_emulator.scenario.generate import generate_world
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.testbed.dashboard.server import serve_dashboard
from anycast_emulator.testbed.local import local_testbed
from tests.end_to_end.browser import NO_LOOKUPS, chromium, needs_browser
from tests.end_to_end.commands import PATIENCE_S, directions_of, eventually, started, status

pytestmark = [pytest.mark.system, needs_browser]

# Light enough for a busy machine. A crowd adds 80 requests/s to a node that can serve 40.
CALM = """
name = "<img src=x> & calm"
correlation = [[0.8, 0.2], [0.2, 0.8]]
congestion_ms_per_rps = 1
nodes = [
  { name = "a", demand_rps = 10, capacity_rps = 40, datacenter_rtt_ms = 150 },
  { name = "b", demand_rps = 10, capacity_rps = 40, datacenter_rtt_ms = 150 },
]
"""


@pytest.fixture
def calm(tmp_path):
    (file := tmp_path / "calm.toml").write_text(CALM)
    return str(file)


@pytest.fixture(scope="module")
def browser():
    with chromium(NO_LOOKUPS) as browser:
        yield browser


@pytest.fixture
def page(browser):
    """`page.complaints` has the console's messages and the uncaught exceptions."""
    with contextlib.closing(browser.new_page()) as page:
        page.set_default_timeout(1000 * PATIENCE_S)
        page.complaints = []
        page.on("console", lambda message: page.complaints.append(message.text))
        page.on("pageerror", lambda error: page.complaints.append(repr(error)))
        yield page


def shows(element, text):
    element.filter(has_text=re.compile(text)).wait_for()


def heights(chart, layer="measured"):
    """A line's points, from 0 at the chart's bottom to 1 at its top."""
    path = chart.locator(f".{layer}").get_attribute("d")
    return [1 - float(y) / 100 for y in re.findall(r",([-\d.]+)", path)]


def test_the_charts_respond_to_a_flash_crowd_a_node_down_and_another_law(page, calm):
    with started("up", calm, "--port", 0) as testbed:
        url = re.search(r"dashboard +(\S+)", directions_of(testbed))[1]
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        a, b = (page.get_by_role("article", name=name) for name in "ab")
        load, x, price = (a.locator(f".{name} .chart") for name in ("load", "share", "price"))
        eventually(lambda: len(heights(load)) >= 4)
        assert page.locator("h1").inner_text() == "<img src=x> & calm"
        assert heights(load)[-1] < heights(load, "limit")[-1]
        assert heights(x, "optimum")[-1] == 1

        a.get_by_role("button", name="Flash crowd").click()
        eventually(lambda: max(heights(load)) > heights(load, "limit")[-1])
        eventually(lambda: heights(price)[-1] > 2 * heights(price)[0])
        eventually(lambda: heights(x)[-1] < 0.7 and heights(x, "optimum")[-1] < 0.7)
        shows(page.locator("#flows"), "data center")
        latency = heights(page.locator("#latency-chart"))
        assert max(latency) > min(latency) + 0.2

        page.reload()
        shows(page.locator(".note"), "a: flash crowd")
        assert len(heights(page.locator("#latency-chart"))) >= len(latency)

        page.get_by_role("button", name="greedy at 0.85").click()
        page.get_by_role("button", name="greedy at 0.85", pressed=True).wait_for()
        b.get_by_role("button", name="Take down").click()
        shows(page.locator("#alive"), "1 of 2b is down")
        b.get_by_role("button", name="Bring up").click()
        shows(page.locator("#alive"), "2 of 2")

        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.complaints == []
        assert all(each.startswith(url) for each in asked)


def test_it_shows_the_flows_to_a_ring_and_explains_a_resolver(page):
    users = ["users.resolvers=5", "users.requests_per_view=2", "dns.ttl_s=1"]
    far = ["nodes.lon.capacity_rps=10", "nodes.*.datacenter_rtt_ms=2000"]
    sets = [f"--set={each}" for each in (*users, *far)]
    with started("up", "rings", "--port", 0, "--total-rps", 150, *sets) as testbed:
        page.goto(re.search(r"dashboard +(\S+)", directions_of(testbed))[1])
        shows(page.locator("#flows .target.ring-1"), "hub")
        shows(page.locator("#flows-keys"), r"edge [\d.]+regional [1-9]")

        page.get_by_role("combobox", name="Node").select_option("lon")
        largest = page.locator("#resolvers-rows tr").first
        shows(largest, r"/24[\d.]+%.* m?s.*lon \d+%")
        largest.get_by_role("button").click()
        shows(page.locator("#explanation"), r"/24: .* Why: .* of the users, who land on")
        page.get_by_role("textbox").fill("192.0.2.1")
        page.get_by_role("button", name="Explain").click()
        shows(page.locator("#explanation"), "192.0.2.0/24: .* Why: ")

        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.complaints == []


class Parts:
    """A testbed without users, in a thread, whose parts the test stops and starts."""

    def __init__(self, loop, stack):
        self.run = lambda job: asyncio.run_coroutine_threadsafe(job, loop).result(120)
        self.stack = stack
        self.address = HostPort("127.0.0.1", 0)

    def start(self, scenario):
        self.testbed = self.run(self.stack.enter_async_context(local_testbed(scenario)))
        self.dashboard = self.run(self.stack.enter_async_context(contextlib.AsyncExitStack()))
        self.start_dashboard()

    def start_dashboard(self):
        api, urls = self.testbed.emulator.api, [node.admin_url for node in self.testbed.nodes]
        self.address = self.run(serve_dashboard(self.address, api, urls, None, self.dashboard))

    def stop(self, label):
        self.run(self.testbed.children[label].stop())


@pytest.fixture
def parts():
    with contextlib.closing(asyncio.new_event_loop()) as loop:
        (thread := threading.Thread(target=loop.run_forever)).start()
        parts = Parts(loop, contextlib.AsyncExitStack())
        try:
            yield parts
            parts.run(parts.stack.aclose())
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()


def test_it_outlives_a_node_the_emulator_and_its_own_server(page, parts, calm):
    parts.start(load_scenario(calm))
    page.goto(f"http://{parts.address}/")
    b, notice = page.get_by_role("article", name="b"), page.locator("#notice")
    page.get_by_role("button", name="primal-dual").click()
    page.get_by_role("button", name="primal-dual", pressed=True).wait_for()

    shows(page.locator("#demand"), "0 req/sshort of the scenario's 20")

    parts.stop("node b")
    shows(b, "dead")
    parts.run(parts.testbed.start_node(1))
    shows(page.locator("#alive"), "2 of 2")
    eventually(lambda: b.get_attribute("data-condition") == "well")
    assert status(parts.testbed.nodes[1].admin_url.removeprefix("http://"))["law"] == "primal-dual"

    parts.stop("the emulator")
    shows(notice, "emulator does not answer")
    parts.testbed.scenario = load_scenario(calm, ["name=another"])
    parts.run(parts.testbed.start_emulator())
    shows(page.locator("h1"), "another")
    assert (notice.inner_text(), page.complaints) == ("", [])

    parts.run(parts.dashboard.aclose())
    shows(notice, "server does not answer")
    parts.start_dashboard()
    notice.wait_for(state="hidden")
    shows(page.locator("#alive"), "2 of 2")
    assert all("net::ERR_" in each for each in page.complaints)


def test_many_nodes_become_tiles_and_the_chosen_one_gets_the_row(page, parts):
    parts.start(scenario := generate_world(9, total_rps=90))
    page.goto(f"http://{parts.address}/")
    last = scenario.names[-1]
    page.locator(".tile").filter(has_text=last).click()
    shows(page.locator("#flows-caption"), last)
    page.get_by_role("article", name=last).get_by_role("button", name="Take down").click()
    shows(page.locator(".tile"), f"{last}down")
    parts.stop(f"node {scenario.names[0]}")
    shows(page.locator(".tile"), f"{scenario.names[0]}dead")
    assert (page.locator(".tile").count(), page.locator(".row").count()) == (9, 1)
    assert page.complaints == []
