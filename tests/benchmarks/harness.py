"""Runs a server on one core and its load on another, and sets two servers side by side."""

import contextlib
import os
import socket
import statistics
import subprocess
import sys
import threading
import time
import tomllib
import urllib.request
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import tomli_w

TRIALS = 5
TRIAL_S = 2
_NODE_FILE = Path(__file__).parents[1] / "cases" / "node.toml"
_START_S = 30


class BenchmarkError(Exception):
    """A server or a load tool did not do its work, so there is nothing to report."""


@dataclass(frozen=True)
class Server:
    pid: int
    port: int

    def cpu_s(self) -> float:
        """The CPU time so far of the process and its children, such as nginx's worker."""
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        stats = (Path(f"/proc/{pid}/stat").read_text() for pid in (self.pid, *children))
        ticks = sum(int(n) for stat in stats for n in stat.rpartition(")")[2].split()[11:13])
        return ticks / os.sysconf("SC_CLK_TCK")


@dataclass(frozen=True)
class Node:
    dns: Server
    proxy: Server
    admin: Server


@dataclass(frozen=True)
class Trial:
    per_second: float
    cpu_us: float
    """The server's CPU time for one answer, which depends less on what else the machine does."""


@dataclass(frozen=True)
class Row:
    work: str
    ours: str
    peer: str = ""
    theirs: str = ""
    ratio: float | None = None
    must_reach: float | None = None
    aim: float | None = None

    @property
    def missed(self) -> bool:
        return self.must_reach is not None and self.ratio < self.must_reach


Load = Callable[[Server], tuple[int, float]]
"""Loads a server for TRIAL_S, and returns the number of good answers and the seconds it took."""


def compare(work, load: Load, ours: Server, peer, theirs: Server, must_reach=None, aim=None) -> Row:
    """Takes the two in turn, so that both meet the same noise. The ratio is the pairs' median."""
    pairs = [(_trial(load, ours), _trial(load, theirs)) for _ in range(TRIALS)]
    ratio = statistics.median(mine.per_second / other.per_second for mine, other in pairs)
    mine, other = (_describe(trials) for trials in zip(*pairs, strict=True))
    return Row(work, mine, peer, other, ratio, must_reach, aim)


def on_load_core(command: list) -> list[str]:
    return _pinned(command, 1)


def run_load(command: list) -> str:
    """Runs a load tool to its end, and returns what it printed."""
    done = subprocess.run(on_load_core(command), capture_output=True, text=True, timeout=60)
    if done.returncode:
        raise BenchmarkError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as sock:
        return sock.getsockname()[1]


@contextlib.contextmanager
def serve(command: list, port: int, directory: Path, *, core: int = 0) -> Iterator[Server]:
    """Runs a server for the length of the block, which begins once it accepts TCP on `port`."""
    log = directory / f"{port}.log"
    with (
        log.open("w") as output,
        subprocess.Popen(_pinned(command, core), stdout=output, stderr=output) as process,
    ):
        try:
            deadline = time.monotonic() + _START_S
            while not _accepts(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise BenchmarkError(f"{command[0]} did not start:\n{log.read_text()}")
                time.sleep(0.05)
            yield Server(process.pid, port)
        finally:
            process.terminate()


@contextlib.contextmanager
def node(directory: Path, **tables: dict) -> Iterator[Node]:
    """`fastcontrol node` on the example file, amended by `tables` and scraped once a second."""
    settings = tomllib.loads(_NODE_FILE.read_text())
    ports = {table: free_port() for table in ("dns", "proxy", "admin")}
    for table, port in ports.items():
        settings[table]["listen"] = f"127.0.0.1:{port}"
    for table, changes in tables.items():
        settings[table] |= changes
    file = directory / "node.toml"
    file.write_text(tomli_w.dumps(settings))
    command = [sys.executable, "-m", "anycast_emulator", "node", file]
    with serve(command, ports["admin"], directory) as admin, _scraping(admin.port):
        yield Node(*(Server(admin.pid, port) for port in ports.values()))


@contextlib.contextmanager
def _scraping(port: int) -> Iterator[None]:
    done = threading.Event()
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def scrape() -> None:
        while not done.wait(1):
            with direct.open(f"http://127.0.0.1:{port}/metrics", timeout=10) as response:
                response.read()

    thread = threading.Thread(target=scrape)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _trial(load: Load, server: Server) -> Trial:
    cpu_before_s = server.cpu_s()
    answers, seconds = load(server)
    if not answers:
        raise BenchmarkError(f"the server on port {server.port} gave no answers")
    return Trial(answers / seconds, (server.cpu_s() - cpu_before_s) / answers * 1e6)


def _describe(trials: tuple[Trial, ...]) -> str:
    per_second = statistics.median(trial.per_second for trial in trials)
    cpu_us = statistics.median(trial.cpu_us for trial in trials)
    return f"{per_second:,.0f}/s, {cpu_us:.1f} µs"


def _pinned(command: list, core: int) -> list[str]:
    return ["taskset", "-c", str(sorted(os.sched_getaffinity(0))[core]), *map(str, command)]


def _accepts(port: int) -> bool:
    with socket.socket() as sock:
        return sock.connect_ex(("127.0.0.1", port)) == 0
