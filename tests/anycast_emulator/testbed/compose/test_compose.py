"""`fastcontrol compose`, with no Docker: tests/containers runs what it writes."""

import re
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePath

import pytest
import yaml
from typer.testing import CliRunner

from agent.config import NodeSettings
from agent.errors import InputError
from anycast_emulator.cli.main import app
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.model import Trace
from anycast_emulator.testbed.compose import inside
from anycast_emulator.testbed.compose.compose_file import DEFAULT_BASE_IMAGE, compose_file
from anycast_emulator.testbed.compose.layout import node_hosts
from anycast_emulator.testbed.compose.secret_files import ensure_secret
from anycast_emulator.testbed.compose.swarm import write_stack
from anycast_emulator.testbed.plan import Ports

ROOT = Path(__file__).parents[4]


def compose(*arguments):
    return CliRunner().invoke(app, ["compose", *arguments], catch_exceptions=False).stdout


def services(text):
    return yaml.safe_load(text)["services"]


def with_trace(steps):
    trace = Trace(t_s=list(range(steps)), duration_s=steps, total_rps=[123.456789] * steps)
    return load_scenario("two-node").model_copy(update={"trace": trace})


def test_the_root_file_is_what_the_command_prints(monkeypatch):
    monkeypatch.chdir(ROOT)
    assert compose("five-node") == (ROOT / "docker-compose.yml").read_text(), (
        "run: fastcontrol compose five-node > docker-compose.yml"
    )
    assert f"ARG BASE_IMAGE={DEFAULT_BASE_IMAGE}\n" in (ROOT / "deploy/Dockerfile").read_text()


@pytest.mark.parametrize(("inside_tree", "name"), [(True, "two-node"), (False, "five-node")])
def test_any_other_file_builds_wherever_it_is_saved(monkeypatch, tmp_path, inside_tree, name):
    monkeypatch.chdir(ROOT if inside_tree else tmp_path)
    assert services(compose(name))["datacenter"]["build"]["context"] == str(ROOT)


def test_without_a_source_tree_it_says_how_to_build():
    text = compose_file(load_scenario("two-node"), Ports(8000), None)
    assert "docker build" in text
    assert not any("build" in each or "profiles" in each for each in services(text).values())


def test_flags_reach_the_nodes_and_ports_stay_on_loopback():
    flags = "--law greedy --channel echo --set nodes.a.capacity_rps=77 --port 9000"
    found = services(compose("two-node", *flags.split()))
    node = NodeSettings(**tomllib.loads(found["node-a"]["environment"]["SETTINGS"]))
    assert (node.control.law, node.control.channel, node.capacity_rps) == ("greedy", "echo", 77)
    assert not node.control.row
    published = {port.rpartition(":")[0] for s in found.values() for port in s.get("ports", ())}
    assert published == {
        f"127.0.0.1:{9000 + offset}" for offset in (0, 30, 53, 80, 81, 90, 100, 101)
    }
    with pytest.raises(InputError, match="fixed ports"):
        compose("two-node", "--port", "0")


def test_any_names_become_distinct_host_names():
    names = ["a.b", "a_b", "A-B", "emulator", "1", "no", "x" * 63, "x" * 62, "a-", "a", "0-a-b"]
    hosts = node_hosts(names)
    assert len(set(hosts)) == len(names)
    assert all(re.fullmatch(r"node[a-z0-9-]{1,36}[a-z0-9]", host) for host in hosts)


def test_a_long_scenario_with_an_odd_name_reaches_its_container(monkeypatch, tmp_path):
    scenario = with_trace(10_000).model_copy(update={"name": '${A} $$ "ü" \\ 🙂 #: {{x}} \ufffe'})
    text = compose_file(scenario, Ports(8000), PurePath("/a $b: c"))
    assert text.isascii()
    assert services(text)["datacenter"]["build"]["context"] == "/a $$b: c"
    variables = services(text)["emulator"]["environment"]
    assert len(variables) > 1
    for name, value in variables.items():
        assert len(value) < 128_000 and "$" not in value.replace("$$", "")
        monkeypatch.setenv(name, value.replace("$$", "$"))
    monkeypatch.setattr(inside, "SETTINGS_FILE", tmp_path / "settings.toml")
    assert load_scenario(inside.settings_file()) == scenario


def test_a_scenario_too_long_to_carry_is_refused(tmp_path):
    with pytest.raises(InputError, match="a compose file can carry"):
        compose_file(with_trace(60_000), Ports(8000), None)
    with pytest.raises(InputError, match="a Swarm config holds"):
        write_stack(with_trace(20_000), Ports(8000), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_stack_written_again_keeps_its_secrets_and_renames_what_changed(tmp_path):
    def written(*flags):
        compose("two-node", "--swarm", str(tmp_path), *flags)
        stack = yaml.safe_load((tmp_path / "stack.yml").read_text())
        assert not any("ports" in service for service in stack["services"].values())
        assert all((tmp_path / each["file"]).is_file() for each in stack["configs"].values())
        secrets = [(tmp_path / each["file"]).read_text() for each in stack["secrets"].values()]
        return set(stack["configs"]), secrets

    configs, secrets = written()
    new_configs, new_secrets = written("--set", "nodes.a.capacity_rps=77")
    assert new_secrets == secrets and len(set(secrets)) == 2
    assert {name.rpartition("-")[0] for name in new_configs - configs} == {"node-a", "emulator"}
    with pytest.raises(InputError, match="cannot be written"):
        compose("two-node", "--swarm", str(tmp_path / "stack.yml"))


def test_containers_that_start_together_agree_on_a_secret(tmp_path):
    with ThreadPoolExecutor(16) as pool:
        (secret,) = set(pool.map(ensure_secret, [tmp_path / "secret"] * 16))
    (file,) = tmp_path.iterdir()
    assert len(secret) == 64 and file.stat().st_mode & 0o777 == 0o600


def test_a_ring_gets_a_port_and_every_node_its_address():
    found = services(compose("rings"))
    assert "127.0.0.1:8082:8082" in found["emulator"]["ports"]
    for node in ("node-ams", "node-hub"):
        file = tomllib.loads(found[node]["environment"]["SETTINGS"])
        assert file["rings"] == [{"name": "regional", "extra_ms": 20, "addresses": ["127.0.0.3"]}]
