"""The node's own image: small, and whole enough to be a node."""

import json
import subprocess
from pathlib import Path

import dns.message
import dns.query
import pytest

from tests.containers.engine import CURL, IMAGE, PREFIX, docker, inspect, run, wait_for_url

pytestmark = pytest.mark.containers

NODE_IMAGE = f"{PREFIX}:node"
CASE = Path(__file__).parents[1] / "cases/node.toml"
PORTS = {"DNS": "15353/udp", "PROXY": "18080/tcp", "ADMIN": "19090/tcp"}


@pytest.fixture(scope="module")
def base(checkout, environment):
    base = environment.get("BASE_IMAGE", "python:3.11-slim")
    target = ("--target", "node", "--build-arg", f"BASE_IMAGE={base}", "--tag", NODE_IMAGE)
    docker("build", "--force-rm", "--file", checkout / "deploy/Dockerfile", *target, checkout)
    return base


def test_it_adds_at_most_60_mb_to_its_base(base, record):
    node_bytes, base_bytes = (inspect([image])[0]["Size"] for image in (NODE_IMAGE, base))
    record(f"node image: {(node_bytes - base_bytes) / 1e6:.0f} MB over its base")
    assert node_bytes - base_bytes <= 60e6


def test_it_runs_a_node(base):
    options = ["--name", f"{PREFIX}-node", "--cap-drop=ALL", f"--volume={CASE}:/node.toml:ro"]
    for table, port in PORTS.items():
        options += [f"--env=FASTCONTROL_{table}__LISTEN=0.0.0.0:{port[:5]}", f"-p127.0.0.1::{port}"]
    options += ["--env=FASTCONTROL_STATE_FILE=/var/lib/fastcontrol/state.json"]
    options += ['--env=FASTCONTROL_CONTROL={law = "primal-dual", channel = "echo"}']
    node = docker("run", "--detach", *options, NODE_IMAGE, "node", "/node.toml").strip()
    try:
        at = {table: docker("port", node, port).strip() for table, port in PORTS.items()}
        wait_for_url(f"http://{at['ADMIN']}/readyz")
        query, port = dns.message.make_query("www.cdn.test", "A"), int(at["DNS"].split(":")[1])
        reply = dns.query.udp(query, "127.0.0.1", port=port, timeout=30)
        assert reply.answer[0][0].address in ("192.0.2.1", "192.0.2.2")
        assert json.loads(run(*CURL, f"http://{at['PROXY']}/.fastcontrol/beacon.json"))["share"] > 0
        assert "fastcontrol_ready 1.0" in run(*CURL, f"http://{at['ADMIN']}/metrics")
        docker("exec", node, "healthcheck", "dns://127.0.0.1:15353/probe.cdn.test")
        docker("stop", node)
        assert inspect([node])[0]["State"]["ExitCode"] == 0
    finally:
        print(docker("logs", node))
        docker("rm", "--force", node)


def test_it_has_no_numpy_scipy_or_plotly(base):
    script = "import importlib.util as u; print(*map(u.find_spec, ('numpy', 'scipy', 'plotly')))"
    said = docker("run", "--rm", "--entrypoint=python", NODE_IMAGE, "-c", script)
    assert said.split() == ["None"] * 3


def test_a_command_for_planning_points_to_the_full_image_and_works_there(base):
    command = ["docker", "run", "--rm", NODE_IMAGE, "solve", "two-node"]
    done = subprocess.run(command, capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "use the full image" in line) == (1, True)
    assert json.loads(docker("run", "--rm", IMAGE, "solve", "two-node", "--json"))
