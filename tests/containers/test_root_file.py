"""The repository's docker-compose.yml, on one stack that the tests share."""

import json
import time
from collections import Counter
from urllib.parse import urlencode

import pytest

from anycast_emulator.scenario.loader import load_scenario
from tests.containers.convergence import converged
from tests.containers.engine import (
    CURL,
    IMAGE,
    PREFIX,
    Project,
    compose_commands,
    docker,
    healthy,
    inspect,
    is_free,
    run,
    wait_for,
    wait_for_url,
)
from tests.end_to_end.commands import CASES, FASTCONTROL, fetch, metric, status

pytestmark = pytest.mark.containers

NAMES = ("ams", "fra", "lon", "par", "waw")
ADMINS = {name: f"127.0.0.1:{8100 + index}" for index, name in enumerate(NAMES)}
DASHBOARD, PROMETHEUS = "127.0.0.1:8000", "127.0.0.1:8090"


@pytest.fixture(scope="module")
def stack(checkout, environment, record):
    assert is_free(8000, 8053, 8080, 8081, 8100), "stop the testbed that uses the default ports"
    project = Project(compose_commands()[0], checkout, f"{PREFIX}root", environment)
    with project.cleaned_up():
        record(f"five nodes: {project.start()}")
        yield project


def dig(*arguments):
    return run("dig", "@127.0.0.1", "-p", 8053, "+short", *arguments).strip()


def served_by(region):
    replies = run(*CURL, "-fi", "-H", f"X-Region: {region}", "http://127.0.0.1:8080/?[1-40]")
    return Counter(line.split()[-1] for line in replies.splitlines() if line.startswith("Via:"))


def world():
    return json.loads(fetch(DASHBOARD, "/world"))


def region(name):
    return world()["regions"][NAMES.index(name)]


def tickets(name, result):
    return metric(ADMINS[name], "fastcontrol_tickets_received_total", result=result)


def address(stack, service):
    (network,) = stack.containers()[service]["NetworkSettings"]["Networks"].values()
    return network["IPAddress"]


def move(stack, service, while_dead):
    """Kills a container, and starts it again once its address is taken."""
    container, old_address = stack.id(service), address(stack, service)
    squatter = f"{PREFIX}-in-place-of-{service}"
    docker("kill", container)
    try:
        network = f"--network={stack.name}_default"
        docker("run", "--detach", "--name", squatter, network, "--entrypoint=sleep", IMAGE, 900)
        while_dead()
    finally:
        docker("start", container)
    assert address(stack, service) != old_address
    wait_for("it to be healthy", lambda: healthy(inspect([container])))
    return squatter


@pytest.fixture(scope="module")
def squatters(stack):
    """They stay, so that the lowest free address is always that of the container just killed."""
    yield (names := [])
    if names:
        docker("rm", "--force", *names)


def test_it_converges_with_no_node_overloaded(stack, record):
    optimum = json.loads((CASES / "optima.json").read_text())["five-node"]
    verdict = converged(load_scenario(CASES / "five-node.toml"), optimum["mean_latency_ms"], 8000)
    record(f"five nodes: {verdict}")


@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
def test_dig(stack, transport):
    assert dig(transport, "www.cdn.test") in ("127.0.0.1", "127.0.0.2")
    assert dig(transport, "probe.cdn.test") == "127.0.0.1"


def test_curl(stack):
    assert served_by("waw").keys() == {"fra", "waw"}
    assert "synthetic page" in run(*CURL, "http://127.0.0.1:8081/")
    assert "<title>" in run(*CURL, f"http://{DASHBOARD}/")


@pytest.mark.parametrize("name", NAMES)
def test_each_node_has_metrics_and_shares_the_key(stack, name):
    assert f'node="{name}"' in fetch(ADMINS[name], "/metrics")
    wait_for("a ticket", lambda: tickets(name, "accepted"))
    assert tickets(name, "forged") == 0


def test_load_from_the_host(stack):
    report = json.loads(run(*FASTCONTROL, "load", "--rate", 50, "--duration", 4, "--json"))
    assert report["requests"] > 100
    assert report["failed_share"] == 0
    assert report["edge_share"] > 0 and report["datacenter_share"] > 0


