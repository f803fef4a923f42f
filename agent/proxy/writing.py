"""Writes replies to a client.

aiohttp's own responses will not do for a proxy: they add fields, drop header bytes that are not
UTF-8, send a body where none belongs, and would render a stored head anew for each hit.
"""

from contextlib import closing
from typing import cast

from aiohttp import HttpVersion10
from aiohttp.http import StreamWriter

from agent.proxy.messages import Reply, Request, Stream


class ReplyWriter:
    def __init__(self, name: str) -> None:
        member = name if name[0].isalpha() else f'"{name}"'  # a token cannot start with a digit
        self._signature = f"Via: 1.1 {name}\r\nCache-Status: {member}; "

    def render(self, reply: Reply, request: Request | None, keep_alive: bool) -> bytes:
        """The head, and the body too unless it is a stream. A malformed request is None."""
        if not keep_alive or request is None:
            connection = "Connection: close\r\n"
        else:
            connection = "Connection: keep-alive\r\n" if request.version == HttpVersion10 else ""
        text = f"{reply.head}{self._signature}{reply.cache_status}\r\n{connection}\r\n"
        head = text.encode("utf-8", "surrogateescape")
        if not isinstance(reply.body, bytes) or (request and request.method == "HEAD"):
            return head
        return head + reply.body

    async def stream(
        self, out: StreamWriter, reply: Reply, request: Request, keep_alive: bool
    ) -> bool:
        """Closes the reply's body. Returns whether the connection can carry another request."""
        with closing(cast(Stream, reply.body)) as body:
            chunked = not reply.delimited and request.version > HttpVersion10
            keep_alive = keep_alive and (reply.delimited or chunked)
            if chunked:
                reply.head += "Transfer-Encoding: chunked\r\n"
            await out.write(self.render(reply, request, keep_alive))
            if request.method != "HEAD":
                if chunked:
                    out.enable_chunking()
                while chunk := await body.read():
                    await out.write(chunk)
                await out.write_eof()
            return keep_alive
