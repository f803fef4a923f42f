"""What a user saved under the first release means the same today."""

import json
import tomllib

import pytest
import tomli_w
from typer.testing import CliRunner

from agent.control.laws import LAWS
from anycast_emulator.analysis.simulator import simulate
from anycast_emulator.cli.main import app
from anycast_emulator.scenario.loader import load_scenario

pytestmark = pytest.mark.compatibility


def assert_same_optimum(old, scenario, *flags):
    words = ["solve", str(scenario), "--json", *map(str, flags)]
    before = json.loads(old.output(*words))
    result = CliRunner().invoke(app, [*words, "--no-trial"], catch_exceptions=False)
    now = json.loads(result.stdout)
    assert now["optimal_latency_ms"] == pytest.approx(before["optimal_latency_ms"], rel=1e-4)
    for key in ("name", "demand_rps", "capacity_rps", "self_correlation"):
        assert [n[key] for n in now["nodes"]] == pytest.approx([n[key] for n in before["nodes"]])


@pytest.mark.parametrize("name", ["five-node", "flash-crowd", "one-way", "sixty-node", "world"])
def test_a_copy_of_a_built_in_scenario(old, name):
    assert_same_optimum(old, old.source / f"anycast_emulator/scenario/builtin/{name}.toml")


def test_every_built_in_name_stays(old):
    files = list(old.source.glob("anycast_emulator/scenario/builtin/*.toml"))
    assert len(files) == 8
    for file in files:
        assert load_scenario(file.stem).nodes == load_scenario(str(file)).nodes


def test_the_manuals_scenario_and_traces(old, tmp_path):
    scenario, total, by_node = (tmp_path / name for name in ("pair.toml", "total.csv", "nodes.csv"))
    scenario.write_text(old.examples("scenarios.md", "toml")[0])
    total.write_text(next(each for each in old.examples("scenarios.md", "csv") if "time," in each))
    by_node.write_text("time,ams,fra\n0,100,50\n60,300,80\n120,150,60\n")
    assert_same_optimum(old, scenario)
    assert_same_optimum(old, scenario, "--trace", total)
    assert_same_optimum(old, scenario, "--trace", by_node, "--trace-values=rates")


@pytest.mark.parametrize("page", ["node.md", "operating.md", "dns.md", "control.md"])
def test_the_manuals_node_files(old, new, page, tmp_path):
    """A page that shows one table is laid over the whole file of node.md. Nothing listens."""
    settings = tomllib.loads(old.examples("node.md", "toml")[0])
    settings |= tomllib.loads("\n".join(old.examples(page, "toml")))
    if "state_file" in settings:
        settings["state_file"] = "state.json"
    (tmp_path / "keys").write_text("the key of this test\n")
    (tmp_path / "node.toml").write_text(tomli_w.dumps(settings))
    for install in (old, new):
        install.output("node", "--check", tmp_path / "node.toml")


def test_the_law_of_its_manual_runs(old, monkeypatch):
    names = {}
    (example,) = old.examples("contributing.md", "python")
    exec(example + "from agent.control.laws.priced import PricedLaw", names)
    monkeypatch.setitem(LAWS, "cap", names["Cap"])
    record = simulate(load_scenario("two-node", ["control.law=cap"]), 20, 0, noise_free=True)
    assert record.x[-1] == pytest.approx([140 / 200, 140 / 200])
