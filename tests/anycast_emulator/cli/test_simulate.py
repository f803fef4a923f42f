import csv
import json

import pytest
from typer.testing import CliRunner

from agent.errors import InputError
from anycast_emulator.analysis import overhead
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
