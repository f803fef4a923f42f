"""The listeners, over real sockets, on the stock event loop and on uvloop."""

import asyncio
import contextlib
import socket
import sys
import time

import dns.asyncquery
import dns.message
import pytest

from agent.errors import UserError
from tests.agent.dns.support import EDGE, make_settings, values

QUERY = dns.message.make_query("www.cdn.test", "A")
FRAMED = QUERY.to_wire(prepend_length=True)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's loopback and counts")


async def ask(address, send=dns.asyncquery.udp):
    return values(await send(QUERY, address[0], timeout=10, port=address[1]))


async def until(condition):
    async with asyncio.timeout(20):
        while not condition():
            await asyncio.sleep(0.01)


async def read_reply(reader):
    size = int.from_bytes(await reader.readexactly(2))
    return dns.message.from_wire(await reader.readexactly(size))


async def is_closed(reader):
    with contextlib.suppress(ConnectionError):
        return await asyncio.wait_for(reader.read(), 10) == b""
    return True


async def most_answers_in_a_turn(steering, total):
    most = 0
    async with asyncio.timeout(20):
        while (before := steering.demand) < total:
            await asyncio.sleep(0)
            most = max(most, steering.demand - before)
    return most


def send_burst(address, packets):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for packet in packets:
            sock.sendto(packet, address)


def require_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")


@pytest.fixture
async def connect():
    writers = []

    async def open_connection(server):
        reader, writer = await asyncio.open_connection(*server.addresses[0])
        writers.append(writer)
        return reader, writer

    yield open_connection
    for writer in writers:
        writer.transport.abort()


async def test_udp_and_tcp_share_a_port_on_ipv4_and_ipv6(start):
    require_ipv6()
    server = await start(listen=["127.0.0.1:0", "[::1]:0"])
    for address in server.addresses:
        assert await ask(address) == await ask(address, dns.asyncquery.tcp) == [EDGE]
    assert server.counters.answers["edge"] == server.counters.responses["NOERROR"] == 4


@pytest.mark.parametrize(
    ("listen", "asked"),
    [pytest.param("0.0.0.0:0", "127.0.0.53", marks=linux_only), ("[::]:0", "::1")],
)
async def test_a_wildcard_replies_from_the_address_that_was_asked(start, listen, asked):
    if ":" in asked:
        require_ipv6()
    server = await start(listen=listen)
    # dnspython raises on a reply from any other address.
    assert await ask((asked, server.addresses[0].port)) == [EDGE]


async def test_stop_ends_connections_and_frees_the_port(start, connect):
    server = await start()
    reader, writer = await connect(server)
    writer.write(FRAMED)
    await read_reply(reader)
    assert server.healthy
    await server.stop()
    assert not server.healthy
    assert await is_closed(reader)
    assert await ask((await start(listen=str(server.addresses[0]))).addresses[0]) == [EDGE]


@pytest.mark.parametrize("kind", [socket.SOCK_DGRAM, socket.SOCK_STREAM])
async def test_a_taken_port_is_named_and_nothing_stays_open(start, kind):
    first = await start()
    await first.stop()
    with socket.socket(type=kind) as squatter:
        squatter.bind(("127.0.0.1", 0))
        taken = f"127.0.0.1:{squatter.getsockname()[1]}"
        with pytest.raises(UserError, match=f"DNS cannot listen on {taken}"):
            await start(listen=[str(first.addresses[0]), taken])
    assert (await start(listen=str(first.addresses[0]))).healthy


async def test_a_reload_replaces_even_packed_replies_and_keeps_the_counts(start):
    server = await start()
    assert [await ask(server.addresses[0]) for _ in range(2)] == [[EDGE]] * 2
    server.reload(make_settings(edge_addresses=["192.0.2.7"]))
    assert await ask(server.addresses[0]) == ["192.0.2.7"]
    assert server.counters.answers["edge"] == 3


async def test_junk_and_clients_that_left_do_not_end_the_listener(start):
    server = await start()
    send_burst(server.addresses[0], [b"", b"\xff" * 40, bytes(9000), QUERY.to_wire()] * 5)
    assert await ask(server.addresses[0]) == [EDGE]
    assert server.healthy


