"""`fastcontrol purge`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.errors import InputError, UserError

if TYPE_CHECKING:
    from yarl import URL

_TOKEN_FILE_LIMIT_BYTES = 10_000


def purge(
    urls: Annotated[list[str], typer.Argument(metavar="URL...", help="Whole URLs, as users ask.")],
    nodes: Annotated[
        list[str] | None,
        typer.Option(
            "--node",
            metavar="HOST:PORT",
            help="A node's admin port. Repeat it, or separate several by commas. "
            "[default: 127.0.0.1:19090]",
        ),
    ] = None,
    prefix: Annotated[
        bool, typer.Option("--prefix", help="Purge every URL that starts with one of these.")
    ] = False,
    token_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Holds the nodes' admin token.")
    ] = None,
    timeout_s: Annotated[
        float, typer.Option("--timeout", min=0.1, max=3600, help="Seconds to wait for a node.")
    ] = 10,
) -> None:
    """Drop URLs from the caches of running nodes. Exits with 1 if it missed a node."""
    import asyncio

    from agent.admin.purge import Purge, purge_nodes
    from agent.inputs.files import validate

    asked = validate(Purge, {"prefixes" if prefix else "urls": urls}, "purge")
    names = [name.strip() for given in nodes or ["127.0.0.1:19090"] for name in given.split(",")]
    ports = {name: _admin_url(name) for name in names}
    token = _read_token(token_file) if token_file else None
    results = asyncio.run(purge_nodes(asked, list(ports.values()), token, timeout_s))
    missed = []
    for name, result in zip(ports, results, strict=True):
        if isinstance(result, int):
            print(f"{name}: purged {result}")
        else:
            print(f"{name}: missed: {result}")
            missed.append(name)
    if missed:
        raise UserError(
            f"missed {len(missed)} of {len(ports)} nodes; try again with --node {','.join(missed)}"
        )


def _admin_url(name: str) -> "URL":
    from yarl import URL

    try:
        url = URL(name if "://" in name else f"http://{name}")
        if url.scheme in ("http", "https") and url.host and (url.explicit_port or "://" in name):
            return url
    except ValueError:
        pass
    raise InputError(f'--node {name!r}: write a host and its admin port, such as "192.0.2.7:19090"')


def _read_token(file: Path) -> str:
    """As a node reads admin.token_file."""
    from agent.inputs.files import read_text

    lines = map(str.strip, read_text(file, _TOKEN_FILE_LIMIT_BYTES).splitlines())
    token = next((line for line in lines if line and not line.startswith("#")), "")
    if not (token and token.isascii() and token.isprintable()):
        raise InputError(f"{file}: holds no token; name the nodes' admin.token_file")
    return token
