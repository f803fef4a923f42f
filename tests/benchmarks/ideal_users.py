"""The published figures for ideal users, as Markdown. All networks are synthetic.

python -m tests.benchmarks.ideal_users TABLE...
"""

import sys

from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import simulate
from anycast_emulator.scenario.generate import generate_world
from anycast_emulator.scenario.generate_rings import with_rings
from anycast_emulator.scenario.loader import load_scenario
from tests.anycast_emulator.analysis.simulator.test_closed_loop import (
    GREEDY,
    moved_rows,
    over_capacity,
    varied,
)
from tests.benchmarks.web_worlds import judge

LAWS = ("dual", "primal-dual")


def small():
    for name, channel, duration_s in (
        ("two-node", "fastcontrol", 60),
        ("five-node", "fastcontrol", 90),
        ("five-node", "echo", 90),
        ("one-way", "echo", 90),
    ):
        scenarios = [varied(name, law=law, channel=channel) for law in LAWS]
        runs = [[_run(each, duration_s, seed) for seed in range(5)] for each in scenarios]
        overhead = f"{100 * runs[0][0].control_overhead:.1f}"
        yield name, channel, str(duration_s), *map(_worst, runs), overhead


def sixty():
    worlds = [generate_world(seed=seed) for seed in (101, 102)]
    for name, networks in (("sixty-node", [load_scenario("sixty-node")]), ("generated", worlds)):
        for label, duration_s, change in (
            ("Clean", 300, lambda _: {}),
            ("30% lost", 300, lambda _: {"network": {"control_loss": 0.3}}),
            ("5 s of delay", 300, lambda _: {"network": {"feedback_delay_s": 5}}),
            ("Rows move", 300, lambda network: {"events": list(moved_rows(network))}),
            ("TTL of 30 s", 1000, lambda _: {"dns": {"ttl_s": 30}}),
        ):
            runs = [
                [_run(varied(each, law=law, **change(each)), duration_s) for each in networks]
                for law in LAWS
            ]
            yield name, label, str(duration_s), *map(_worst, runs)


def surge():
    for control in (GREEDY, *({"law": law} for law in LAWS)):
        scenario = varied("flash-crowd", **control)
        yield control["law"], f"{over_capacity(scenario, 100):,.0f}", _worst([_run(scenario, 320)])


def cut():
    for name in ("two-node", "five-node", "one-way", "unequal-pair", "sixty-node"):
        runs = [_run(varied(name, law=law, network={"control_loss": 1}), 200) for law in LAWS]
        shed = _run(varied(name, **GREEDY), 200).shed_fraction
        yield name, f"{shed:.1%}", *(_worst([run]) for run in runs)


def rings():
    worlds = [with_rings(generate_world(12, seed=n), n, seed=n) for n in (1, 2, 3)]
    for world in (load_scenario("rings"), *worlds):
        runs = [judge(varied(world, law=law), 1200, 900) for law in LAWS]
        gaps = (f"{run.latency_gap:.1%} ({run.shed_fraction:.3%} shed)" for run in runs)
        yield world.name, str(len(world.rings)), *gaps


def _run(scenario, duration_s, seed=1):
    return summarize(simulate(scenario, duration_s, seed))


def _worst(runs):
    gap = "overloaded" if any(r.gap is None for r in runs) else f"{max(r.gap for r in runs):.2%}"
    return f"{gap} ({max(run.shed_fraction for run in runs):.3%} shed)"


TABLES = {table.__name__: table for table in (small, sixty, surge, cut, rings)}

if __name__ == "__main__":
    if not sys.argv[1:] or set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"Name tables: {', '.join(TABLES)}.")
    for table in sys.argv[1:]:
        for row in TABLES[table]():
            print("|", " | ".join(row), "|", flush=True)
