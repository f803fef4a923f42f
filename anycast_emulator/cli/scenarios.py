"""`fastcontrol scenarios`: list the built-in scenarios, or print any scenario as it was read."""

import textwrap
from typing import Annotated

import typer

from anycast_emulator.cli.options import Set, scenario_from


def scenarios(
    scenario: Annotated[
        str | None,
        typer.Argument(metavar="[SCENARIO]", help="Print this one as a self-contained TOML file."),
    ] = None,
    sets: Set = None,
) -> None:
    """List the built-in scenarios, or print one to check or edit."""
    from anycast_emulator.scenario.loader import builtins, scenario_toml

    if scenario is not None:
        print(scenario_toml(scenario_from(scenario, sets=sets)), end="")
        return
    for name, description in builtins().items():
        print(
            textwrap.fill(description, 88, initial_indent=f"{name:<14}", subsequent_indent=" " * 14)
        )
