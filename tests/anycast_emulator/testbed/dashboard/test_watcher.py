"""The dashboard's rounds and actions, against real nodes and a real emulator."""

import asyncio
import json
import math
import socket
import time

import pytest

from agent.errors import UserError
from anycast_emulator.analysis.optima.by_resolver import solve_by_resolver
from anycast_emulator.scenario.model import Event
from anycast_emulator.scenario.world import World
from anycast_emulator.testbed.dashboard import watcher, yardstick
from anycast_emulator.testbed.dashboard.crowds import CROWD_S
from anycast_emulator.testbed.dashboard.traffic import restarted
from tests.end_to_end.commands import CASES


@pytest.fixture
def nobody():
    """The URL of a port on which nothing listens."""
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{unused.getsockname()[1]}"


async def next_frame(testbed):
    await testbed.watcher.observe()
    return testbed.watcher.state(-1).frames[-1]


async def demand_rps(testbed):
    return [region.demand_rps for region in (await testbed.link.world()).regions]


async def visit(testbed, address, region, count):
    for _ in range(count):
        async with testbed.session.get(f"http://{address}/", headers={"X-Region": region}) as page:
            assert page.ok


def laws(testbed):
    return [node.settings.control.law for node in testbed.nodes]


async def test_the_optimum_is_the_independent_solvers(watched):
    testbed = await watched("five-node")
    known = json.loads((CASES / "optima.json").read_text())["five-node"]
    (frame,) = testbed.watcher.state(-1).frames
    assert frame.optimal_latency_ms == pytest.approx(known["mean_latency_ms"], rel=1e-3)
    assert [node.optimal_x for node in frame.nodes] == pytest.approx(known["x"], abs=0.01)


async def test_the_optimum_by_resolver_follows_the_routes(watched, monkeypatch):
    monkeypatch.setattr(yardstick, "_STATED_TOLERANCE", math.inf)  # this test has no users
    testbed = await watched("two-node", "users.resolvers=20")
    world, seen = World(testbed.scenario), []
    for change in ({"state": "up"}, {"rerouted_share": 1.0}):
        await testbed.link.post_event("b", **change)
        world.apply(Event(at_s=0, node="b", **change))
        frame = await next_frame(testbed)
        seen.append(frame.optimal_latency_by_resolver_ms)
        assert seen[-1] == pytest.approx(solve_by_resolver(world.problem()).mean_latency_ms)
        assert seen[-1] < frame.optimal_latency_ms
    assert seen[0] != seen[1]


async def test_it_solves_again_only_when_the_world_changes(watched, monkeypatch):
    solved, solve = [], yardstick.solve
    monkeypatch.setattr(
        yardstick, "solve", lambda problem: solved.append(problem) or solve(problem)
    )
    monkeypatch.setattr(yardstick, "_STATED_TOLERANCE", math.inf)  # this test has no users
    testbed = await watched("two-node")
    await next_frame(testbed)
    await testbed.link.post_event("a", state="down")
    await next_frame(testbed)
    await testbed.link.patch_settings(1, {"capacity_rps": 70})
    await next_frame(testbed)
    await next_frame(testbed)
    assert [(each.demand_rps.tolist(), each.capacity_rps.tolist()) for each in solved] == [
        ([200, 200], [140, 140]),
        ([0, 400], [140, 140]),
        ([0, 400], [140, 70]),
    ]


async def test_flows_and_latency_are_those_of_the_requests_made(watched):
    testbed = await watched("five-node")
    await visit(testbed, testbed.at.edge, "waw", 30)
    await visit(testbed, testbed.at.datacenter, "lon", 3)
    frame = await next_frame(testbed)
    flows = {(flow.source, flow.proxy) for flow in testbed.watcher.state(-1).flows}
    assert flows == {("waw", "waw"), ("waw", "fra"), ("lon", None)}
    assert frame.edge_rps == pytest.approx(10 * frame.datacenter_rps)
    assert frame.failed_rps == pytest.approx(0, abs=1e-6)
    assert frame.latency_ms >= 3 * 74 / 33


