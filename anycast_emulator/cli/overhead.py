"""`fastcontrol overhead`: the gap to the optimum against control traffic, loss and delay."""

from dataclasses import asdict
from typing import Annotated

import typer

from anycast_emulator.cli import options, output

DEFAULT_S = 600.0


def overhead(
    scenario: options.ScenarioArgument = "five-node",
    law: options.Law = None,
    duration: options.Duration = None,
    seed: options.Seed = 0,
    runs: Annotated[
        int, typer.Option(metavar="N", min=1, max=1000, help="Runs a point; the median counts.")
    ] = 1,
    sets: options.Set = None,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Simulate both channels over budgets, loss and delay."""
    from anycast_emulator.analysis.report.overhead import overhead_report, overhead_table
    from anycast_emulator.analysis.simulator.overhead import Sweep, measure, plan
    from anycast_emulator.cli.progress import progress_bar
    from anycast_emulator.wording import counted

    world = options.scenario_from(scenario, law, None, sets, outputs=[report])
    duration_s = options.duration_of(world, duration, DEFAULT_S)
    trials, points = plan(world), []
    with progress_bar(len(trials)) as progress:
        for trial in trials:
            points.append(measure(trial, duration_s, range(seed, seed + runs)))
            progress(len(points))

    title = f"{world.name}: control traffic under {world.control.law}"
    setting = f"Simulated, second half of {duration_s:,.0f} s, {counted(runs, 'run')} a point"
    if as_json:
        output.print_json(
            {"scenario": world.name, "law": world.control.law, "points": list(map(asdict, points))}
        )
    else:
        output.print_blocks([title, setting])
        for sweep in Sweep:
            table = overhead_table([point for point in points if point.sweep is sweep])
            output.print_blocks(["", table])
    if report:
        with output.writing(report) as file:
            file.write(overhead_report(title, setting, points))
