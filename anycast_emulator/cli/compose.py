"""`fastcontrol compose`"""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.errors import InputError
from anycast_emulator.cli import options, output
from anycast_emulator.cli.fitting import TotalRps, fitted


def compose(
    scenario: options.ScenarioArgument,
    law: options.Law = None,
    channel: options.Channel = None,
    sets: options.Set = None,
    port: options.Port = options.DEFAULT_PORT,
    swarm: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER", help="Instead, write a Swarm stack with its configs and secrets."
        ),
    ] = None,
    total_rps: TotalRps = None,
) -> None:
    """Print a compose file that runs a testbed in containers."""
    from anycast_emulator.analysis.planning.advice import channel_warnings
    from anycast_emulator.testbed.compose.compose_file import compose_file, find_source
    from anycast_emulator.testbed.compose.swarm import STACK_FILE, write_stack
    from anycast_emulator.testbed.plan import Ports

    if not port:
        raise InputError("--port: containers need fixed ports; give one such as 9000")
    chosen = fitted(options.scenario_from(scenario, law, channel, sets), total_rps)
    output.warn(channel_warnings(chosen))
    if swarm:
        write_stack(chosen, Ports(port), swarm)
        stack = shlex.quote(str(swarm / STACK_FILE))
        print(f"Next: docker stack deploy --compose-file {stack} testbed", file=sys.stderr)
        return
    # The source tree's own file must work in any clone. Any other may be saved anywhere.
    source = find_source()
    plain = not (law or channel or sets or total_rps) and port == options.DEFAULT_PORT
    if source == Path.cwd() and scenario == "five-node" and plain:
        source = Path()
    print(compose_file(chosen, Ports(port), source), end="")
