#!/usr/bin/python3 -I
"""Stands in for systemctl where systemd cannot be process 1. It runs the unit's own commands."""

import os
import signal
import subprocess
import sys
import time
from collections import defaultdict
from pathlib import Path

FOLDERS = ("/etc/systemd/system", "/lib/systemd/system")
RUN = Path("/run/work/units")


class Unit:
    def __init__(self, name):
        self.name, self.keys = name, defaultdict(list)
        file = next(p for folder in FOLDERS if (p := Path(folder, f"{name}.service")).exists())
        for line in file.read_text().splitlines():
            key, _, value = line.partition("=")
            self.keys[key].append(value)
        self.pid_file = Path(self.get("PIDFile") or RUN / f"{name}.pid")

    def get(self, key):
        return "".join(self.keys[key][-1:])

    def command(self, line):
        script = "".join(f". {file.lstrip('-')}; " for file in self.keys["EnvironmentFile"])
        if self.pid_file.exists():
            script += f"MAINPID={self.pid_file.read_text().strip()}; "
        become = ""
        if (user := self.get("User")) and not line.startswith("+"):
            become = f"setpriv --reuid={user} --regid={user} --init-groups"
            if capability := self.get("AmbientCapabilities").lower().removeprefix("cap_"):
                become += f" --inh-caps=+{capability} --ambient-caps=+{capability}"
        return ["sh", "-c", f"{script}exec {become} {line.lstrip('-+')}"]

    def options(self):
        log = (RUN / f"{self.name}.log").open("a")
        environment = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin"}
        return {"stdout": log, "stderr": log, "cwd": "/", "env": environment}

    def run(self, key):
        for line in self.keys[key]:
            subprocess.run(self.command(line), check=not line.startswith("-"), **self.options())

    def start(self):
        self.run("ExecStartPre")
        if self.get("Type") == "forking":
            self.run("ExecStart")
        else:
            command = self.command(self.get("ExecStart"))
            main = subprocess.Popen(command, start_new_session=True, **self.options())
            self.pid_file.write_text(str(main.pid))

    def stop(self):
        pid = int(self.pid_file.read_text())
        os.kill(pid, signal.SIGTERM)
        while (stat := Path(f"/proc/{pid}/stat")).exists() and ") Z " not in stat.read_text():
            time.sleep(0.05)
        self.run("ExecStopPost")

    def restart(self):
        self.stop()
        self.start()

    def reload(self):
        self.run("ExecReload")


if __name__ == "__main__":
    RUN.mkdir(exist_ok=True)
    verb = " ".join(sys.argv[1:-1])
    getattr(
        Unit(sys.argv[-1]), {"enable --now": "start", "disable --now": "stop"}.get(verb, verb)
    )()
