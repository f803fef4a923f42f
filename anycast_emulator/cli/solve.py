"""`fastcontrol solve`"""

import shlex
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Annotated

import typer

from agent.errors import InputError
from anycast_emulator.cli import options, output
from anycast_emulator.cli.trace_flags import TraceFlags, with_trace_flags

if TYPE_CHECKING:
    from anycast_emulator.scenario.model import Scenario

_BEFORE_S, _AFTER_S = 2700, 900
"""An hour whose second half, which is the judged part, has the solved moment in its middle."""


def _check_moment(at_s: float | None) -> float | None:
    if at_s is not None and not 0 <= at_s < float("inf"):
        raise typer.BadParameter("give seconds from the start, 0 or more")
    return at_s


At = Annotated[
    float | None,
    typer.Option(
        "--at",
        metavar="SECONDS",
        callback=_check_moment,
        help="The moment to solve. Default: the trace's peak, else after the last event.",
    ),
]
Group = Annotated[
    str | None,
    typer.Option(
        "--group",
        metavar="NODE,NODE,...",
        help="One side of the two-group partition. Default: the best split found.",
    ),
]


def _worth_watching(trace: TraceFlags, scenario: "Scenario", at_s: float) -> TraceFlags:
    """A whole day takes long to simulate. A slice would move any events, so they keep it whole."""
    if not scenario.trace or scenario.events or not trace.file:
        return trace
    length_s = scenario.trace.duration_s
    if trace.start or trace.end or trace.speed or length_s <= 2 * (_BEFORE_S + _AFTER_S):
        return trace
    end_s = min(max(at_s, _BEFORE_S) + _AFTER_S, length_s)
    return replace(trace, start=f"{end_s - _BEFORE_S - _AFTER_S:.0f}", end=f"{end_s:.0f}")


@with_trace_flags
def solve(
    scenario: options.ScenarioArgument,
    at_s: At = None,
    group: Group = None,
    sets: options.Set = None,
    as_json: options.Json = False,
    no_trial: Annotated[
        bool, typer.Option("--no-trial", help="Advise from the model alone, without simulating.")
    ] = False,
    duration: options.Duration = None,
    *,
    trace: TraceFlags,
) -> None:
    """Recommend a law, try it in simulation, and show the optimum beside greedy."""
    from anycast_emulator.analysis.planning.plan import make_plan
    from anycast_emulator.analysis.planning.plan_text import Command, describe
    from anycast_emulator.analysis.planning.verdict import cautions, gain, verdict
    from anycast_emulator.analysis.runs.summary import json_table
    from anycast_emulator.cli.progress import lasting_bar

    if no_trial and duration:
        raise InputError("--duration is the length of the trial, and --no-trial skips it; give one")
    members = (group or "").replace(",", " ").split()
    loaded = options.scenario_from(scenario, sets=sets, trace=trace)
    with lasting_bar("Solving") as show:

        def progress(law: str, t_s: float, length_s: float) -> None:
            show(f"Trying {law}: {t_s:,.0f} of {length_s:,.0f} s", t_s, length_s)

        plan = make_plan(
            loaded, at_s, members, trial=not no_trial, duration_s=duration, progress=progress
        )
    if as_json:
        words = {"verdict": verdict(plan), "gain": gain(plan), "warnings": list(cautions(plan))}
        output.print_json(asdict(plan, dict_factory=json_table) | words)
        return
    watched = _worth_watching(trace, loaded, plan.at_s)
    arguments = [[scenario], *(["--set", each] for each in sets or ()), *watched.as_arguments()]
    for block in describe(plan, [shlex.join(each) for each in arguments]):
        if isinstance(block, Command):
            print(block)
        else:
            output.print_blocks([block])
