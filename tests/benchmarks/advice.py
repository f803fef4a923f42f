"""The advice of `solve` on 50 synthetic networks, each simulated for 20 minutes; and its speed."""

import resource
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from anycast_emulator.analysis.planning.plan import make_plan
from tests.anycast_emulator.analysis.planning.followed_advice import faults, follow
from tests.anycast_emulator.analysis.uneven_networks import (
    tiny_node,
    uneven_network,
    unlike_congestion,
)
from tests.benchmarks.harness import Row
from tests.end_to_end.commands import FASTCONTROL

PACKAGES = {}
SOLVED = ("sixty-node", "world", "web")


def rows(directory: Path) -> Iterator[Row]:
    for name in SOLVED:
        before = _children_cpu_s()
        subprocess.run([*FASTCONTROL, "solve", name], capture_output=True, check=True)
        yield Row(f"solve {name}, CPU time", f"{_children_cpu_s() - before:.1f} s")

    networks = [tiny_node(), unlike_congestion(50), unlike_congestion(100)]
    networks += [uneven_network(seed, two_way=seed % 2 == 1) for seed in range(500, 547)]
    held, gaps, shed, took_s, laws = 0, [], [], [], Counter()
    for scenario in networks:
        began_s = time.process_time()
        plan = make_plan(scenario)
        took_s.append(time.process_time() - began_s)
        summary = follow(scenario, plan)
        held += not faults(summary)
        gaps.append(summary.latency_gap)
        shed.append(summary.shed_fraction)
        laws[summary.law] += 1
        tried = f"{len(scenario.nodes)} nodes, {len(plan.trials)} trials in {took_s[-1]:.1f} s"
        result = f"{summary.label}, {gaps[-1]:.1%}"
        print(f"{scenario.name}: {tried}, {result}", *faults(summary), file=sys.stderr)
    figures = f"{held} held; worst gap {max(gaps):.1%}, most shed {max(shed):.3%}"
    work = f"Advice on 50 networks ({', '.join(f'{n} {law}' for law, n in laws.items())})"
    yield Row(work, figures, ratio=held / len(networks), must_reach=1)
    yield Row("The slowest of those plans, CPU time", f"{max(took_s):.1f} s")


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