def test_nothing_is_root_or_open_to_the_network(stack):
    for container in stack.containers().values():
        assert container["Config"]["User"] == "10001:10001"
        for bindings in container["NetworkSettings"]["Ports"].values():
            assert {binding["HostIp"] for binding in bindings} == {"127.0.0.1"}


def test_only_nodes_have_the_key_and_changes_need_the_token(stack):
    for service in ("emulator", "dashboard", "users"):
        assert not docker("exec", stack.id(service), "ls", "/secrets/keys")
    token = docker("exec", stack.id("emulator"), "cat", "/secrets/token/secret").strip()
    change = (*CURL, "-w", "%{http_code}", "-X", "DELETE", f"http://{ADMINS['ams']}/override")
    assert run(*change).endswith("401")
    assert run(*change, "-H", f"Authorization: Bearer {token}").endswith("200")


def test_memory(stack, record):
    resident_mb = {}
    for service, container in sorted(stack.containers().items()):
        rows = docker("top", container["Id"], "-o", "pid,rss,args").splitlines()[1:]
        kilobytes = sum(int(row.split()[1]) for row in rows if " service " in row)
        resident_mb[service] = kilobytes * 1024 / 1e6
    record("resident MB: " + ", ".join(f"{name} {mb:.0f}" for name, mb in resident_mb.items()))
    assert all(0 < resident_mb[f"node-{name}"] < 80 for name in NAMES)


def test_prometheus_answers_every_query_of_the_grafana_dashboard(stack, prometheus_image, checkout):
    def ask(path, **parameters):
        return json.loads(fetch(PROMETHEUS, f"/api/v1/{path}?{urlencode(parameters)}"))["data"]

    def values(query):
        query = query.replace("$node", ".+").replace("$__rate_interval", "20s")
        return [each["value"][1] for each in ask("query", query=query)["result"]]

    stack("--profile", "monitoring", "up", "--detach", "--no-deps", "prometheus")
    wait_for_url(f"{PROMETHEUS}/-/ready")
    wait_for("two scrapes", lambda: len(values("rate(fastcontrol_ticks_total[20s])")) == len(NAMES))
    assert ask("label/instance/values") == list(NAMES)

    dashboard = json.loads((checkout / "deploy/grafana/dashboards/fastcontrol.json").read_text())
    queries = [target["expr"] for panel in dashboard["panels"] for target in panel["targets"]]
    assert queries
    for query in queries:
        assert (found := values(query)) and "NaN" not in found, query

    (group,) = ask("rules")["groups"]
    for rule in group["rules"]:
        assert rule["state"] != "firing" and not rule.get("lastError"), rule
    docker("rm", "--force", "--volumes", stack.id("prometheus"))


def test_a_killed_nodes_users_go_elsewhere_until_it_rejoins_at_a_new_address(stack, squatters):
    def while_dead():
        wait_for("its route to go", lambda: not region("waw")["ready"])
        assert region("waw")["dns_node"] == "fra"
        assert dig("+subnet=198.18.0.5/32", "www.cdn.test") in ("127.0.0.1", "127.0.0.2")
        assert "waw" not in (proxies := served_by("waw")) and proxies.total() == 40
        assert all(region(name)["ready"] for name in NAMES[:-1])

    squatters.append(move(stack, "node-waw", while_dead))
    wait_for("its route", lambda: region("waw")["dns_node"] == "waw")
    assert "waw" in served_by("waw")
    wait_for("a ticket", lambda: tickets("waw", "accepted"))


@pytest.mark.parametrize("service", ["datacenter", "emulator"])
def test_the_others_find_a_service_that_has_moved(stack, squatters, service):
    squatters.append(move(stack, service, lambda: None))
    wait_for_url(f"{DASHBOARD}/world")
    before = world()["served_requests"]
    wait_for("users", lambda: world()["served_requests"] > before + 1000)
    wait_for("the origin", lambda: all(status(a)["datacenter_up"] for a in ADMINS.values()))
    assert "synthetic page" in fetch("127.0.0.1:8081")


def test_every_container_stops_by_itself(stack, record):
    began = time.monotonic()
    stack("stop")
    record(f"five nodes: stopped after {time.monotonic() - began:.1f} s")
    codes = {name: each["State"]["ExitCode"] for name, each in stack.containers().items()}
    assert set(codes.values()) == {0}, codes
