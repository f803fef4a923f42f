"""Writes replies to a client.

aiohttp's own responses will not do for a proxy: they add fields, drop header bytes that are not
UTF-8, send a body where none belongs, and would render a stored head anew for each hit.
"""

from aiohttp import HttpVersion, HttpVersion10, web

from agent.proxy.messages import Reply


class ReplyWriter:
    def __init__(self, name: str) -> None:
        member = name if name[0].isalpha() else f'"{name}"'  # a token cannot start with a digit
        self._signature = f"Via: 1.1 {name}\r\nCache-Status: {member}; "

    def render(self, reply: Reply, method: str, version: HttpVersion, keep_alive: bool) -> bytes:
        """The head, and the body too unless it is a stream."""
        if not keep_alive:
            connection = "Connection: close\r\n"
        else:
            connection = "Connection: keep-alive\r\n" if version == HttpVersion10 else ""
        text = f"{reply.head}{self._signature}{reply.cache_status}\r\n{connection}\r\n"
        head = text.encode("utf-8", "surrogateescape")
        return head + reply.body if method != "HEAD" and isinstance(reply.body, bytes) else head

    async def send(self, request: web.BaseRequest, reply: Reply, keep_alive: bool) -> bool:
        """Closes the reply's body. Returns whether the connection can carry another request."""
        writer, body = request.writer, reply.body
        if isinstance(body, bytes):
            await writer.write(self.render(reply, request.method, request.version, keep_alive))
            await writer.drain()
            return keep_alive
        try:
            chunked = not reply.delimited and request.version > HttpVersion10
            keep_alive = keep_alive and (reply.delimited or chunked)
            if chunked:
                reply.head += "Transfer-Encoding: chunked\r\n"
            await writer.write(self.render(reply, request.method, request.version, keep_alive))
            if request.method != "HEAD":
                if chunked:
                    writer.enable_chunking()
                while chunk := await body.read():
                    await writer.write(chunk)
                await writer.write_eof()
            return keep_alive
        finally:
            body.close()


class Written(web.StreamResponse):
    """Tells aiohttp that the reply has been written already."""

    def __init__(self, keep_alive: bool) -> None:
        super().__init__()
        self._reusable = keep_alive

    @property
    def keep_alive(self) -> bool:
        return self._reusable

    async def prepare(self, request: web.BaseRequest) -> None:
        pass

    async def write_eof(self, data: bytes = b"") -> None:
        pass
