"""`fastcontrol generate`: a synthetic world."""

from typing import Annotated

import typer

from anycast_emulator.cli.options import Seed


def generate(
    nodes: Annotated[int, typer.Option(metavar="N", help="From 2 to 2,000.")] = 60,
    self_correlation: Annotated[
        float,
        typer.Option(metavar="SHARE", help="The mean share of a node's users that it serves."),
    ] = 0.7,
    mean_demand: Annotated[
        float, typer.Option(metavar="UNITS", help="Per node, where a proxy's capacity is 0.7.")
    ] = 1.0,
    seed: Seed = 0,
    total_rps: Annotated[
        float | None,
        typer.Option(metavar="RPS", help="Rescale to this total demand; 1000 suits a live run."),
    ] = None,
) -> None:
    """Print a synthetic scenario drawn from geography."""
    from anycast_emulator.scenario.generate import generate_world
    from anycast_emulator.scenario.loader import scenario_toml

    world = generate_world(nodes, self_correlation, mean_demand, seed, total_rps=total_rps)
    rescaled = f" --total-rps {total_rps:g}" if total_rps else ""
    print(
        f"# A synthetic world of {nodes} sites: real cities, invented traffic and matrix.\n"
        f"# fastcontrol generate --nodes {nodes} --self-correlation {self_correlation:g} "
        f"--mean-demand {mean_demand:g} --seed {seed}{rescaled}\n{scenario_toml(world)}",
        end="",
    )
