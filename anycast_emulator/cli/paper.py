"""`fastcontrol paper`: the paper's evaluation."""

import sys
from dataclasses import asdict
from itertools import groupby
from typing import Annotated

import typer

from anycast_emulator.cli import options, output

SELF_CORRELATIONS = (0.7, 0.5)


def paper(
    self_correlation: Annotated[
        list[float] | None,
        typer.Option(
            metavar="SHARE",
            min=0,
            max=1,
            help="The synthetic matrix's mean self-correlation. Repeatable. Default: 0.7 and 0.5.",
        ),
    ] = None,
    trials: Annotated[
        int, typer.Option(metavar="N", min=1, max=10_000, help="For each mean demand.")
    ] = 100,
    seed: options.Seed = 0,
    report: options.Report = None,
    as_json: options.Json = False,
) -> None:
    """Repeat the paper's evaluation on a synthetic matrix."""
    from anycast_emulator.analysis.paper import results
    from anycast_emulator.analysis.paper.evaluation import evaluate

    output.check_writable(report)
    points = []
    for share in dict.fromkeys(self_correlation or SELF_CORRELATIONS):
        for point in evaluate(share, trials, seed):
            print(f"self-correlation {share:g}, mean demand {point.mean_demand:g}", file=sys.stderr)
            points.append(point)
    if as_json:
        output.print_json({"trials": trials, "seed": seed, "points": list(map(asdict, points))})
    else:
        output.print_blocks([results.setting(trials, seed), ""])
        for _, group in groupby(points, lambda point: point.self_correlation):
            output.print_blocks([results.results_table(list(group)), ""])
        output.print_blocks([results.KEY])
    if report:
        with output.writing(report) as file:
            file.write(results.paper_report(points, trials, seed))
