"""Relays a WebSocket's messages, pings and closing between a client and the origin."""

import asyncio
from contextlib import suppress
from typing import Literal

from aiohttp import ClientWebSocketResponse, WSCloseCode, WSMsgType, web

from agent.proxy.inbound.connection import Connection
from agent.proxy.messages import MAX_MESSAGE_BYTES, Reply, Tunnel

_Socket = web.WebSocketResponse[Literal[False]] | ClientWebSocketResponse[Literal[False]]
_Closing = tuple[int, bytes]
"""A code and a reason."""

_RELAYED = (WSMsgType.TEXT, WSMsgType.BINARY, WSMsgType.PING, WSMsgType.PONG)
_GOING_AWAY: _Closing = (WSCloseCode.GOING_AWAY, b"")
_CLOSING_S = 2.0


async def relay(
    incoming: web.BaseRequest, connection: Connection, reply: Reply, draining: asyncio.Event
) -> web.StreamResponse:
    assert reply.tunnel
    client = web.WebSocketResponse[Literal[False]](
        autoclose=False,
        autoping=False,
        compress=False,
        decode_text=False,
        max_msg_size=MAX_MESSAGE_BYTES,
    )
    client.headers.extend(reply.headers)
    # The origin has chosen the subprotocol, and aiohttp is not to choose again.
    offer = incoming.headers.copy()
    offer.popall("Sec-WebSocket-Protocol", None)
    try:
        connection.replying = connection.endless = True
        await client.prepare(incoming.clone(headers=offer))
        if (closing := await _carry(client, reply.tunnel, draining)) is None:
            raise ConnectionResetError  # one side broke off, and the other is to see the same
        code, reason = closing
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSING_S):
                await asyncio.gather(
                    reply.tunnel.socket.close(code=code, message=reason),
                    client.close(code=code, message=reason),
                )
    finally:
        reply.tunnel.abort()
    return client


async def _carry(client: _Socket, tunnel: Tunnel, draining: asyncio.Event) -> _Closing | None:
    """Until a side closes or breaks off, both fall silent, or the proxy stops."""
    loop = asyncio.get_running_loop()
    heard = loop.time()

    async def pump(source: _Socket, sink: _Socket) -> _Closing | None:
        nonlocal heard
        with suppress(ConnectionError):
            while (message := await source.receive()).type in _RELAYED:
                heard = loop.time()
                await sink.send_frame(message.data, message.type)
            if message.type is WSMsgType.CLOSE:
                return message.data or WSCloseCode.OK, (message.extra or "").encode()
        return None

    async def watch() -> _Closing | None:
        while not draining.is_set() and loop.time() < heard + tunnel.silence_s:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(heard + tunnel.silence_s):
                    await draining.wait()
        return _GOING_AWAY

    work = (pump(client, tunnel.socket), pump(tunnel.socket, client), watch())
    tasks = [*map(asyncio.create_task, work)]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        return next(filter(None, (task.result() for task in done)), None)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
