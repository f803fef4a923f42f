import os
import shutil
import signal
import sys
from pathlib import Path

import pytest

from tests.containers.engine import (
    IMAGE,
    PREFIX,
    Project,
    compose_commands,
    docker,
    inspect,
    remove_images,
    remove_leftovers,
    run,
    works,
)

ROOT = Path(__file__).parents[2]
BASE = f"{PREFIX}:base"
PROMETHEUS = f"{PREFIX}:prometheus"
FIGURES = pytest.StashKey[list[str]]()


def pytest_terminal_summary(terminalreporter, config):
    if figures := config.stash.get(FIGURES, []):
        terminalreporter.section("measured")
        terminalreporter.write_line("\n".join(figures))


@pytest.fixture(scope="session")
def record(pytestconfig):
    """Times are reported, not asserted: they depend on the machine."""
    return pytestconfig.stash.setdefault(FIGURES, []).append


@pytest.fixture(scope="session")
def engine():
    if not works("docker", "info"):
        pytest.skip("needs a Docker engine that this user can reach")
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that we clean up
    yield
    remove_leftovers()
    remove_images()
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture(scope="session")
def checkout(engine, tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("agent", "anycast_emulator", "deploy"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("wheels"))
    for name in (".dockerignore", "docker-compose.yml", "LICENSE", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="session")
def environment(checkout, record):
    """For Compose, with the image built. With mmdebstrap, no image is pulled."""
    variables = os.environ | {"TESTBED_IMAGE": IMAGE, "PROMETHEUS_IMAGE": PROMETHEUS}
    if shutil.which("mmdebstrap"):
        run(checkout / "deploy/offline-base.sh", BASE, env=variables | {"PYTHON": sys.executable})
        variables |= {"BASE_IMAGE": BASE}
    with Project(compose_commands()[0], checkout, PREFIX, variables).cleaned_up() as project:
        project("up", "--no-start")  # which must build the image by itself
    record(f"image: {inspect([IMAGE])[0]['Size'] / 1e6:.0f} MB")
    return variables


@pytest.fixture(scope="session")
def prometheus_image(environment, tmp_path_factory):
    """This host's Prometheus, laid out as in the official image."""
    program = shutil.which("prometheus")
    assert program, "install Prometheus: apt-get install prometheus"
    folder = tmp_path_factory.mktemp("prometheus")
    shutil.copy(program, folder)
    (folder / "Dockerfile").write_text(
        f"FROM {IMAGE}\nUSER root\nCOPY prometheus /usr/local/bin/\n"
        "RUN install -d -o nobody /prometheus\nUSER nobody\n"
    )
    docker("build", "--force-rm", "--tag", PROMETHEUS, folder)
