"""A Docker Swarm stack. Swarm reads configs and secrets from files, so a stack is a folder."""

import hashlib
import json
from pathlib import Path
from typing import Any

from agent.errors import InputError
from anycast_emulator.scenario.model import Scenario
from anycast_emulator.testbed.compose.layout import KEYS_FILE, SETTINGS_FILE, TOKEN_FILE
from anycast_emulator.testbed.compose.secret_files import ensure_secret
from anycast_emulator.testbed.compose.services import (
    COMMON,
    IMAGE,
    Service,
    emulator_api,
    secret_name,
    testbed_services,
)
from anycast_emulator.testbed.compose.yaml_text import document
from anycast_emulator.testbed.plan import LOOPBACK, Ports

STACK_FILE = "stack.yml"

_CONFIG_BYTES = 500_000  # Swarm's limit
_SECRETS = [secret_name(file) for file in (KEYS_FILE, TOKEN_FILE)]
_COMMON = {
    **COMMON,
    # Names lead straight to containers. Virtual addresses would need IPVS in the kernel.
    "deploy": {"endpoint_mode": "dnsrr"},
    # A stack has no dns_opt, and some engines are silent about a name that they do not know.
    "environment": {"RES_OPTIONS": "timeout:1 attempts:1"},
}


def write_stack(scenario: Scenario, ports: Ports, folder: Path) -> None:
    """Secrets that are already in the folder stay, so that the stack can be deployed again."""
    services = testbed_services(scenario, ports)
    configured = [service for service in services if service.settings]
    if (size := max(len(service.settings.encode()) for service in configured)) > _CONFIG_BYTES:
        raise InputError(
            f"the scenario takes {size:,} bytes, and a Swarm config holds {_CONFIG_BYTES:,}; "
            "shorten its trace or its events"
        )
    stack = document(
        _comment(scenario, ports),
        _COMMON,
        {service.name: _entry(service) for service in services},
        {
            "networks": {"default": {"driver": "overlay", "attachable": True}},
            "configs": {_config(each): {"file": f"./{_file(each)}"} for each in configured},
            "secrets": {name: {"file": f"./secrets/{name}"} for name in _SECRETS},
            "version": "3.8",
        },
    )
    files = {STACK_FILE: stack, "secrets/.gitignore": "*\n"}
    files |= {_file(service): service.settings for service in configured}
    try:
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")
        for name in _SECRETS:
            ensure_secret(folder / "secrets" / name)
    except OSError as error:
        raise InputError(
            f"--swarm {folder}: cannot be written: {error.strerror}; name a folder of yours"
        ) from None


def _comment(scenario: Scenario, ports: Ports) -> list[str]:
    port = ports.dashboard
    run = "docker run --rm --network testbed_default"
    return [
        f"A Swarm stack for the scenario {json.dumps(scenario.name)}, from `fastcontrol compose`.",
        "",
        f"  docker stack deploy --compose-file {STACK_FILE} testbed",
        "",
        "It publishes no port, because Swarm would open it on every address. To watch and to load:",
        "",
        f"  {run} -p {LOOPBACK}:{port}:{port} \\",
        f"      {IMAGE} service forward dashboard:{port}",
        f"  {run} {IMAGE} load --testbed {emulator_api(ports)}",
    ]


def _entry(service: Service) -> dict[str, Any]:
    entry = service.entry()
    if service.settings:
        entry["configs"] = [{"source": _config(service), "target": str(SETTINGS_FILE)}]
    if service.secrets:
        entry["secrets"] = [
            {"source": secret_name(file), "target": str(file)} for file in service.secrets
        ]
    return entry


def _file(service: Service) -> str:
    return f"configs/{service.name}.toml"


def _config(service: Service) -> str:
    """Swarm never changes a config, so new content needs a new name."""
    return f"{service.name}-{hashlib.sha256(service.settings.encode()).hexdigest()[:8]}"