async def test_flows_to_a_ring_stand_apart_and_the_optimum_follows_its_sites(watched, monkeypatch):
    monkeypatch.setattr(yardstick, "_STATED_TOLERANCE", math.inf)  # this test has no users
    testbed = await watched("rings", "users.resolvers=5")
    *_, hub = testbed.watcher.state(-1).frames[-1].nodes
    assert (hub.state, hub.x, hub.optimal_x) == ("up", None, None)
    await testbed.link.post_event("hub", state="down")
    await visit(testbed, testbed.at.rings[0], "lon", 4)
    await visit(testbed, testbed.at.datacenter, "lon", 2)
    frame = await next_frame(testbed)
    flows = {(flow.source, flow.proxy, flow.ring) for flow in testbed.watcher.state(-1).flows}
    assert flows == {("lon", "fra", "regional"), ("lon", None, None)}
    assert (frame.edge_rps, frame.inner_rps) == (0, pytest.approx(2 * frame.datacenter_rps))
    (world := World(testbed.scenario)).apply(Event(at_s=0, node="hub", state="down"))
    best = solve_by_resolver(world.problem())
    assert frame.optimal_latency_by_resolver_ms == pytest.approx(best.mean_latency_ms)


async def test_a_restart_is_seen_even_when_the_clock_has_caught_up(watched):
    testbed = await watched("two-node")
    fresh = await testbed.link.world()
    await visit(testbed, testbed.at.edge, "a", 1)
    used = await testbed.link.world()
    assert not restarted(fresh, used)
    assert restarted(used, fresh)
    assert restarted(used, fresh.model_copy(update={"t_s": 1e6, "served_requests": 10}))


async def test_dead_down_and_drained_nodes_are_told_apart(watched, nobody):
    testbed = await watched("five-node")
    testbed.link.admin_urls[0] = nobody
    await testbed.link.post_event("fra", state="down")
    await testbed.session.put(f"{testbed.admin_urls[2]}/override", json={"drain": True})
    frame = await next_frame(testbed)
    assert [node.state for node in frame.nodes] == ["dead", "down", "unready", "up", "up"]
    assert frame.notes == ["ams: dead", "fra: down", "lon: unready"]
    assert frame.nodes[0].load_rps is None
    assert (await next_frame(testbed)).notes == []


async def test_history_is_bounded_and_read_in_parts(watched, monkeypatch):
    monkeypatch.setattr(watcher, "ROUNDS_KEPT", 3)
    testbed = await watched("two-node")
    frames = [await next_frame(testbed) for _ in range(5)]
    assert testbed.watcher.state(-1).frames == frames[-3:]
    assert testbed.watcher.state(frames[-2].t_s).frames == frames[-1:]


async def test_a_crowd_started_twice_grows_once_and_ends(watched):
    testbed = await watched("two-node")
    crowds = testbed.watcher.crowds
    await asyncio.gather(crowds.start("b"), crowds.start("b"))
    assert (await next_frame(testbed)).notes == ["b: flash crowd"]
    assert await demand_rps(testbed) == [200, 200 + 2 * 140]
    await crowds.end_due(time.monotonic() + CROWD_S)
    assert await demand_rps(testbed) == [200, 200]
    assert (await next_frame(testbed)).notes == ["b: crowd over"]


async def test_the_end_of_a_crowd_does_not_undo_a_later_event(watched):
    testbed = await watched("two-node")
    await testbed.watcher.crowds.start("a")
    await testbed.link.post_event("a", demand_rps=7)
    await testbed.watcher.crowds.end_due(math.inf)
    assert await demand_rps(testbed) == [7, 200]
    assert testbed.watcher.crowds.left_s("a") is None


async def test_a_node_that_was_away_is_told_the_law(watched, nobody):
    testbed = await watched("two-node")
    testbed.link.admin_urls[1] = nobody
    await testbed.watcher.laws.choose("greedy at 0.85")
    await next_frame(testbed)
    assert laws(testbed) == ["greedy", "dual"]
    testbed.link.admin_urls[1] = testbed.admin_urls[1]
    await next_frame(testbed)
    assert laws(testbed) == ["greedy", "greedy"]
    assert testbed.nodes[1].settings.control.target_utilization == 0.85


async def test_a_restart_is_corrected_and_an_operators_change_is_shown(watched):
    testbed = await watched("two-node")
    testbed.nodes[0].ticks = 50
    await testbed.watcher.laws.choose("primal-dual")
    assert (await next_frame(testbed)).notes == ["primal-dual"]
    for node in (0, 1):
        await testbed.link.patch_settings(node, {"law": "dual"})
    testbed.nodes[0].ticks = 0
    await next_frame(testbed)
    await next_frame(testbed)
    assert [node.law for node in testbed.watcher.state(-1).nodes] == ["primal-dual", "dual"]


async def test_a_law_that_no_node_took_is_not_applied_later(watched, nobody):
    testbed = await watched("two-node")
    testbed.link.admin_urls[:] = [nobody, nobody]
    with pytest.raises(UserError, match="does not answer"):
        await testbed.watcher.laws.choose("fixed")
    testbed.link.admin_urls[:] = testbed.admin_urls
    await next_frame(testbed)
    assert laws(testbed) == ["dual", "dual"]
