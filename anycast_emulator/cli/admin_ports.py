"""How a command names running nodes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from agent.errors import InputError

if TYPE_CHECKING:
    from yarl import URL

Timeout = Annotated[
    float, typer.Option("--timeout", min=0.1, max=3600, help="Seconds to wait for a node.")
]


def admin_url(text: str, flag: str) -> URL:
    """From HOST:PORT, or from a URL with or without /status."""
    from yarl import URL

    try:
        url = URL(text if "://" in text else f"http://{text}")
        whole = url.explicit_port or "://" in text
        if whole and url.scheme in ("http", "https") and (url.raw_host or "").encode("idna"):
            return url.with_path(url.path.removesuffix("/").removesuffix("/status"))
    except ValueError:
        pass
    raise InputError(
        f"{flag}: {text!r} is no admin port; write a host and its port, such as 192.0.2.7:19090"
    )


def admin_urls(texts: Iterable[str], flag: str) -> dict[str, URL]:
    """By the name given. One text may hold several, with commas between."""
    names = [name.strip() for text in texts for name in text.split(",")]
    return {name: admin_url(name, flag) for name in names}
