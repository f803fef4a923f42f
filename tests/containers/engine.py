"""Drives Docker as a user would. Everything that it makes has PREFIX in its name."""

import contextlib
import json
import secrets
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

PREFIX = f"fctest{secrets.token_hex(3)}"
IMAGE = f"{PREFIX}:testbed"
CURL = ("curl", "--silent", "--show-error", "--max-time", "30", "--noproxy", "*")
PATIENCE_S = 120


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=900, **options
    )
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


def docker(*arguments):
    return run("docker", *arguments)


def works(*command):
    try:
        return subprocess.run(command, capture_output=True, timeout=PATIENCE_S).returncode == 0
    except FileNotFoundError:
        return False


def inspect(ids):
    return json.loads(docker("inspect", *ids)) if ids else []


def compose_commands():
    """Those that are installed, oldest first."""
    found = [c for c in (["docker-compose"], ["docker", "compose"]) if works(*c, "version")]
    assert found, "Docker is here, but neither docker-compose nor docker compose"
    return found


def wait_for(what, condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, f"waited {PATIENCE_S} s for {what}"
        time.sleep(0.5)


def wait_for_url(url):
    wait_for(url, lambda: works(*CURL, "--fail", url))


def is_free(*ports):
    try:
        for port in ports:
            socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


def free_port():
    """For --port. The range is below the ports that the system hands out."""
    return next(p for p in range(21_000, 30_000, 200) if is_free(*range(p, p + 120)))


def remove_leftovers():
    """For what a failure kept Compose or Swarm from removing."""
    for kind, listing, removal in (
        ("container", ["--all"], ["--force", "--volumes"]),
        ("network", [], []),
        ("volume", [], []),
    ):
        if ids := docker(kind, "ls", "--quiet", *listing, "--filter", f"name={PREFIX}").split():
            docker(kind, "rm", *removal, *ids)


def remove_images():
    """Ours have our name, or descend from one that has: build stages, and failed builds."""
    images = inspect(set(docker("images", "--all", "--quiet").split()))
    ours = {i["Id"] for i in images if any(tag.startswith(PREFIX) for tag in i["RepoTags"] or ())}
    while children := {image["Id"] for image in images if image.get("Parent") in ours} - ours:
        ours |= children
    if leaves := ours - {image.get("Parent") for image in images}:
        if unfinished := docker("ps", "-aq", *(f"--filter=ancestor={i}" for i in leaves)).split():
            docker("rm", "--force", *unfinished)
        docker("rmi", "--force", *leaves)
        remove_images()


def healthy(containers):
    return all(each["State"].get("Health", {}).get("Status") == "healthy" for each in containers)


@dataclass
class Project:
    command: list[str]
    folder: Path
    name: str
    environment: dict[str, str]

    def __call__(self, *arguments):
        command = [*self.command, "--project-name", self.name, *arguments]
        return run(*command, cwd=self.folder, env=self.environment)

    def containers(self):
        label = "com.docker.compose"
        ids = docker("ps", "-aq", "--filter", f"label={label}.project={self.name}").split()
        return {each["Config"]["Labels"][f"{label}.service"]: each for each in inspect(ids)}

    def id(self, service):
        return self.containers()[service]["Id"]

    def start(self):
        """Returns once every container is healthy, with a line on how long that took."""
        began = time.monotonic()
        self("up", "--detach")
        wait_for("healthy containers", lambda: healthy(self.containers().values()))
        took_s = time.monotonic() - began
        return f"healthy after {took_s:.1f} s with Compose {self('version', '--short').strip()}"

    @contextlib.contextmanager
    def cleaned_up(self):
        try:
            yield self
        finally:
            print(self("logs", "--no-color", "--tail", "20"))  # pytest shows it after a failure
            self("--profile", "monitoring", "down", "--volumes", "--remove-orphans")
