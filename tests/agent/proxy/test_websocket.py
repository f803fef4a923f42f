"""WebSockets between aiohttp's client and aiohttp's server, with the proxy between them."""

import asyncio

import aiohttp
import pytest
from aiohttp import WSMsgType, web

from tests.agent.proxy.rig import FRESH, parse, responding, until

HANDSHAKE = (
    b"GET /chat HTTP/1.1\r\nHost: a\r\nConnection: keep-alive, Upgrade\r\nUpgrade: WebSocket\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n\r\n"
)


@pytest.fixture
def chat(rig):
    """The origin echoes, and notes the message that ended each socket."""

    async def handler(request):
        socket = web.WebSocketResponse(protocols=["second"], autoclose=False)
        socket.headers["Set-Cookie"] = "room=1"
        await socket.prepare(request)
        while (message := await socket.receive()).type in (WSMsgType.TEXT, WSMsgType.BINARY):
            if message.data == "close":
                await socket.close(code=4001, message=b"as asked")
            elif message.type is WSMsgType.TEXT:
                await socket.send_str(message.data)
            else:
                await socket.send_bytes(message.data)
        rig.endings.append(message)
        return socket

    rig.handler, rig.endings = handler, []
    rig.join = lambda **options: rig.session.ws_connect(f"ws://{rig.address}/chat?a", **options)
    return rig


async def test_messages_pings_the_subprotocol_and_the_closing_pass(chat):
    options = {"protocols": ["first", "second"], "compress": 15, "autoping": False}
    async with chat.join(headers={"Cookie": "a=1"}, **options) as socket:
        await socket.send_str("héllo")
        assert await socket.receive_str() == "héllo"
        await socket.send_bytes(bytes(1_000_000))
        assert await socket.receive_bytes() == bytes(1_000_000)
        await socket.ping(b"there?")
        assert (await socket.receive())[:2] == (WSMsgType.PONG, b"there?")
        await socket.close(code=4000, message=b"bye")
    await until(lambda: chat.endings and chat.counters.open_connections == 0)
    assert (socket.protocol, chat.endings[0][1:]) == ("second", (4000, "bye"))
    assert (chat.seen[0].raw_path, chat.seen[0].headers["Cookie"]) == ("/chat?a", "a=1")
    assert (chat.hooks.arrivals, chat.counters.responses["2xx"]) == (1, 1)


async def test_the_handshake_is_that_of_rfc_6455_with_the_origins_fields(chat):
    reader, writer = await chat.connect(HANDSHAKE)
    response = parse(await reader.readuntil(b"\r\n\r\n"))
    assert (response.status, response.getheader("Set-Cookie")) == (101, "room=1")
    assert response.getheader("Sec-WebSocket-Accept") == "s3pPLMBiTxaQ9kYGzzhZRbK+xOo="
    writer.close()
    await until(lambda: chat.seen[0].transport is None)


async def test_the_origins_closing_and_its_death_are_told_apart(chat):
    async with chat.join() as socket:
        await socket.send_str("close")
        assert (await socket.receive())[1:] == (4001, "as asked")
    async with chat.join() as socket:
        chat.seen[1].transport.abort()
        assert (await socket.receive()).type is not WSMsgType.CLOSE


@pytest.mark.parametrize("status", [200, 302, 403])
async def test_a_declined_handshake_is_relayed_and_neither_followed_nor_stored(rig, status):
    rig.handler = responding(status, {**FRESH, "Location": "/elsewhere"}, b"no")
    reader, _ = await rig.connect(HANDSHAKE * 2)
    for _ in range(2):
        assert parse(await reader.readuntil(b"\r\n\r\nno")).status == status
    assert [seen.path for seen in rig.seen] == ["/chat"] * 2


async def test_neither_age_nor_the_clients_timeout_ends_one_but_silence_does(chat):
    chat.reload(max_connection_age_s=0.01, client_timeout_s=0.4)
    async with chat.join() as socket:
        await asyncio.sleep(0.7)
        await socket.send_str("still")
        assert await socket.receive_str() == "still"
    chat.reload(origin_timeout_s=0.5, client_timeout_s=30)
    async with chat.join() as socket:
        assert (await socket.receive())[:2] == (WSMsgType.CLOSE, 1001)


async def test_a_stop_tells_both_sides_at_once(chat):
    chat.reload(drain_s=600)
    async with chat.join() as socket:
        stopping = asyncio.create_task(chat.proxy.stop())
        assert (await socket.receive())[:2] == (WSMsgType.CLOSE, 1001)
    await until(stopping.done)
    assert chat.endings[0].data == 1001


async def test_a_message_too_large_ends_the_socket(chat):
    async with chat.join() as socket:
        with pytest.raises((ConnectionError, aiohttp.WSMessageTypeError)):
            await socket.send_bytes(bytes(5_000_000))
            await socket.receive_bytes()
    await until(lambda: chat.seen[0].transport is None)
