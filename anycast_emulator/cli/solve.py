"""`fastcontrol solve`"""

from dataclasses import asdict
from typing import Annotated

import typer

from anycast_emulator.cli import options, output
from anycast_emulator.cli.trace_flags import TraceFlags, with_trace_flags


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


@with_trace_flags
def solve(
    scenario: options.ScenarioArgument,
    at_s: At = None,
    group: Group = None,
    sets: options.Set = None,
    as_json: options.Json = False,
    *,
    trace: TraceFlags,
) -> None:
    """Find the optimum, judge greedy, and recommend a law."""
    from anycast_emulator.analysis.planning.plan import make_plan
    from anycast_emulator.analysis.planning.plan_text import describe

    members = (group or "").replace(",", " ").split()
    plan = make_plan(options.scenario_from(scenario, sets=sets, trace=trace), at_s, members)
    if as_json:
        output.print_json(asdict(plan))
    else:
        output.print_blocks(describe(plan))
