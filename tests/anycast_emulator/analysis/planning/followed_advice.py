"""Follows a plan's flags as a user would, and says where the result falls short."""

from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import simulate
from tests.anycast_emulator.analysis.networks import changed


def follow(scenario, plan, duration_s=1200):
    words = plan.recommendation.flags.split()
    control = scenario.control.model_dump(exclude_unset=True)
    for flag, value in zip(words[::2], words[1::2], strict=True):
        if flag == "--set":
            key, number = value.removeprefix("control.").split("=")
            control[key] = float(number)
        else:
            control[flag.removeprefix("--")] = value
    return summarize(simulate(changed(scenario, control=control), duration_s, seed=1))


def faults(summary):
    found = [f"{name} is overloaded" for name in summary.overloaded]
    if summary.shed_fraction >= 0.001:
        found.append(f"{summary.shed_fraction:.2%} shed")
    if summary.latency_gap > 0.1:
        found.append(f"{summary.latency_gap:.0%} above the optimum")
    return found
