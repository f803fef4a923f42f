"""The lab runs as process 1 of new PID, mount and network namespaces.

However that process ends, the kernel then ends every other and removes every host, link and file.
The machine's own network is never touched, and nothing in the lab can reach it.
"""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

from agent.errors import UserError

_PACKAGES = {
    "bird": "bird2",
    "ip": "iproute2",
    "nft": "nftables",
    "nginx": "nginx-light",
    "setpriv": "util-linux",
    "sysctl": "procps",
    "unbound": "unbound",
    "unshare": "util-linux",
}
_UNSHARE = ("unshare", "--net", "--pid", "--mount-proc", "--kill-child")
_INSIDE = "LAB_IS_ISOLATED"


def obstacle() -> str | None:
    """Why the lab cannot run here, if it cannot."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "the lab needs root on Linux"
    if missing := sorted(
        {package for tool, package in _PACKAGES.items() if not shutil.which(tool)}
    ):
        return f"the lab needs more programs: apt-get install {' '.join(missing)}"
    trial = subprocess.run([*_UNSHARE, "true"], capture_output=True, text=True)
    return f"the lab needs namespaces: {trial.stderr.strip()}" if trial.returncode else None


def isolate() -> None:
    """Runs this command again in new namespaces, and exits as that does. In them, it returns."""
    if os.environ.pop(_INSIDE, None) and os.getpid() == 1:
        subprocess.run(["mount", "-t", "tmpfs", "lab", "/run"], check=True)
        Path("/run/netns").mkdir()
        return
    if reason := obstacle():
        raise UserError(reason)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    command = ["setpriv", "--pdeathsig", "KILL", *_UNSHARE, sys.executable, *sys.orig_argv[1:]]
    sys.exit(subprocess.run(command, env={**os.environ, _INSIDE: "1"}).returncode)
