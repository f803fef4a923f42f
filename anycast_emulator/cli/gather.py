"""`fastcontrol gather`"""

import sys
from datetime import UTC, datetime
from typing import Annotated

import typer

from anycast_emulator.cli import output
from anycast_emulator.cli.admin_ports import Timeout, admin_urls


def gather(
    nodes: Annotated[
        list[str], typer.Argument(metavar="NODE...", help="Every node's admin port, as HOST:PORT.")
    ],
    timeout_s: Timeout = 10,
) -> None:
    """Print a scenario of running nodes: their matrix, demand, capacity, costs and resolvers."""
    from anycast_emulator.cli.live import run_interruptibly
    from anycast_emulator.scenario.importers.fleet.assemble import gathered_scenario
    from anycast_emulator.scenario.importers.fleet.client import read_fleet
    from anycast_emulator.scenario.loader import scenario_toml
    from anycast_emulator.wording import counted

    readings = run_interruptibly(read_fleet(admin_urls(nodes, "NODE"), timeout_s))
    scenario, doubts = gathered_scenario(readings)
    demand_rps = sum(node.demand_rps for node in scenario.nodes)
    found = f"{counted(len(scenario.nodes), 'node')} with {demand_rps:,.0f} requests/s of demand"
    print(f"# Gathered at {datetime.now(UTC):%Y-%m-%d %H:%M} UTC from {found}.")
    print("".join(f"# warning: {doubt}\n" for doubt in doubts) + scenario_toml(scenario), end="")
    output.warn(doubts)
    print(f"Gathered {found}. `fastcontrol solve FILE` says what steering gains.", file=sys.stderr)
