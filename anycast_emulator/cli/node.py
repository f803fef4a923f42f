"""`fastcontrol node`"""

import sys
from pathlib import Path
from typing import Annotated

import typer


def node(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The node's settings, in TOML.")],
    check: Annotated[
        bool, typer.Option("--check", help="Check the settings and exit, without listening.")
    ] = False,
) -> None:
    """Run one node: a name server, a proxy and the control loop.

    SIGHUP reloads FILE. SIGTERM finishes the requests in flight and exits.
    """
    from agent.config import load_settings
    from agent.daemon import run_node
    from agent.runtime import logs, process

    logs.configure()
    settings = load_settings(file)
    if check:
        for warning in settings.warnings():
            print(f"{file}: warning: {warning}", file=sys.stderr)
        print(f"{file}: valid settings for node {settings.name}")
    else:
        process.run(run_node(file, settings))
