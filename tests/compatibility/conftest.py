import io
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.compatibility.installs import Install
from tests.released import COMMIT, ROOT


@pytest.fixture(scope="session")
def old(pytestconfig):
    """The first release, in an environment with its own dependencies. pytest's cache keeps it."""
    home = pytestconfig.cache.mkdir(f"release-{COMMIT}")
    release = Install(home / "venv/bin/python", home / "source")
    if not (home / "installed").exists():
        unpack(release.source)
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", home / "venv"], check=True)
        pip = [sys.executable, "-m", "pip", "--python", release.python]
        subprocess.run([*pip, "install", "--quiet", "--no-compile", release.source], check=True)
        (home / "installed").touch()
    return release


@pytest.fixture(scope="session")
def new():
    return Install(Path(sys.executable), ROOT)


def unpack(source):
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs commit {COMMIT} in the git history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in files:
            if member.isfile():
                (source / member.name).parent.mkdir(parents=True, exist_ok=True)
                (source / member.name).write_bytes(files.extractfile(member).read())
