"""How much control traffic each channel needs, and what loss and delay do to it."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from agent.control.channels import CHANNELS
from agent.control.laws import LAWS
from agent.errors import InputError
from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import simulate
from anycast_emulator.scenario.model import Network, Scenario
from anycast_emulator.scenario.world import World

BUDGETS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
"""Control packets allowed per request."""
LOSSES = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9)
DELAYS_S = (0.0, 2.0, 5.0, 10.0, 20.0, 30.0)
IMPAIRED = Network(control_loss=0.3, feedback_delay_s=5)


class Sweep(StrEnum):
    BUDGET = "budget"
    IMPAIRED_BUDGET = "impaired_budget"
    LOSS = "loss"
    DELAY = "delay"


@dataclass(frozen=True)
class Trial:
    sweep: Sweep
    scenario: Scenario


@dataclass(frozen=True)
class Point:
    """A trial's medians over its seeds."""

    sweep: Sweep
    channel: str
    control_loss: float
    feedback_delay_s: float
    control_overhead: float
    gap: float
    """Infinite if the mean x overloads a proxy."""
    shed_fraction: float


def plan(scenario: Scenario) -> list[Trial]:
    if not LAWS[scenario.control.law].priced:
        priced = " or ".join(name for name, law in LAWS.items() if law.priced)
        raise InputError(f"{scenario.control.law} sends no control traffic; use --law {priced}")
    demand_rps = World(scenario).demand_rps
    if not demand_rps.any():
        raise InputError(f"{scenario.name} starts with no demand; give a node some demand_rps")
    mean_demand_rps = float(demand_rps[demand_rps > 0].mean())
    channels = [name for name, way in CHANNELS.items() if way.serves_rings or not scenario.rings]
    return [trial for name in channels for trial in _trials(scenario, name, mean_demand_rps)]


def measure(trial: Trial, duration_s: float, seeds: range) -> Point:
    scenario = trial.scenario
    runs = [summarize(simulate(scenario, duration_s, seed)) for seed in seeds]
    return Point(
        sweep=trial.sweep,
        channel=scenario.control.channel,
        control_loss=scenario.network.control_loss,
        feedback_delay_s=scenario.network.feedback_delay_s,
        control_overhead=statistics.median(run.control_overhead for run in runs),
        gap=statistics.median(math.inf if run.gap is None else run.gap for run in runs),
        shed_fraction=statistics.median(run.shed_fraction for run in runs),
    )


def _trials(scenario: Scenario, channel: str, mean_demand_rps: float) -> Iterator[Trial]:
    def trial(sweep: Sweep, network: Network, **budgets: float) -> Trial:
        control = scenario.control.model_copy(update={"channel": channel, **budgets})
        return Trial(sweep, scenario.model_copy(update={"control": control, "network": network}))

    for sweep, network in ((Sweep.BUDGET, Network()), (Sweep.IMPAIRED_BUDGET, IMPAIRED)):
        for budget in BUDGETS:
            rps = max(budget * mean_demand_rps, 1e-9)
            yield trial(sweep, network, ticket_budget_rps=rps, probe_budget_rps=rps)
    for loss in LOSSES:
        yield trial(Sweep.LOSS, Network(control_loss=loss))
    for delay_s in DELAYS_S:
        yield trial(Sweep.DELAY, Network(feedback_delay_s=delay_s))
