"""What real clients and origins do, and other proxies have got wrong."""

import asyncio
import re
import time

import pytest
from aiohttp import web

from agent.proxy.outbound import exchange, pool
from tests.agent.proxy.rig import FRESH, hanging, parse, reset, responding, until

GET = b"GET / HTTP/1.1\r\nHost: a\r\n\r\n"
LAST = b"GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n"
EXPECTING = b"POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 4\r\n\r\n"


def statuses(data):
    return [int(status) for status in re.findall(rb"HTTP/1\.[01] (\d+)", data)]


async def test_large_cookies_pass(rig):
    cookies = "; ".join(f"{name}={'x' * 3000}" for name in "abc")
    assert (await rig.ask("/", {"Cookie": cookies})).status == 200
    assert rig.seen[0].headers["Cookie"] == cookies


@pytest.mark.parametrize("pause_at", [None, 20_000, 40_000])
@pytest.mark.parametrize(
    ("head", "status"),
    [
        (LAST + b"A: %b\r\n" % (b"a" * 6000) * 5, 200),
        (LAST + b"A: %b\r\n" % (b"a" * 6000) * 10, 431),
        (LAST + b"A: %b\r\n" % (b"a" * 60_000), 431),
        (LAST + b"A: %b\r\n" % (b"a" * 3_000_000), 431),
        (LAST.replace(b"/", b"/" + b"a" * 9000, 1), 414),
        (LAST.replace(b"/", b"/" + b"a" * 60_000, 1), 414),
    ],
    ids=["30 kB", "60 kB", "one line", "3 MB", "URL of 9 kB", "URL of 60 kB"],
)
async def test_a_heads_size_counts_alike_however_it_is_split(rig, head, status, pause_at):
    reader, writer = await rig.connect(head[:pause_at])
    if pause_at:
        await asyncio.sleep(0.02)
        writer.write(head[pause_at:])
    writer.write(b"\r\n")
    assert statuses(await reader.readline()) == [status]


@pytest.mark.parametrize("headers", [{}, FRESH])
async def test_a_client_that_closes_its_sending_side_gets_every_reply_whole(rig, headers):
    async def late(request):
        await asyncio.sleep(0.03)
        return web.Response(headers=headers, body=await request.read() + b"x" * 500_000)

    rig.handler = late
    reader, writer = await rig.connect(
        GET + b"POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\nx" + GET
    )
    writer.write_eof()
    data = await asyncio.wait_for(reader.read(), 20)
    assert [*map(len, re.findall(rb"x{99,}", data))] == [500_000, 500_001, 500_000]


async def test_one_that_has_in_fact_left_frees_the_origin(rig):
    rig.handler = hanging
    writers = [(await rig.connect(GET.replace(b"GET", b"DELETE")))[1] for _ in range(2)]
    await until(lambda: len(rig.seen) == 2)
    writers[0].write_eof()
    reset(writers[0])
    await until(lambda: rig.counters.open_connections == 1)
    writers[1].close()
    rig.reload(client_timeout_s=0.1)
    await until(lambda: all(seen.transport is None for seen in rig.seen))


@pytest.mark.parametrize(
    ("following", "expected"),
    [
        (b"\x00junk\r\n\r\n", [200, 400]),
        (
            GET[:-2] + b"Connection: Upgrade\r\nUpgrade: h2c\r\n\r\n" + LAST + b"\r\n",
            [200, 200, 200],
        ),
    ],
    ids=["junk", "h2c"],
)
async def test_a_good_request_is_answered_whatever_shares_its_write(rig, following, expected):
    assert statuses(await rig.exchange(GET + following)) == expected


async def test_an_offer_of_h2c_keeps_its_body(rig):
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""}
    assert (await rig.ask("/", offer, "POST", data=b"body")).status == 200
    assert await rig.seen[0].read() == b"body"


@pytest.mark.parametrize("line", ["GET /?q=é", "BAN /", "LIST /"])
async def test_the_limit_of_what_aiohttp_parses(rig, line):
    assert statuses(await rig.exchange(f"{line} HTTP/1.0\r\n\r\n".encode())) == [400]


async def test_an_old_client_that_sends_chunks_is_not_kept(rig):
    head = b"POST / HTTP/1.0\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n"
    assert len(statuses(await rig.exchange(head + b"1\r\na\r\n0\r\n\r\n" + GET))) == 1


async def test_an_upload_that_the_origin_refuses_is_never_invited(rig):
    async def refuse(request):
        assert request.headers["Expect"] == "100-continue"
        await asyncio.sleep(0.05)
        return web.Response(status=413)

    rig.handler = refuse
    reader, _ = await rig.connect(EXPECTING)
    assert statuses(await reader.readline()) == [413]


