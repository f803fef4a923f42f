"""`fastcontrol generate`: a synthetic world."""

from typing import Annotated

import typer

from agent.errors import InputError
from anycast_emulator.cli.options import Seed


def generate(
    nodes: Annotated[
        int | None, typer.Option(metavar="N", help="From 2 to 2,000. Default: 60, or 8 with --web.")
    ] = None,
    self_correlation: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="The mean share of a node's users that it serves. Default: 0.7."
        ),
    ] = None,
    mean_demand: Annotated[
        float | None,
        typer.Option(
            metavar="UNITS", help="Per node, where a proxy's capacity is 0.7. Default: 1."
        ),
    ] = None,
    seed: Seed = 0,
    total_rps: Annotated[
        float | None,
        typer.Option(metavar="RPS", help="Rescale to this total demand; 1000 suits a live run."),
    ] = None,
    web: Annotated[
        bool, typer.Option("--web", help="Draw a world with web users, and all their traits.")
    ] = False,
    rings: Annotated[
        int, typer.Option(metavar="N", help="Add up to 4 inner rings, with sites of their own.")
    ] = 0,
) -> None:
    """Print a synthetic scenario drawn from geography."""
    from anycast_emulator.scenario.generate import generate_world
    from anycast_emulator.scenario.generate_rings import with_rings
    from anycast_emulator.scenario.generate_web import generate_web_world
    from anycast_emulator.scenario.loader import scenario_toml

    if web:
        if (self_correlation, mean_demand) != (None, None):
            raise InputError("--web draws --self-correlation and --mean-demand; leave them out")
        nodes = 8 if nodes is None else nodes
        world = generate_web_world(nodes, seed, total_rps=total_rps)
        recipe = "--web"
    else:
        nodes = 60 if nodes is None else nodes
        self_correlation = 0.7 if self_correlation is None else self_correlation
        mean_demand = 1.0 if mean_demand is None else mean_demand
        world = generate_world(nodes, self_correlation, mean_demand, seed, total_rps=total_rps)
        recipe = f"--self-correlation {self_correlation:g} --mean-demand {mean_demand:g}"
    world = with_rings(world, rings, seed)
    recipe += f" --rings {rings}" if rings else ""
    sites = len(world.nodes)
    rescaled = f" --total-rps {total_rps:g}" if total_rps else ""
    print(
        f"# A synthetic world of {sites} sites: real cities, invented traffic and matrix.\n"
        f"# fastcontrol generate --nodes {nodes} {recipe} --seed {seed}{rescaled}\n"
        f"{scenario_toml(world)}",
        end="",
    )
