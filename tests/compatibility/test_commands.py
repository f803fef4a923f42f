"""Scripts that were written for the first release go on working."""

import contextlib
import csv
import json
import socket

import pytest
import typer.main

from anycast_emulator.cli.main import app
from tests.compatibility.describe import commands
from tests.compatibility.installs import lost, lost_keys
from tests.end_to_end.commands import CASES, directions_of, eventually, fetch, result_of, status

pytestmark = pytest.mark.compatibility
LOGS = CASES.with_name("field") / "logs"
LIGHT = "--set=nodes.*.demand_rps=20"
CHANGED = [
    # These now depend on another flag. The test of `generate` below shows that they are the same.
    "/commands/fastcontrol generate/--nodes/default is gone",
    "/commands/fastcontrol generate/--self-correlation/default is gone",
    "/commands/fastcontrol generate/--mean-demand/default is gone",
    # These were changed on purpose, and docs/upgrading.md says so.
    "/files/node/proxy/origin_timeout_s/(default) was 30.0, and is 120.0",
    "/files/node/control/probe_budget_rps/(default) was 40.0, and is 400.0",
    "/files/scenario/control/probe_budget_rps/(default) was 40.0, and is 400.0",
]


@pytest.fixture(scope="module")
def interface(old):
    return old.interface()


@pytest.fixture(scope="module", autouse=True)
def campaigns(old, new):
    """They mostly wait, for nearly two minutes, so the other tests run meanwhile."""
    words = "faults", "drain", "--soak=1", "--scenario=two-node", LIGHT, "--json"
    with old.started(*words) as before, new.started(*words) as now:
        yield before, now


def test_every_command_flag_and_setting_stays_with_its_default(interface, new):
    assert "--trace-scale" in interface["commands"]["fastcontrol solve"]
    assert "fastcontrol gather" not in interface["commands"]  # it came later
    today = new.interface()
    assert lost(interface, today) == CHANGED
    for command, before in interface["commands"].items():
        added = [facts for name, facts in today["commands"][command].items() if name not in before]
        assert all("optional" in facts for facts in added), command


def test_a_removed_flag_is_noticed(interface):
    today = typer.main.get_command(app)
    simulate = today.commands["simulate"]
    simulate.params = [each for each in simulate.params if "--seed" not in each.opts]
    assert "/fastcontrol simulate/--seed is gone" in lost(interface["commands"], commands(today))


@pytest.mark.parametrize(
    "line",
    [
        "solve two-node",
        "solve five-node",
        "simulate five-node --duration 30",
        "simulate two-node --duration 30 --law primal-dual --channel echo",
        "simulate two-node --duration 30 --law greedy",
        "simulate two-node --duration 30 --channel ideal",
        "compare two-node --duration 20",
        "overhead two-node --duration 10",
        "paper --trials 1 --self-correlation 0.7",
        f"run two-node --duration 4 {LIGHT}",
    ],
)
def test_json_keys_stay(old, new, line):
    words = *line.split(), "--json"
    with old.started(*words) as before, new.started(*words) as now:
        assert lost_keys(result_of(before), result_of(now)) == []


def test_csv_columns_stay_in_their_places(old, new, tmp_path):
    def series(install):
        install.output("simulate", "two-node", "--duration=5", "--series", tmp_path / "series.csv")
        return list(csv.reader((tmp_path / "series.csv").read_text().splitlines()))

    before, now = series(old), series(new)
    assert now[0][: len(before[0])] == before[0]
    assert [row[:2] for row in now] == [row[:2] for row in before]


@pytest.mark.parametrize(
    "words",
    [
        ("matrix", "from-logs", LOGS / "dns.csv", LOGS / "proxy.csv"),
        ("generate",),
    ],
    ids=["matrix", "generate"],
)
def test_the_same_input_gives_the_same_file(old, new, words):
    assert new.output(*words) == old.output(*words)


@pytest.mark.parametrize(
    ("line", "code"),
    [("--version", 0), ("solve no-such.toml", 2), ("simulate two-node --law none", 2)],
)
def test_exit_codes_stay(old, new, line, code):
    assert new.run(*line.split()).returncode == old.run(*line.split()).returncode == code


def free_base_port():
    """Below the ports that the system hands out, so it stays free."""
    for base in range(21_000, 30_000, 200):
        with contextlib.suppress(OSError):
            for offset in (0, 1, 53, 80, 81, 100, 101):
                socket.create_server(("127.0.0.1", base + offset)).close()
            return base
    raise AssertionError("no ports are free")


def test_a_testbed_takes_the_same_requests_at_the_same_ports(old, new):
    def visit(install):
        base = free_base_port()
        dashboard, api, edge, *admins = (f"127.0.0.1:{base + n}" for n in (0, 1, 80, 100, 101))
        with install.started("up", "two-node", "--port", base, "--channel=echo", LIGHT) as testbed:
            directions_of(testbed)
            fetch(edge)
            fetch(api, "/events", "POST", {"node": "b", "state": "up"})
            fetch(api, "/network", "PUT", {"control_loss": 0.1})
            words = (
                "--testbed",
                dashboard,
                "--duration=2",
                "--profile=spike",
                "--max-p99-ms=0",
                "--json",
            )
            load = install.run("load", *words)
            eventually(lambda: all(status(admin)["learned_row"] for admin in admins))
            matrix = install.output("matrix", "gather", *admins)
        assert load.returncode == 3, load.stderr
        return json.loads(load.stdout), [line.split(",")[0] for line in matrix.splitlines()]

    (report_before, rows_before), (report_now, rows_now) = visit(old), visit(new)
    assert lost_keys(report_before, report_now) == []
    assert rows_now == rows_before


def test_json_keys_of_a_fault_campaign_stay(campaigns):
    before, now = (json.loads(each.communicate(timeout=600)[0]) for each in campaigns)
    assert before["faults"] and before["processes"]
    assert lost_keys(before, now) == []
