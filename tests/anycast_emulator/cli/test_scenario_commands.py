from typer.testing import CliRunner

from anycast_emulator.cli.main import app
from anycast_emulator.cli.options import TraceFlags, duration_of, scenario_from
from anycast_emulator.scenario.generate import generate_world
from anycast_emulator.scenario.loader import load_scenario


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_a_generated_file_loads_and_its_comment_regenerates_it(tmp_path):
    text = run("generate", "--nodes", 12, "--seed", 3, "--total-rps", 1000).stdout
    path = tmp_path / "world.toml"
    path.write_text(text)
    assert load_scenario(path) == generate_world(12, seed=3, total_rps=1000)
    assert run(*text.splitlines()[1].split()[2:]).stdout == text


def test_scenarios_lists_the_builtins_and_prints_one(tmp_path):
    assert "world         A synthetic world" in run("scenarios").stdout
    path = tmp_path / "copy.toml"
    path.write_text(run("scenarios", "flash-crowd", "--set", "dns.ttl_s=5").stdout)
    assert load_scenario(path) == load_scenario("flash-crowd", ["dns.ttl_s=5"])


def test_from_logs_prints_the_matrix_and_its_notes_apart(tmp_path):
    (tmp_path / "dns.csv").write_text("id,at\nu1,a\nu2,b\nu3,b\n")
    (tmp_path / "proxy.csv").write_text("host,node\nu1,b\nu2,b\n")
    logs = tmp_path / "dns.csv", tmp_path / "proxy.csv"
    result = run("matrix", "from-logs", *logs, "--dns-columns", "id,at")
    assert result.stdout == "dns_node (counts),a,b\na,0,1\nb,0,1\n"
    assert "never fetched: 1" in result.stderr


def test_flags_win_over_set_which_wins_over_the_file():
    sets = ["control.law=fixed"]
    assert scenario_from("one-way", sets=sets).control.law == "fixed"
    control = scenario_from("one-way", "greedy", None, sets).control
    assert (control.law, control.channel) == ("greedy", "echo")


def test_trace_flags_give_the_same_trace_with_or_without_a_scenario(tmp_path):
    path = tmp_path / 'a "day".csv'
    path.write_text("time,requests\n10:00,60\n10:01,120\n10:02,180\n")
    flags = TraceFlags(path, scale=2, speed=60, start="10:01")
    scenario = scenario_from("two-node", trace=flags)
    assert scenario.trace == flags.read(["a", "b"])
    assert scenario.trace.total_rps == [4, 6]
    assert (duration_of(scenario, None, 60), duration_of(scenario, 9, 60)) == (2, 9)
