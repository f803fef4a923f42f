"""Connections carry many requests, and none may get what belongs to another."""

import asyncio
import hashlib
import random
import re
import socket

import pytest
from aiohttp import web

from agent.proxy.outbound import pool
from tests.agent.proxy.rig import FRESH, hanging, parse, responding, sending, until

GET = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n"


def keeping_open(data):
    async def handler(request):
        request.transport.write(data)
        await hanging(request)

    return handler


async def test_each_of_many_users_gets_their_own_response_while_others_leave(rig):
    def body_of(path, upload):
        size = random.Random(path).choice([0, 10, 1000, 70_000, 400_000])
        return hashlib.shake_128(path.encode() + upload).digest(size)

    async def handler(request):
        body = body_of(request.path, await request.read())
        response = web.StreamResponse(headers=FRESH if len(request.path) % 2 else {})
        response.content_length = len(body) if ord(request.path[-1]) % 2 else None
        await response.prepare(request)
        await response.write(body[:500])
        await asyncio.sleep(0)
        await response.write(body[500:])
        return response

    async def user(seed):
        rng = random.Random(seed)
        for _ in range(15):
            path, upload = f"/{rng.randrange(200)}", rng.randbytes(rng.choice([0, 0, 5, 200_000]))
            if rng.random() < 0.3:
                _, writer = await rig.connect(GET.replace(b"/", path.encode(), 1))
                await asyncio.sleep(rng.random() / 200)
                writer.transport.abort()
            answer = await rig.ask(path, method="POST" if upload else "GET", data=upload or None)
            assert (answer.status, answer.body) == (200, body_of(path, upload))

    async def quiet(request):
        try:
            return await handler(request)
        except ConnectionError:
            return web.Response()

    rig.handler = quiet
    await asyncio.gather(*map(user, range(12)))
    assert len({id(seen.protocol) for seen in rig.seen}) < len(rig.seen) / 2


async def test_a_long_pipeline_of_uploads_and_declined_upgrades_is_answered_in_order(rig):
    async def handler(request):
        return web.Response(body=b"<%b%b>" % (request.path.encode(), await request.read()))

    shapes = [
        b"PUT /%d HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\n!",
        b"GET /%d! HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
        b"GET /%d! HTTP/1.1\r\nHost: a\r\n\r\n",
    ]
    rng, rig.handler = random.Random(1), handler
    requests = b"".join(rng.choice(shapes) % number for number in range(150))
    answers = await rig.exchange(requests + b"GET /end HTTP/1.0\r\n\r\n")
    assert re.findall(rb"</(\d+)!>", answers) == [b"%d" % number for number in range(150)]


async def test_a_client_that_stops_sending_still_gets_its_hit(rig):
    rig.handler = responding(200, FRESH)
    await rig.ask("/", {"Host": "a"})
    reader, writer = await rig.connect(GET)
    writer.write_eof()
    assert parse(await reader.read()).read() == b"hello"


@pytest.mark.parametrize(
    "data",
    [
        b"HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\na" * 2,
        b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nConnection: close\r\n\r\na",
    ],
)
async def test_a_connection_that_the_origin_has_spoiled_is_closed(rig, data):
    rig.handler = keeping_open(data)
    await rig.ask()
    rig.handler = responding()
    assert (await rig.ask(method="POST", data=b"never retried")).body == b"hello"
    await until(lambda: rig.seen[0].transport is None)


@pytest.mark.parametrize("excess", [b"\xa9and more", b"HTTP/1.1 404 Not Found\r\n\r\n"])
async def test_bytes_beyond_the_stated_length_are_dropped(rig, excess):
    """RFC 9112, section 6.3. They come from an origin that counts characters, say."""
    head = b"HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nContent-Length: 3\r\n\r\n"
    rig.handler = keeping_open(head + b"abc" + excess)
    answers = [await rig.ask(), await rig.ask()]
    assert [(answer.status, answer.body) for answer in answers] == [(200, b"abc")] * 2
    rig.handler = responding()
    assert (await rig.ask("/next")).body == b"hello"


async def test_an_idle_connection_to_the_origin_is_closed(rig, monkeypatch):
    monkeypatch.setattr(pool, "IDLE_S", 0.05)
    await rig.start()
    await rig.ask()
    await until(lambda: rig.seen[0].transport is None)
    assert (await rig.ask(method="POST", data=b"never retried")).body == b"hello"


@pytest.mark.parametrize("chunked", [False, True])
async def test_a_slow_reader_gets_all_that_the_origin_sent_before_it_closed(rig, chunked):
    piece, count = bytes(range(250)) * 4, 3000
    head, body = b"HTTP/1.1 200 OK\r\nConnection: close\r\n", piece * count
    if chunked:
        head += b"Transfer-Encoding: chunked\r\n"
        body = b"3e8\r\n%b\r\n" % piece * count + b"0\r\n\r\n"
    rig.handler = sending(head + b"\r\n" + body)
    rig.reload(origin_timeout_s=1)
    async with rig.open() as response:
        await asyncio.sleep(1.2)  # this wait is not the origin's
        assert await response.read() == piece * count


async def test_an_origin_whose_name_cannot_be_looked_up_is_a_502(rig):
    rig.reload(origin="http://a..localhost")
    assert (await rig.ask()).status == 502


async def test_requests_share_one_lookup_and_its_failure(rig, monkeypatch):
    lookups = []

    async def fail(*question, **_):
        lookups.append(question)
        await until(lambda: rig.hooks.arrivals == 6)
        raise socket.gaierror

    clients = [(await rig.connect()) for _ in range(6)]
    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", fail)
    for _, writer in clients:
        writer.write(GET.replace(b"GET", b"DELETE"))
    assert {await reader.readline() for reader, _ in clients} == {b"HTTP/1.1 502 Bad Gateway\r\n"}
    assert len(lookups) == 1


async def test_a_stop_does_not_pass_half_a_body_off_as_the_whole(rig):
    rig.handler = keeping_open(b"HTTP/1.1 200 OK\r\n\r\nhalf")
    reader, _ = await rig.connect(b"GET / HTTP/1.0\r\n\r\n")
    await reader.readuntil(b"half")
    await rig.proxy.stop()
    with pytest.raises(ConnectionResetError):
        await reader.read()
