"""`run`, `up` and `load` as processes."""

import contextlib
import csv
import json
import os
import re
import shlex
import shutil
import signal
import socket
import subprocess

import pytest

from tests.end_to_end.commands import (
    CASES,
    directions_of,
    eventually,
    finished,
    result_of,
    started,
    status,
)


def children_of(process):
    table = subprocess.check_output(["ps", "-A", "-o", "pid=,ppid="], text=True)
    pairs = (map(int, line.split()) for line in table.splitlines())
    return [pid for pid, parent in pairs if parent == process.pid]


def running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


needs_ps = pytest.mark.skipif(not shutil.which("ps"), reason="needs ps")


def test_two_runs_at_once(tmp_path):
    run = ["run", CASES / "two-node.toml", "--duration=4", "--json", "--set=nodes.*.demand_rps=40"]
    with (
        started(*run, "--series", tmp_path / "series.csv") as dual,
        started(*run, "--law=fixed", "--set=control.x=0") as fixed,
    ):
        priced, offloaded = result_of(dual), result_of(fixed)
    assert priced["control_overhead"] > 0
    assert sum(node["load_rps"] for node in priced["nodes"]) > 0
    assert [(node["x"], node["load_rps"]) for node in offloaded["nodes"]] == [(0, 0), (0, 0)]
    assert offloaded["mean_latency_ms"] > 60  # the data center's round trip
    with (tmp_path / "series.csv").open() as file:
        assert {row["node"] for row in csv.DictReader(file)} == {"a", "b"}


def test_run_warns_before_it_starts_of_prices_that_cannot_travel():
    with started("run", CASES / "one-way.toml") as run:
        first_line = run.stderr.readline()
    assert first_line.startswith("warning: FastControl cannot carry")


@needs_ps
@pytest.mark.parametrize("ending", ["Ctrl-C", "killed", "a child crashes"])
@pytest.mark.system
def test_no_process_is_left_behind(ending):
    with started("up", "two-node", "--port", 0, "--no-users") as testbed:
        directions_of(testbed)
        children = children_of(testbed)
        assert len(children) == 4
        if ending == "a child crashes":
            os.kill(children[1], signal.SIGKILL)
        else:
            testbed.send_signal(signal.SIGINT if ending == "Ctrl-C" else signal.SIGKILL)
        out, errors = testbed.communicate(timeout=60)
    eventually(lambda: not any(map(running, children)))
    assert "Traceback" not in errors
    if ending == "Ctrl-C":
        assert (testbed.returncode, out.strip()) == (0, "The testbed has stopped.")
    elif ending == "a child crashes":
        assert testbed.returncode == 1
        assert f"(pid {children[1]}) was ended by SIGKILL" in errors


@pytest.mark.system
def test_a_taken_port_ends_up_with_its_number():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = finished("up", "two-node", "--port", port - 100)
    assert refused.returncode == 1
    assert "cannot listen on 127.0.0.1:" in refused.stderr
    assert "Traceback" not in refused.stderr


def test_a_taken_dashboard_port_is_reported_before_any_other():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with socket.socket() as first_admin:
            with contextlib.suppress(OSError):
                first_admin.bind(("127.0.0.1", port + 100))
            refused = finished("up", "two-node", "--port", port)
    assert refused.returncode == 1
    assert f"the dashboard cannot listen on 127.0.0.1:{port}" in refused.stderr


def test_load_says_how_to_start_a_missing_testbed():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        refused = finished("load", "--testbed", f"127.0.0.1:{unused.getsockname()[1]}")
    assert refused.returncode == 1
    assert "fastcontrol up" in refused.stderr


@pytest.mark.system
def test_load_caches_as_the_scenario_says():
    caching = ["--set", "dns.ttl_s=600", "--set", "dns.resolvers=2"]
    with started("up", "two-node", "--port", 0, "--no-users", *caching) as testbed:
        directions = directions_of(testbed)
        _, report = TestAgainstOneTestbed.load(directions, "--rate", 100)
        assert sum(TestAgainstOneTestbed.queries(directions)) < report["requests"] / 2


@pytest.mark.system
class TestAgainstOneTestbed:
    @pytest.fixture(scope="class")
    @staticmethod
    def directions():
        fixed = ["--law", "fixed", "--set", "control.x=0.5", "--set", "dns.ttl_s=600"]
        with started("up", "two-node", "--port", 0, "--no-users", *fixed) as testbed:
            yield directions_of(testbed)

    @staticmethod
    def load(directions, *flags):
        address = re.search(r"--testbed (\S+)", directions)[1]
        done = finished("load", "--testbed", address, "--duration", 2, "--json", *flags)
        return done.returncode, json.loads(done.stdout)

    @staticmethod
    def queries(directions):
        admins = re.findall(r"198\.18\.0\.\d+ +http://(\S+)", directions)
        return [status(admin)["totals"]["demand_queries"] for admin in admins]

    @pytest.mark.skipif(not all(map(shutil.which, ("dig", "curl"))), reason="needs dig and curl")
    def test_the_printed_commands_work(self, directions):
        commands = re.findall(r"^  ((?:dig|curl) .*)$", directions, re.MULTILINE)
        dig, page, metrics = (subprocess.check_output(shlex.split(c), text=True) for c in commands)
        assert re.search(r"www.cdn.test.\s+600\s+IN\s+A\s+127.0.0.[12]", dig)
        assert re.search(r"Via: 1.1 [ab]", page)
        assert "fastcontrol_price_seconds" in metrics

    def test_workers_add_up_and_reach_only_the_chosen_region(self, directions):
        before = self.queries(directions)
        code, report = self.load(directions, "--rate", 100, "--region", "B", "--workers", 2)
        asked = [new - old for new, old in zip(self.queries(directions), before, strict=True)]
        assert code == 0
        assert asked == [0, pytest.approx(report["requests"], abs=5)]
        assert report["offered_rps"] == pytest.approx(100, rel=0.25)
        assert report["edge_share"] == pytest.approx(0.5, abs=0.2)
        assert report["latency_ms"]["p99"] >= 60  # the data center's round trip

    def test_resolvers_cache_and_a_threshold_sets_the_exit_code(self, directions):
        before = sum(self.queries(directions))
        code, report = self.load(directions, "--rate", 100, "--resolvers", 3, "--max-p99-ms", 0.01)
        assert sum(self.queries(directions)) - before < report["requests"] / 2
        assert code == 3
        assert "--max-p99-ms" in report["thresholds_crossed"][0]
