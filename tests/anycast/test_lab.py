"""The lab, run as a user runs it. Each run builds a lab of its own, so they go side by side."""

import contextlib
import json
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from anycast_emulator.lab.isolation import obstacle
from anycast_emulator.lab.plan import CHECKOUT
from tests.end_to_end.commands import eventually

pytestmark = pytest.mark.anycast


@pytest.fixture(scope="module", autouse=True)
def _can_run():
    if reason := obstacle():
        pytest.skip(reason)


@contextlib.contextmanager
def lab(*arguments):
    command = [sys.executable, "-m", "anycast_emulator.lab", *arguments]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, cwd=CHECKOUT, text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def output_of(process):
    out, errors = process.communicate(timeout=600)
    assert out, errors
    return out


@pytest.fixture(scope="module")
def results():
    # Under dual, the node that inherits a drained one's queries may shed for some seconds.
    campaign = ("faults", "drain", "kill", "--law", "primal-dual", "--json")
    with lab("steer", "--json") as steer, lab(*campaign) as faults:
        verdicts = json.loads(output_of(faults))["faults"]
        return {"steer": json.loads(output_of(steer))} | {each["fault"]: each for each in verdicts}


@pytest.fixture(scope="module")
def later_results():
    with lab("resolvers", "--json") as resolvers, lab("rings", "--json") as rings:
        seen = {"rings": output_of(rings), "resolvers": output_of(resolvers)}
    print(*seen.values())
    return {name: json.loads(text) for name, text in seen.items()}


def test_real_resolvers_get_stable_answers_and_no_proxy_stays_overloaded(later_results):
    result = later_results["resolvers"]
    sizes_rps = [each["demand_rps"] for each in result["resolvers"]]
    assert len(sizes_rps) == 32
    assert max(sizes_rps) > 10 * min(sizes_rps)
    assert result["unstable_share"] < result["unstable_share_by_coin"] / 2
    assert max(result["highest_utilization"].values()) < 1
    assert result["lost_share"] < 0.005


def test_the_edge_spills_to_the_ring_before_the_data_center(later_results):
    roomy, small, _ = later_results["rings"]["stages"]
    assert roomy["ring_share"] > 0.35
    assert roomy["datacenter_share"] < 0.1
    assert small["ring_share"] > 0.1
    assert small["datacenter_share"] > roomy["datacenter_share"] + 0.05
    assert max(roomy["highest_utilization"], small["highest_utilization"]) < 1


def test_all_are_served_soon_after_the_rings_last_site_withdraws(later_results):
    result = later_results["rings"]
    *_, withdrawn = result["stages"]
    assert result["withdrawn_s"] < 5
    # Three checks that each wait 2 s and pause 1 s, and then a TTL of 1 s and its last second.
    assert 0 < result["last_loss_s"] < result["withdrawn_s"] + 3 * 3 + 2
    assert (withdrawn["ring_share"], withdrawn["lost"]) == (0, 0)
    assert withdrawn["served_rps"] == pytest.approx(225, rel=0.1)


def test_prices_relieve_the_node_that_greedy_cannot(results):
    ams, *others = results["steer"]["nodes"]
    assert ams["greedy_load_rps"] > 1.2 * ams["capacity_rps"]
    assert all(node["load_rps"] < node["capacity_rps"] for node in [ams, *others])
    assert 0 <= results["steer"]["gap"] <= 0.05


def test_echo_learns_the_matrix_in_the_log(results):
    routed = [[0.8, 0.1, 0.1], [0.1, 0.8, 0.1], [0.6, 0.1, 0.3]]
    for node, row in zip(results["steer"]["nodes"], routed, strict=True):
        assert node["logged_row"] == pytest.approx(row, abs=0.1)
        assert node["learned_row"] == pytest.approx(node["logged_row"], abs=0.1)


def test_resolvers_really_cache(results):
    assert results["steer"]["requests_per_query"] > 1.5


def test_a_drain_fails_no_request(results):
    drain = results["drain"]
    assert drain["withdrawn_s"] < 5
    assert drain["requests"] > 10_000
    assert (drain["failed"], drain["shed"]) == (0, 0)
    assert drain["recovered"]


def test_open_connections_outlive_a_drain_only_where_routers_pin_them():
    script = ("ip", "netns", "exec", "users-lon", sys.executable, "-m")
    with lab("shell", "--", *script, "tests.anycast.open_connections") as process:
        seen = json.loads(output_of(process))
    assert set(seen["before"]) == {"ams", "fra", "lon"}
    assert set(seen["new"]) <= {"ams", "fra"}
    assert seen["pinned"] == seen["before"]
    assert ("lon", "reset") in zip(seen["before"], seen["unpinned"], strict=True)
    assert "lon" not in seen["unpinned"]


def test_bgp_moves_the_users_of_a_killed_node(results):
    kill = results["kill"]
    assert kill["withdrawn_s"] < 5
    assert kill["overloaded_s"] < kill["withdrawn_s"] + 30 < kill["lasted_s"]
    assert 0 < kill["failed"] < 0.05 * kill["requests"]
    assert kill["recovered"]


_INSPECT = """
import json, pathlib, subprocess, sys
def ip(*arguments):
    return json.loads(subprocess.check_output(["ip", "-json", *arguments]))
hosts = [[], *(["-n", each["name"]] for each in ip("netns"))]
print(json.dumps({
    "routes": [route["dst"] for host in hosts for route in ip(*host, "route")],
    "bird": pathlib.Path("/run/lab/site-ams/bird.conf").read_text(),
    "node": pathlib.Path("/run/lab/site-ams/node.toml").read_text(),
    "namespace": str(pathlib.Path("/proc/self/ns/pid").readlink()),
}), flush=True)
sys.exit(int(input()))
"""


def processes_in(namespace):
    found = []
    for link in Path("/proc").glob("[0-9]*/ns/pid"):
        with contextlib.suppress(OSError):
            if str(link.readlink()) == namespace and (link.parents[1] / "cmdline").read_bytes():
                found.append(link)
    return found


@pytest.mark.parametrize("ending", ["failure", "kill"])
def test_the_lab_is_sealed_and_leaves_nothing(ending):
    with lab("shell", "--", sys.executable, "-c", _INSPECT) as process:
        seen = json.loads(process.stdout.readline() or pytest.fail(process.stderr.read()))
        assert all(route.startswith(("198.18.", "198.19.")) for route in seen["routes"])
        assert seen["bird"] == (CHECKOUT / "deploy/bird/bird.conf").read_text()
        assert not {"row", "column"} & tomllib.loads(seen["node"])["control"].keys()
        assert len(processes_in(seen["namespace"])) > 20
        assert not Path("/run/lab").exists()
        assert not Path("/run/netns/site-ams").exists()
        if ending == "kill":
            process.kill()
        else:
            print(7, file=process.stdin, flush=True)
        assert process.wait(60) == {"kill": -signal.SIGKILL, "failure": 7}[ending]
        eventually(lambda: not processes_in(seen["namespace"]))
