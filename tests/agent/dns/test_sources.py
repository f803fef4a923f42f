"""The control loop learns which resolver asked, also through a forwarder."""

import asyncio
import struct
from types import SimpleNamespace

import dns.edns
import dns.message
import pytest

from agent.dns.counters import DnsCounters
from agent.dns.proxy_protocol import proxy_header
from agent.dns.responder import Responder
from tests.agent.dns.support import EDGE, Offline, make_settings, values

QUERY = dns.message.make_query("www.cdn.test", "A", id=1).to_wire()
ECHO = dns.message.make_query("token.echo.cdn.test", "A").to_wire()
FORWARDER = "10.1.2.3"
SIGNATURE = bytes.fromhex("0d0a0d0a000d0a515549540a")
IPV4_BODY = bytes([203, 0, 113, 9, 192, 0, 2, 53, 4, 0, 0, 53])


def header(command, family, body):
    return SIGNATURE + struct.pack("!BBH", command, family, len(body)) + body


def test_steering_and_echoes_get_the_resolvers_address():
    zone = Offline()
    for packet in (QUERY, QUERY, ECHO, ECHO):
        zone.send(packet, "2001:db8:5::1")
    assert zone.steering.sources == ["2001:db8:5::1"] * 4


def test_a_steering_that_takes_no_address_is_still_served():
    echoes, edge, counters = [], iter([True, False, False]), DnsCounters()
    steering = SimpleNamespace(
        steer=lambda counted: next(edge), advertise=list, receive_echo=echoes.append
    )
    responder = Responder(make_settings(), steering, counters)
    for packet in (QUERY, QUERY, QUERY, ECHO):
        responder.respond(packet, FORWARDER, 0.0)
    assert (counters.answers, echoes) == ({"edge": 1, "datacenter": 2}, ["token"])


@pytest.mark.parametrize(
    ("sent", "source"),
    [
        (b"", FORWARDER),
        (proxy_header("203.0.113.9"), "203.0.113.9"),
        (proxy_header("2001:db8:5::1"), "2001:db8:5::1"),
        (proxy_header("::ffff:203.0.113.9"), "203.0.113.9"),
        (header(0x21, 0x12, IPV4_BODY + b"\xe0\x00\x02hi"), "203.0.113.9"),
        (header(0x20, 0, b""), FORWARDER),
        (header(0x21, 0, b""), FORWARDER),
    ],
)
def test_a_forwarder_may_name_the_resolver(sent, source):
    zone = Offline(proxy_protocol_from=["2001:db8::/32", "10.0.0.0/8"])
    for _ in range(2):
        assert values(dns.message.from_wire(zone.send(sent + QUERY, FORWARDER))) == [EDGE]
    assert zone.steering.sources == [source] * 2


@pytest.mark.parametrize(
    ("packet", "peer"),
    [
        (proxy_header("203.0.113.9") + QUERY, "11.1.2.3"),
        (SIGNATURE, FORWARDER),
        (proxy_header("203.0.113.9")[:-1], FORWARDER),
        (header(0x31, 0x12, IPV4_BODY) + QUERY, FORWARDER),
        (header(0x21, 0x22, IPV4_BODY) + QUERY, FORWARDER),
        (header(0x21, 0x12, IPV4_BODY + bytes(600)) + QUERY, FORWARDER),
    ],
)
def test_a_strangers_or_a_broken_header_is_dropped(packet, peer):
    zone = Offline(proxy_protocol_from="10.0.0.0/8")
    assert zone.send(packet, peer) is None
    assert (zone.counters.dropped["proxy_header"], zone.steering.sources) == (1, [])


async def exchange(server, opening, queries):
    reader, writer = await asyncio.open_connection(*server.addresses[0])
    writer.write(opening + b"".join(len(query).to_bytes(2) + query for query in queries))
    writer.write_eof()
    try:
        return await reader.read()
    except ConnectionError:
        return b""
    finally:
        writer.close()


async def test_one_header_holds_for_a_whole_connection(start, steering):
    opening = proxy_header("203.0.113.9", tcp=True)
    assert await exchange(await start(proxy_protocol_from="127.0.0.1"), opening, [QUERY, ECHO])
    assert steering.sources == ["203.0.113.9"] * 2
    unaware = await start()
    assert not await exchange(unaware, opening, [QUERY])
    assert unaware.counters.dropped["proxy_header"] == 1


async def test_a_query_whose_size_reads_like_a_header_is_answered(start, steering):
    size = int.from_bytes(SIGNATURE[:2])
    padding = [dns.edns.GenericOption(12, bytes(size - len(QUERY) - 15))]
    query = dns.message.make_query("www.cdn.test", "A", options=padding).to_wire(max_size=size)
    assert len(query) == size
    await exchange(await start(proxy_protocol_from="127.0.0.1"), b"", [query, QUERY])
    assert steering.sources == ["127.0.0.1"] * 2
