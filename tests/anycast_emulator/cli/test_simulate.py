import csv
import json
from importlib.metadata import version

import pytest
from typer.testing import CliRunner

from agent.errors import InputError
from anycast_emulator.analysis.simulator import overhead
from anycast_emulator.cli.main import app


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_simulate_prints_one_object_and_writes_a_row_per_node_and_round(tmp_path):
    series = tmp_path / "series.csv"
    flags = ["--channel", "ideal", "--noise-free", "--duration", 120, "--series", series, "--json"]
    result = json.loads(run("simulate", "two-node", *flags).stdout)
    assert [node["x"] for node in result["nodes"]] == pytest.approx([0.223, 0.693], abs=0.005)
    assert result["mean_latency_ms"] == pytest.approx(61.706, rel=0.001)
    assert (result["channel"], result["control_overhead"]) == ("ideal", 0)
    assert len(list(csv.DictReader(series.read_text().splitlines()))) == 240


def test_simulate_warns_of_blind_spots_and_keeps_standard_output_clean():
    result = run("simulate", "one-way", "--channel", "fastcontrol", "--duration", 5, "--json")
    assert "FastControl cannot carry" in result.stderr
    assert json.loads(result.stdout)["warnings"]


def test_overhead_keeps_to_each_budget_and_shows_what_loss_does(tmp_path, monkeypatch):
    monkeypatch.setattr(overhead, "BUDGETS", (0.03, 0.3))
    monkeypatch.setattr(overhead, "LOSSES", (0.7,))
    monkeypatch.setattr(overhead, "DELAYS_S", (2,))
    report = tmp_path / "overhead.html"
    result = run("overhead", "two-node", "--duration", 50, "--json", "--report", report)
    points = json.loads(result.stdout)["points"]
    tickets = [p for p in points if (p["channel"], p["sweep"]) == ("fastcontrol", "budget")]
    assert [p["control_overhead"] for p in tickets] == pytest.approx([0.03, 0.3], rel=0.1)
    gaps = {p["channel"]: p["gap"] for p in points if p["control_loss"] == 0.7}
    assert gaps["echo"] < 0.03 < (gaps["fastcontrol"] or 1)
    assert 'id="overhead"' in report.read_text(encoding="utf-8")


def test_overhead_refuses_a_law_that_sends_nothing():
    with pytest.raises(InputError, match="use --law dual or primal-dual"):
        run("overhead", "--law", "greedy")


@pytest.mark.parametrize("command", ["simulate", "compare"])
def test_an_event_after_the_end_is_not_dropped_in_silence(command):
    late = 'events=[{at_s=900, node="a", demand_rps=600}]'
    result = run(command, "two-node", "--duration", 5, "--set", late)
    assert "leaves out 1 event, the first at 900 s" in result.stderr


@pytest.mark.parametrize("victim", ["mine.toml", "matrix.csv", "day.csv"])
@pytest.mark.parametrize("command", ["run", "simulate", "compare", "overhead"])
def test_no_input_is_overwritten(command, victim, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "mine.toml": run("scenarios", "two-node").stdout,
        "matrix.csv": "dns_node,a,b\na,1,0\nb,0,1\n",
        "day.csv": "t,rps\n0,10\n1,20\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    inputs = ["--set", "correlation=matrix.csv", "--set", "trace.file=day.csv"]
    with pytest.raises(InputError, match="is an input"):
        run(command, "mine.toml", *inputs, "--report", tmp_path / victim)
    assert (tmp_path / victim).read_text() == files[victim]


def test_solve_takes_a_trace_and_solves_its_peak(tmp_path):
    (tmp_path / "day.csv").write_text("t,rps\n0,100\n60,400\n120,100\n")
    result = json.loads(run("solve", "two-node", "--trace", tmp_path / "day.csv", "--json").stdout)
    assert (result["at_s"], result["optimal_latency_ms"]) == (60, pytest.approx(61.706, rel=1e-4))


def test_the_version_is_the_distributions():
    assert run("--version").stdout == f"fastcontrol {version('fastcontrol')}\n"


@pytest.mark.parametrize("command", ["simulate", "compare"])
def test_judge_from_moves_the_judged_part(command):
    flags = ["two-node", "--channel", "echo", "--duration", 12, "--judge-from"]
    result = json.loads(run(command, *flags, 3, "--json").stdout)
    assert {each["judged_from_s"] for each in result.get("runs", [result])} == {3}
    assert "start-up" not in run(command, *flags, 0).stdout
    with pytest.raises(InputError, match="leaves no round"):
        run(command, *flags, 12)
    assert [run(command, *flags, bad).exit_code for bad in (-1, "nan")] == [2, 2]


def test_a_run_cut_short_in_its_start_up_says_so_once():
    flags = ["--law", "primal-dual", "--duration", 24, "--judge-from", 0]
    result = run("simulate", "five-node", *flags)
    assert result.stderr.count("has not settled") == 1
    assert "assume ideal users" in " ".join(result.stdout.split())


WEB_FIELD = [
    "greedy at 0.85",
    "dual + fastcontrol",
    "primal-dual + echo by share",
    "primal-dual + echo by resolver",
]


@pytest.mark.parametrize(
    ("flags", "labels"),
    [
        ([], WEB_FIELD),
        (["--channel", "echo"], [WEB_FIELD[0], *WEB_FIELD[2:], "dual + echo by resolver"]),
    ],
)
def test_compare_tells_the_ways_of_steering_web_users_apart(flags, labels, tmp_path):
    web = ["--set", "users.resolvers=10", "--duration", 6, "--report", tmp_path / "laws.html"]
    result = json.loads(run("compare", "two-node", *web, *flags, "--json").stdout)
    assert [each["label"] for each in result["runs"]] == labels
    assert result["optimal_latency_by_resolver_ms"] < result["optimal_latency_ms"]
    assert '"optimum by resolver"' in (tmp_path / "laws.html").read_text(encoding="utf-8")
