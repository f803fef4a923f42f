"""Judges a running testbed from the host, by its nodes' own /status."""

import time
from collections import deque

import numpy as np

from anycast_emulator.scenario.world import World
from tests.end_to_end.commands import status

WINDOW_S = 20
PATIENCE_S = 150
TOLERANCE = 0.05


def converged(scenario, optimal_ms, port):
    """Waits for a window with all the demand, nothing shed, and a mean x near the optimum."""
    problem = World(scenario).problem()
    admins = [f"127.0.0.1:{port + 100 + node}" for node in range(len(scenario.nodes))]
    window, began = deque(maxlen=WINDOW_S), time.monotonic()
    while True:
        time.sleep(1)
        window.append([status(admin) for admin in admins])
        x, load_rps, demand_rps = (
            np.mean([[node[key] for node in nodes] for nodes in window], axis=0)
            for key in ("x", "load_rps", "demand_rps")
        )
        first, last = (sum(node["totals"]["shed"] for node in window[end]) for end in (0, -1))
        gap = problem.mean_latency_ms(x) / optimal_ms - 1
        fullest = max(load_rps / problem.capacity_rps)
        offered = demand_rps.sum() / problem.demand_rps.sum()
        verdict = (
            f"{time.monotonic() - began:.0f} s later, {gap:.1%} above the optimum, fullest proxy "
            f"at {fullest:.0%}, {last - first} shed, {offered:.0%} of the demand seen"
        )
        settled = gap < TOLERANCE and fullest < 1 and last == first
        if settled and abs(offered - 1) < TOLERANCE and len(window) == WINDOW_S:
            return verdict
        assert time.monotonic() < began + PATIENCE_S, verdict
