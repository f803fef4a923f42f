"""`fastcontrol service`: the parts of a testbed, as its processes and containers run them.

These commands are internal, and may change in any release.
"""

from pathlib import Path

import typer

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)


@app.callback()
def _start_logging() -> None:
    from agent import logs

    logs.configure()


@app.command()
def datacenter(listen: str) -> None:
    from agent import process
    from agent.schema import parse_host_port
    from anycast_emulator.network.datacenter import run_datacenter

    process.run(run_datacenter(parse_host_port(listen)))


@app.command()
def emulator(file: Path) -> None:
    from agent import process
    from anycast_emulator.network.emulator import run_emulator
    from anycast_emulator.network.settings import EmulatorSettings

    process.run(run_emulator(EmulatorSettings.model_validate_json(file.read_bytes())))