async def test_a_failed_send_is_counted_and_the_listener_goes_on(start, monkeypatch):
    server = await start()
    with monkeypatch.context() as patch:
        patch.setattr("agent.dns.responder.pack_reply", lambda *_: bytes(70_000))
        send_burst(server.addresses[0], [bytes(12)])
        await until(lambda: server.counters.dropped["send_failed"] == 1)
    assert await ask(server.addresses[0]) == [EDGE]


@linux_only
async def test_a_flood_is_dropped_and_counted_not_queued(start, steering):
    server, sent = await start(), 5000
    send_burst(server.addresses[0], [QUERY.to_wire()] * sent)
    await until(lambda: steering.demand + server.counters.dropped["overflow"] == sent)
    assert 0 < steering.demand < sent / 2
    assert await ask(server.addresses[0]) == [EDGE]


async def test_a_backlog_of_slow_queries_leaves_turns_for_others(start, steering):
    server = await start()
    steering.pattern = iter(lambda: time.sleep(0.001) or True, None)
    send_burst(server.addresses[0], [QUERY.to_wire()] * 150)
    assert await most_answers_in_a_turn(steering, 150) <= 70


async def test_a_backlog_is_read_in_batches_beside_a_busy_loop(start, steering, monkeypatch):
    monkeypatch.setattr("agent.dns.udp._TURN_S", 10)
    server = await start()
    send_burst(server.addresses[0], [QUERY.to_wire()] * 150)
    assert await most_answers_in_a_turn(steering, 150) > 70


async def test_pipelined_queries_are_answered_in_order_after_a_half_close(start, connect, steering):
    reader, writer = await connect(await start())
    stream = b"".join(FRAMED[:2] + n.to_bytes(2) + FRAMED[4:] for n in range(100))
    writer.write(stream[:1])
    await asyncio.sleep(0.01)
    writer.write(stream[1:])
    writer.write_eof()
    assert await most_answers_in_a_turn(steering, 100) == 1
    assert [(await read_reply(reader)).id for _ in range(100)] == list(range(100))


async def test_waiting_connections_are_accepted_several_at_a_time(start, steering):
    server = await start()
    with contextlib.ExitStack() as stack:
        for _ in range(32):
            stack.enter_context(socket.create_connection(server.addresses[0])).sendall(FRAMED)
        assert await most_answers_in_a_turn(steering, 32) >= 4


async def test_dribbling_does_not_put_off_the_idle_limit(start, connect):
    server = await start(tcp_idle_s=0.2)
    reader, writer = await connect(server)
    writer.write(b"\x0f\xff")
    await until(lambda: server.counters.dropped["tcp_idle"] or writer.write(b"\x00"))
    assert await is_closed(reader)


async def test_a_client_that_never_reads_is_not_buffered_for(start, connect):
    server = await start(tcp_idle_s=0.3)
    _, writer = await connect(server)
    writer.write(
        dns.message.make_query("large.cdn.test", "TXT").to_wire(prepend_length=True) * 9000
    )
    await until(lambda: server.counters.dropped["tcp_idle"])
    assert server.counters.responses["NOERROR"] < 4500


async def test_at_the_connection_limit_the_longest_idle_makes_room(start, connect):
    server = await start(tcp_connections=2)
    busy, idle = await connect(server), await connect(server)
    for reader, writer in (idle, busy):
        writer.write(FRAMED)
        await read_reply(reader)
    assert await ask(server.addresses[0], dns.asyncquery.tcp) == [EDGE]
    assert await is_closed(idle[0])
    busy[1].write(FRAMED)
    assert values(await read_reply(busy[0])) == [EDGE]
    assert server.counters.dropped["tcp_evicted"] == 1


@pytest.mark.parametrize(
    ("sent", "reason"), [(b"\x00\x00", "not_a_query"), (b"GET / HTTP/1.1\r\n", "tcp_oversized")]
)
async def test_a_connection_that_does_not_speak_dns_is_closed(start, connect, sent, reason):
    server = await start()
    reader, writer = await connect(server)
    writer.write(sent)
    assert await is_closed(reader)
    assert server.counters.dropped[reason] == 1
