"""Live runs held against the simulator and the true matrices. All worlds are synthetic.

python -m tests.benchmarks.live_agreement loads|rows SCENARIO TOTAL_RPS SECONDS [KEY=VALUE ...]
"""

import sys

import numpy as np

from agent.runtime import process
from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import simulate
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.scaling import rescaled
from anycast_emulator.scenario.world import World
from anycast_emulator.testbed.experiment import run_experiment

SEEDS = 10
START_UP_S = 60


def loads(scenario, duration_s):
    compare_loads(scenario, duration_s, _utilization(_live(scenario, duration_s)[0]))


def compare_loads(scenario, duration_s, live):
    """Simulated runs differ by chance too, so each is also held against the mean of the others."""
    runs = np.array([_utilization(simulate(scenario, duration_s, seed)) for seed in range(SEEDS)])
    mean = runs.mean(axis=0)
    print("Each proxy's mean load over its capacity: live, simulated, the seeds' deviation")
    for name, *figures in zip(scenario.names, live, mean, runs.std(axis=0, ddof=1), strict=True):
        print(name, *(f"{figure:.1%}" for figure in figures))
    print(f"Live, the worst proxy is off by {abs(live - mean).max():.1%}.")
    by_chance = np.sort(abs(runs - mean).max(axis=1)) * SEEDS / (SEEDS - 1)
    print("In each simulated run, the worst is off by", *(f"{each:.1%}" for each in by_chance))


def rows(scenario, duration_s):
    record, history = _live(scenario, duration_s)
    summary = summarize(record)
    for key in ("gap", "mean_latency_ms", "optimal_latency_ms", "shed_fraction", "warnings"):
        print(key, getattr(summary, key))
    print("socket_overhead_ms", summary.clients["socket_overhead_ms"])
    print("The largest error in each learned row: at the end, and at worst in the second half")
    layers = ["edge", *(ring.name for ring in scenario.rings)]
    for layer, matrix in enumerate(World(scenario).ring_correlations):
        for node in np.flatnonzero([each.demand_rps for each in scenario.nodes]):
            statuses = [each[node] for each in history[len(history) // 2 :] if each[node]]
            learned = [[each, *each.rings][layer].learned_row for each in statuses]
            table = [[row.get(name, 0) for name in scenario.names] for row in learned]
            errors = abs(table - matrix[node]).max(axis=1)
            print(layers[layer], scenario.names[node], f"{errors[-1]:.3f} {errors.max():.3f}")


def _live(scenario, duration_s):
    """The record, and every round's statuses."""
    history = []
    run = run_experiment(scenario, duration_s, 0, [], lambda _, each: history.append(each))
    return process.run(run), history


def _utilization(record):
    load_rps = np.nanmean(record.load_rps[record.t_s > START_UP_S], axis=0)
    return load_rps / [node.capacity_rps for node in record.scenario.nodes]


if __name__ == "__main__":
    if len(sys.argv) < 5 or sys.argv[1] not in ("loads", "rows"):
        sys.exit(__doc__)
    what, name, total_rps, seconds, *overrides = sys.argv[1:]
    chosen = rescaled(load_scenario(name, overrides), float(total_rps))
    {"loads": loads, "rows": rows}[what](chosen, float(seconds))
