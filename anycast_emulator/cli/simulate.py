"""`fastcontrol simulate`: a run in virtual time."""

from dataclasses import replace
from typing import Annotated

import typer

from anycast_emulator.cli import options, output
from anycast_emulator.cli.trace_flags import TraceFlags, with_trace_flags

DEFAULT_DURATION_S = 600.0


@with_trace_flags
def simulate(
    scenario: options.ScenarioArgument,
    law: options.Law = None,
    channel: Annotated[
        str | None,
        typer.Option(
            metavar=f"{options.CHANNEL_NAMES}|ideal",
            help="How prices travel; ideal is the exact path price. "
            "Default: the scenario's, else fastcontrol.",
        ),
    ] = None,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    noise_free: Annotated[
        bool, typer.Option("--noise-free", help="Replace every random count by its mean.")
    ] = False,
    sets: options.Set = None,
    series: options.Series = None,
    report: options.Report = None,
    as_json: options.Json = False,
    *,
    judge_from: options.JudgeFrom = None,
    trace: TraceFlags,
) -> None:
    """Run a scenario in virtual time.

    It lasts as long as its trace, else 600 s, or 1,440 s with web users.
    """
    from anycast_emulator.analysis import simulator
    from anycast_emulator.analysis.planning.advice import channel_warnings, late_events
    from anycast_emulator.cli.progress import progress_bar

    ideal = channel == "ideal"
    loaded = options.scenario_from(
        scenario, law, None if ideal else channel, sets, trace, [series, report]
    )
    default_s = options.WEB_DURATION_S if loaded.users else DEFAULT_DURATION_S
    duration_s = options.duration_of(loaded, duration, default_s)
    options.check_judged(loaded, judge_from, duration_s)
    warnings = channel_warnings(loaded, ideal=ideal) + late_events(loaded, duration_s)
    output.warn(warnings)
    with progress_bar(duration_s) as progress:
        record = simulator.simulate(
            loaded, duration_s, seed, ideal=ideal, noise_free=noise_free, progress=progress
        )
    record = replace(record, warnings=warnings, judge_from_s=judge_from)
    output.emit(record, as_json=as_json, series=series, report=report)
