"""How much a whole testbed carries on this machine, and what one process costs."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from tests.benchmarks import harness
from tests.benchmarks.harness import BenchmarkError, Row
from tests.end_to_end.commands import FASTCONTROL, metric

PACKAGES = {}

_RATES = range(1000, 10_001, 250)
_MOST_OVERHEAD_MS = 50


def rows(directory: Path) -> Iterator[Row]:
    bare, ours = _median_s([sys.executable, "-c", "pass"]), _median_s([*FASTCONTROL, "--help"])
    yield Row("fastcontrol --help", f"{ours:.2f} s", "an empty Python program", f"{bare:.2f} s")
    with harness.node(directory) as node:
        resident = metric(f"127.0.0.1:{node.admin.port}", "process_resident_memory_bytes")
    yield Row("A node's memory at rest", f"{resident / 1e6:.0f} MB")
    yield _highest_rate(directory)
    yield _sixty_nodes(directory)


def _median_s(command: list) -> float:
    def once() -> float:
        began = time.perf_counter()
        subprocess.run(command, capture_output=True, check=True)
        return time.perf_counter() - began

    return statistics.median(once() for _ in range(9))


def _run(directory: Path, nodes: int, total_rps: int, duration_s: int) -> dict:
    world = directory / "world.toml"
    generate = ["generate", f"--nodes={nodes}", f"--total-rps={total_rps}"]
    world.write_bytes(subprocess.check_output([*FASTCONTROL, *generate]))
    command = [*FASTCONTROL, "run", world, f"--duration={duration_s}", "--json"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise BenchmarkError(done.stderr)
    return json.loads(done.stdout)


def _highest_rate(directory: Path) -> Row:
    """In the second half the generator keeps up, nothing fails, and no backlog builds."""
    best = "under the lowest rate tried"
    for rate in _RATES:
        users = _run(directory, 5, rate, 20)["clients"]
        overhead_ms = users["socket_overhead_ms"]
        if not users["kept_up"] or users["failed_share"] or overhead_ms > _MOST_OVERHEAD_MS:
            break
        best = f"{users['achieved_rps']:,.0f}/s, sockets' overhead {overhead_ms:.1f} ms"
    return Row("Five nodes, highest rate", best)


def _sixty_nodes(directory: Path) -> Row:
    result = _run(directory, 60, 600, 120)
    gap = "overloaded" if result["gap"] is None else f"gap {result['gap']:.1%}"
    behind = "" if result["clients"]["kept_up"] else ", the generator fell behind"
    return Row("60 live nodes at 600/s", f"{gap}, shed {result['shed_fraction']:.2%}{behind}")
