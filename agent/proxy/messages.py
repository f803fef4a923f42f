"""A request and a reply, as the parts of the proxy pass them to each other."""

from dataclasses import dataclass
from http import HTTPStatus
from typing import Protocol

from aiohttp import HttpVersion

from agent.proxy.headers import Headers, date_now
from agent.proxy.upload import Upload

CHUNK_BYTES = 64 * 1024
"""The most of a streamed body that is handed to a client at once."""


@dataclass(slots=True)
class Request:
    method: str
    target: str
    version: HttpVersion
    headers: Headers
    scheme: str
    host: str
    client: str
    """The IP address at the other end of the connection."""
    body: Upload | None = None
    shared: bool = False
    """Other requests wait for this one's fetch, which must therefore outlive its client."""


class Stream(Protocol):
    """A body that is read piece by piece. Whoever is given one closes it."""

    async def read(self) -> bytes:
        """The next piece, or nothing at the end. Raises OriginError if the body is cut short."""

    def close(self) -> None: ...


@dataclass(slots=True)
class Reply:
    status: int
    head: str
    """The status line and the end-to-end fields, as text so that a stored one is rendered once."""
    body: bytes | Stream
    cache_status: str
    """The parameters of this node's member of Cache-Status (RFC 9211)."""
    delimited: bool = True
    """Whether the head tells where the body ends."""


def render_fields(headers: Headers) -> str:
    """Nothing needs escaping: the fields have come through aiohttp's parser, or are ours."""
    return "\r\n".join([*map(": ".join, headers.items()), ""])


def render_head(status: int, reason: str, headers: Headers) -> str:
    return f"HTTP/1.1 {status} {reason}\r\n{render_fields(headers)}"


def local_reply(
    status: int,
    detail: str,
    text: str = "",
    *,
    fields: str = "",
    media_type: str = "text/plain",
    cache_control: str = "no-store",
) -> Reply:
    """A reply of the proxy's own. `detail` is one word for Cache-Status."""
    body = f"{text}\n".encode() if text else b""
    if body:
        fields += f"Content-Type: {media_type}; charset=utf-8\r\n"
    if status != 204:
        fields += f"Content-Length: {len(body)}\r\n"
    head = (
        f"HTTP/1.1 {status} {HTTPStatus(status).phrase}\r\n"
        f"Date: {date_now()}\r\nCache-Control: {cache_control}\r\n{fields}"
    )
    return Reply(status, head, body, f"detail={detail}")
