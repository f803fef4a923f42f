"""Runs a function in namespaces of its own, with only loopback and a resolver of its choice."""

import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

_ROOT = Path(__file__).parents[2]
_UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child"]
# With no IPv4 address but 127.0.0.1, glibc fails a lookup for IPv4 alone, which Firefox makes when
# it renews a name.
_ENTER = (
    "ip link set lo up && ip address add 192.0.2.254/32 dev lo && "
    'mount --bind "$0" /etc/resolv.conf && exec "$@"'
)


def run_isolated(function, folder, resolver):
    """What `function(folder)` returns, as JSON carries it."""
    if not _can_unshare():
        pytest.skip("needs root, unshare and ip, to make a network namespace")
    (resolv_conf := folder / "resolv.conf").write_text(f"nameserver {resolver}\n")
    call = [sys.executable, "-m", __name__, function.__module__, function.__name__, folder]
    command = [*_UNSHARE, "sh", "-c", _ENTER, resolv_conf, *call]
    done = subprocess.run(command, cwd=_ROOT, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    print(done.stdout)  # the figures, for `pytest -s`
    return json.loads(done.stdout)


def _can_unshare():
    return (
        os.geteuid() == 0
        and all(map(shutil.which, ("unshare", "ip")))
        and subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode == 0
    )


if __name__ == "__main__":
    module, name, folder = sys.argv[1:]
    print(json.dumps(getattr(importlib.import_module(module), name)(Path(folder))))
