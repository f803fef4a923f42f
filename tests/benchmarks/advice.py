"""The advice of `solve` on 50 synthetic networks, each simulated for 20 minutes; and its speed."""

import resource
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from anycast_emulator.analysis.planning.plan import make_plan
from tests.anycast_emulator.analysis.followed_advice import faults, follow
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
    held, gaps, shed, laws = 0, [], [], Counter()
    for scenario in networks:
        plan = make_plan(scenario)
        summary = follow(scenario, plan)
        held += not faults(summary)
        gaps.append(summary.latency_gap)
        shed.append(summary.shed_fraction)
        laws[summary.law] += 1
        tried = f"{len(scenario.nodes)} nodes, {len(plan.trials)} trials, {summary.label}"
        print(f"{scenario.name}: {tried}, {gaps[-1]:.1%}", *faults(summary), file=sys.stderr)
    figures = f"{held} held; worst gap {max(gaps):.1%}, most shed {max(shed):.3%}"
    work = f"Advice on 50 networks ({', '.join(f'{n} {law}' for law, n in laws.items())})"
    yield Row(work, figures, ratio=held / len(networks), must_reach=1)


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
