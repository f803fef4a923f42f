"""Small networks for the tests of the analysis."""

import json
from pathlib import Path

import numpy as np

from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.model import Scenario
from anycast_emulator.scenario.problem import Problem

CASES = Path(__file__).parents[2] / "cases"
OPTIMA = json.loads((CASES / "optima.json").read_text())


def case(name, *overrides):
    return load_scenario(str(CASES / f"{name}.toml"), overrides)


def changed(scenario, **keys):
    return Scenario.model_validate(scenario.model_dump(mode="json") | keys)


def problem_of(correlation, demand, capacity, rtt=60.0, congestion=0.25):
    ones = np.ones(len(correlation))
    return Problem(
        names=tuple(f"n{index}" for index in range(len(ones))),
        correlation=np.array(correlation, dtype=float),
        demand_rps=ones * demand,
        capacity_rps=ones * capacity,
        service_ms=1000 * ones / capacity,
        datacenter_rtt_ms=ones * rtt,
        congestion_ms_per_rps=ones * congestion,
    )


def random_problem(seed, nodes, demand=200.0, capacity=100.0, congestion=0.25, density=0.4):
    """About a fifth of the nodes have no demand, though never the first."""
    rng = np.random.default_rng(seed)
    shares = rng.random((nodes, nodes)) * (rng.random((nodes, nodes)) < density)
    shares += np.diag(rng.uniform(0.05, 3, nodes))
    asked = (rng.random(nodes) > 0.2) | (np.arange(nodes) == 0)
    return problem_of(
        shares / shares.sum(axis=1, keepdims=True),
        demand * rng.uniform(0.1, 1.9, nodes) * asked,
        capacity * rng.uniform(0.3, 3, nodes),
        rng.uniform(5, 100, nodes),
        congestion,
    )