@pytest.mark.parametrize("origin_invites", [True, False])
async def test_an_upload_is_invited_when_the_origin_does_or_never_will(
    rig, origin_invites, monkeypatch
):
    async def handler(request):
        if origin_invites:
            request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        return web.Response(body=await request.read())

    monkeypatch.setattr(exchange, "CONTINUE_S", 600 if origin_invites else 0.05)
    rig.handler = handler
    answer = await rig.ask(method="POST", data=b"body", expect100=True)
    assert (answer.body, len(rig.seen)) == (b"body", 1)


@pytest.mark.parametrize("method", ["GET", "POST", "PUT"])
async def test_no_request_fails_on_a_connection_that_the_origin_is_closing(
    rig, method, monkeypatch
):
    """Its closing is still on the way, so each request that meets an idle connection is lost."""
    together, idle, handled = asyncio.Barrier(3), set(), []

    async def handler(request):
        if request.transport in idle:
            request.transport.close()
        elif request.path == "/warm":
            await together.wait()
            idle.add(request.transport)
        else:
            handled.append(await request.read())
        return web.Response()

    monkeypatch.setattr(pool, "RECENT_S", 0.02)
    await rig.start()
    rig.handler, data = handler, None if method == "GET" else b"once"
    await asyncio.gather(*(rig.ask(f"/warm?{n}", None, method, data=data) for n in range(3)))
    await asyncio.sleep(0.03)
    assert (await rig.ask("/", None, method, data=data)).status == 200
    assert handled == [data or b""]


async def test_waiting_for_a_response_is_apart_from_waiting_to_connect(rig):
    async def slow(request):
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream"})
        await asyncio.sleep(0.6)
        await response.prepare(request)
        await asyncio.sleep(0.6)
        await response.write(b"news")
        return response

    assert rig.proxy._settings.origin_timeout_s > 60
    rig.handler = slow
    rig.reload(origin_connect_timeout_s=0.5, client_timeout_s=0.5)
    assert (await rig.ask()).body == b"news"


async def test_a_reset_does_not_end_a_body_of_no_stated_length(rig):
    async def handler(request):
        request.transport.write(b"HTTP/1.0 200 OK\r\nCache-Control: max-age=600\r\n\r\nhalf")
        await hanging(request)

    rig.handler = handler
    reader, _ = await rig.connect(b"GET / HTTP/1.0\r\n\r\n")
    await reader.readuntil(b"half")
    reset(rig.seen[0].transport)
    with pytest.raises(ConnectionResetError):
        await reader.read()
    await until(lambda: rig.counters.cache_bytes == 0)


async def test_the_operator_is_told_once_why_nginx_does_not_compress(rig, caplog):
    rig.handler = responding(200, {"Server": "nginx", "Content-Type": "text/css"}, bytes(20_000))
    await rig.ask()
    assert caplog.records == []
    for _ in range(2):
        await rig.ask("/", {"Accept-Encoding": "gzip"})
    (record,) = caplog.records
    assert "gzip_proxied any; gzip_vary on;" in record.fields["remedy"]


async def test_an_old_connection_closes_after_a_reply_that_says_so(rig):
    rig.reload(max_connection_age_s=0)
    reader, writer = await rig.connect(GET)
    assert not parse(await reader.readuntil(b"hello")).will_close
    rig.reload(max_connection_age_s=0.01)
    await asyncio.sleep(0.1)
    assert not reader.at_eof()  # a request may be on its way
    writer.write(GET)
    last = parse(await asyncio.wait_for(reader.read(), 20))
    assert (last.will_close, last.read()) == (True, b"hello")


async def test_no_post_fails_by_the_greatest_age(rig):
    async def user():
        return {(await rig.ask(method="POST", data=b"a")).status for _ in range(15)}

    rig.reload(max_connection_age_s=0.01)
    assert await asyncio.gather(user(), user(), user()) == [{200}] * 3


async def test_a_request_that_came_in_time_is_answered_though_the_node_stalled(rig):
    await rig.start(client_timeout_s=0.4)
    reader, writer = await rig.connect(GET)
    await reader.readuntil(b"hello")
    rig.handler = responding(204, body=b"")
    writer.write(GET)
    time.sleep(0.6)  # the request and the end of the idle time now fall into one turn of the loop
    assert statuses(await reader.readline()) == [204]


async def test_connections_that_opened_together_do_not_close_together(rig):
    for _ in range(30):
        await rig.connect()
    await until(lambda: rig.counters.open_connections == 30)
    rig.reload(max_connection_age_s=1000)
    connections, now = rig.proxy._listener._connections, time.monotonic()
    spent = [sum(each.is_spent(now + age_s) for each in connections) for age_s in (700, 875, 1000)]
    assert spent[0] == 0 < spent[1] < spent[2] == 30
