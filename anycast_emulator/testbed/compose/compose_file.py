"""A compose file that docker-compose 1.29 and Compose v2 both run.

The older one cannot make a file from text, so settings travel in environment variables.
"""

import json
from pathlib import Path, PurePath
from typing import Any

from agent.errors import InputError
from anycast_emulator.scenario.model import Scenario
from anycast_emulator.testbed.compose.layout import (
    DATACENTER_HOST,
    KEYS_FILE,
    TOKEN_FILE,
    node_hosts,
    settings_variable,
)
from anycast_emulator.testbed.compose.services import (
    COMMON,
    IMAGE,
    Service,
    secret_name,
    testbed_services,
)
from anycast_emulator.testbed.compose.yaml_text import document, literal
from anycast_emulator.testbed.plan import LOOPBACK, Ports

DOCKERFILE = "deploy/Dockerfile"
DEFAULT_BASE_IMAGE = "python:3.11-slim"

# Linux allows one variable 128 kB, and a program 2 MB of them.
_VARIABLE_BYTES = 100_000
_ENVIRONMENT_BYTES = 1_500_000

_PROMETHEUS_OFFSET = 90
_GRAFANA_OFFSET = 30


def find_source() -> Path | None:
    """The source tree that the image can be built from. An installed wheel has none."""
    for folder in (Path.cwd(), Path(__file__).parents[3]):
        if (folder / DOCKERFILE).is_file() and (folder / "anycast_emulator").is_dir():
            return folder
    return None


def compose_file(scenario: Scenario, ports: Ports, source: PurePath | None) -> str:
    services = {service.name: _entry(service) for service in testbed_services(scenario, ports)}
    if source:
        # One service builds the image, before the others, which all depend on it.
        services[DATACENTER_HOST]["build"] = {
            "context": literal(source.as_posix()),
            "dockerfile": DOCKERFILE,
            "args": {"BASE_IMAGE": f"${{BASE_IMAGE:-{DEFAULT_BASE_IMAGE}}}"},
        }
        services["prometheus"] = _prometheus(scenario, ports, source)
        services["grafana"] = _grafana(ports, source)
    return document(
        _comment(scenario, ports, buildable=source is not None),
        # With ndots set, Docker itself says at once that a dead container's name is unknown.
        {**COMMON, "dns_opt": ["ndots:1"], "pull_policy": "never"},
        services,
        {"volumes": {secret_name(file): {} for file in (KEYS_FILE, TOKEN_FILE)}},
    )


def _comment(scenario: Scenario, ports: Ports, buildable: bool) -> list[str]:
    at, last = ports.emulator(LOOPBACK, len(scenario.rings)), ports.admin(len(scenario.nodes) - 1)
    monitoring = [
        "`docker-compose --profile monitoring up` adds:",
        f"  Prometheus   http://{LOOPBACK}:{ports.dashboard + _PROMETHEUS_OFFSET}/",
        f"  Grafana      http://{LOOPBACK}:{ports.dashboard + _GRAFANA_OFFSET}/",
    ]
    building = [
        "First build the image, in fastcontrol's source tree:",
        f"  docker build -f {DOCKERFILE} -t {IMAGE} .",
    ]
    return [
        f"A testbed for the scenario {json.dumps(scenario.name)}, from `fastcontrol compose`.",
        "",
        "`docker-compose up` or `docker compose up` starts it:",
        f"  dashboard    http://{LOOPBACK}:{ports.dashboard}/",
        f"  anycast DNS  {at.dns}, UDP and TCP",
        f"  edge         http://{at.edge}/",
        *(
            f"  inner ring   http://{each}/  {ring.name}"
            for ring, each in zip(scenario.rings, at.rings, strict=True)
        ),
        f"  data center  http://{at.datacenter}/",
        f"  metrics      http://{LOOPBACK}:{ports.admin(0)}/metrics, a port a node, up to {last}",
        "",
        *(monitoring if buildable else building),
        "",
        "The signing key and the admin token are made at the first start, in the two volumes.",
    ]


def _entry(service: Service) -> dict[str, Any]:
    entry = {
        **service.entry(),
        "depends_on": [] if service.name == DATACENTER_HOST else [DATACENTER_HOST],
        "ports": [_published(port) for port in service.ports],
        "volumes": [f"{secret_name(file)}:{file.parent}" for file in service.secrets],
        "environment": _environment(service.settings),
    }
    return {key: value for key, value in entry.items() if value}


def _published(port: str) -> str:
    return f"{LOOPBACK}:{port.removesuffix('/udp')}:{port}"


def _environment(toml: str) -> dict[str, str]:
    text = "".join(char if char.isascii() else f"\\U{ord(char):08X}" for char in toml)
    if len(text) > _ENVIRONMENT_BYTES:
        raise InputError(
            f"the scenario takes {len(text):,} bytes, and a compose file can carry "
            f"{_ENVIRONMENT_BYTES:,}; shorten its trace or its events, or use `fastcontrol up`"
        )
    parts = [""]
    for line in text.splitlines(keepends=True):
        if len(parts[-1]) + len(line) > _VARIABLE_BYTES:
            parts.append("")
        parts[-1] += line
    return {settings_variable(n): literal(part) for n, part in enumerate(parts, 1) if part}


def _prometheus(scenario: Scenario, ports: Ports, source: PurePath) -> dict[str, Any]:
    targets = [
        {"targets": [f"{host}:{ports.admin(node)}"], "labels": {"instance": scenario.names[node]}}
        for node, host in enumerate(node_hosts(scenario.names))
    ]
    start = (
        'echo "$$TARGETS" >/tmp/targets.yml\n'
        "exec prometheus --config.file=/etc/prometheus/prometheus.yml"
        " --storage.tsdb.path=/prometheus\n"
    )
    return {
        **_monitor("${PROMETHEUS_IMAGE:-prom/prometheus:v2.53.4}"),
        "entrypoint": ["sh", "-c"],
        "command": [start],
        "ports": [f"{LOOPBACK}:{ports.dashboard + _PROMETHEUS_OFFSET}:9090"],
        "volumes": [_bind(source / "deploy/prometheus", "/etc/prometheus")],
        "environment": {"TARGETS": "".join(f"- {json.dumps(each)}\n" for each in targets)},
    }


def _grafana(ports: Ports, source: PurePath) -> dict[str, Any]:
    return {
        **_monitor("${GRAFANA_IMAGE:-grafana/grafana:11.6.0}"),
        "ports": [f"{LOOPBACK}:{ports.dashboard + _GRAFANA_OFFSET}:3000"],
        "volumes": [_bind(source / "deploy/grafana", "/etc/grafana/provisioning")],
        "environment": {
            "GF_AUTH_ANONYMOUS_ENABLED": "true",
            "GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION": "true",
            "GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH": (
                "/etc/grafana/provisioning/dashboards/fastcontrol.json"
            ),
        },
    }


def _monitor(image: str) -> dict[str, Any]:
    return {"profiles": ["monitoring"], "image": image, "pull_policy": "if_not_present"}


def _bind(folder: PurePath, target: str) -> dict[str, Any]:
    path = folder.as_posix() if folder.is_absolute() else f"./{folder.as_posix()}"
    return {"type": "bind", "source": literal(path), "target": target, "read_only": True}
