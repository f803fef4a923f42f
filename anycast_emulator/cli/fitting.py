"""`--total-rps`: a scenario at a rate that one machine can carry."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from anycast_emulator.scenario.model import Scenario

FITTING_RPS = 800.0
"""About half of what two cores carry, so that the testbed's own queues add little latency."""


def _check_rate(rps: float | None) -> float | None:
    if rps is not None and not 1 <= rps <= 1e6:
        raise typer.BadParameter("give requests a second, from 1 to 1,000,000")
    return rps


TotalRps = Annotated[
    float | None,
    typer.Option(
        "--total-rps",
        metavar="RPS",
        callback=_check_rate,
        help="Scale demand to this total, and capacities with it. "
        f"Default: the scenario's, but at most {FITTING_RPS:g} with web users.",
    ),
]


def fitted(scenario: "Scenario", total_rps: float | None) -> "Scenario":
    """Says so when it scales a scenario unasked."""
    from anycast_emulator.scenario.scaling import rescaled

    stated_rps = sum(node.demand_rps for node in scenario.nodes)
    if total_rps is None and scenario.users and stated_rps > 1.001 * FITTING_RPS:
        total_rps = FITTING_RPS
        print(
            f"{scenario.name} is scaled from {stated_rps:,.0f} to {total_rps:,.0f} requests/s, "
            "capacities too, to fit one machine. --total-rps sets another total.",
            file=sys.stderr,
        )
    return scenario if total_rps is None else rescaled(scenario, total_rps)
