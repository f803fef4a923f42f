import asyncio
import socket

import dns.asyncquery
import dns.edns
import dns.flags
import dns.message
import pytest

from tests.agent.dns.resolvers import farm, resolve, running
from tests.agent.dns.support import DUAL_STACK, EDGE, Offline, values

COOKIE = [dns.edns.CookieOption(b"12345678", b"")]
NSID = [dns.edns.GenericOption(dns.edns.NSID, b"")]


def wire(name, qtype="A", **options):
    return dns.message.make_query(name, qtype, **options).to_wire()


WWW = wire("www.cdn.test")


def flood(zone, packet, count, rate=10_000, prefix="203.0.113.", **options):
    return [zone.send(packet, f"{prefix}{n % 200}", n / rate, **options) for n in range(count)]


@pytest.mark.parametrize("prefix", ["203.0.113.", "2001:db8:7:5::"])
@pytest.mark.parametrize(
    ("packet", "rate"),
    [
        (WWW, 5000),
        (wire("nothing.cdn.test"), 2000),
        (wire("medium.cdn.test", "TXT", payload=1232), 100),
        (wire("cdn.test", "NS", options=COOKIE + NSID), 2000),
    ],
    ids=["steered", "missing", "large", "options"],
)
def test_a_flood_gets_back_less_than_it_sends(packet, rate, prefix):
    replies = flood(Offline(name="n" * 63), packet, 6000, rate, prefix)
    assert sum(len(reply or b"") for reply in replies) <= 6000 * len(packet)


def test_a_limited_prefix_is_sent_to_tcp_is_no_demand_and_recovers():
    zone = Offline(rate_limit_qps=10)
    last = [reply for reply in flood(zone, WWW, 100)[-10:] if reply]
    assert [dns.message.from_wire(reply).flags & dns.flags.TC for reply in last] == [
        dns.flags.TC
    ] * 5
    assert zone.steering.demand == 11
    assert zone.counters.dropped["rate_limited"] + zone.counters.dropped["rate_truncated"] == 89
    for options in ({"tcp": True}, {"source": "203.0.114.1"}, {"now": 2.1}):
        asked = {"source": "203.0.113.1", "now": 0.01} | options
        assert values(zone.ask("www.cdn.test", **asked)) == [EDGE]


def test_a_cookie_of_ours_passes_while_its_prefix_is_limited():
    zone = Offline(rate_limit_qps=10)
    replies = flood(zone, wire("www.cdn.test", options=COOKIE), 200)
    truncated = dns.message.from_wire(replies[-1] or replies[-2])
    source = f"203.0.113.{199 if replies[-1] else 198}"
    assert not truncated.answer
    for _ in range(50):
        reply = zone.ask("www.cdn.test", source=source, now=0.02, options=truncated.options)
        assert values(reply) == [EDGE]


@pytest.mark.parametrize(
    ("changes", "prefix"), [({}, "127.0.0."), ({"rate_limit_exempt": "10.0.0.0/8"}, "10.1.1.")]
)
def test_exempt_prefixes_are_never_limited(changes, prefix):
    zone = Offline(rate_limit_qps=10, **changes)
    flood(zone, WWW, 100, prefix=prefix)
    assert zone.steering.demand == 100


def test_a_large_resolver_stays_under_half_the_default_limit():
    """Each second: 50 echoes and 25 steered names, each as A, AAAA and HTTPS."""
    zone = Offline(rate_limit_qps=500, **DUAL_STACK)
    names = [f"{'t' * 63}.echo.cdn.test"] * 2 + ["www.cdn.test"]
    packets = [wire(n, t, use_edns=0) for n in names for t in ("A", "AAAA", "HTTPS")]
    for n in range(225 * 5):
        assert not zone.send(packets[n % 9], now=n // 225)[2] & dns.flags.TC >> 8


def test_both_paths_limit_alike():
    fast, general = (Offline(name="ams", rate_limit_qps=5) for _ in range(2))
    packets = [WWW, wire("wWw.cdn.test", options=COOKIE + NSID), wire("no.cdn.test", payload=1232)]
    for n in range(60):
        arguments = packets[n % 3], "203.0.113.1", n / 100, False
        assert fast.responder.respond(*arguments) == general.responder.respond_in_full(*arguments)
    assert fast.counters == general.counters
    assert fast.counters.dropped["rate_truncated"] > 20


async def send_flood(server, source, packet, seconds):
    """5,000 queries a second. Returns the bytes sent and received."""
    sent = received = 0
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind((source, 0))
        sock.connect(server)
        for _ in range(100 * seconds):
            sent += sum(sock.send(packet) for _ in range(50))
            await asyncio.sleep(0.01)
            try:
                while True:
                    received += len(sock.recv(2048, socket.MSG_DONTWAIT))
            except BlockingIOError:
                pass
    return sent, received


@pytest.mark.system
@pytest.mark.parametrize("resolver_host", ["127.0.2.1", "127.0.1.2"], ids=["apart", "victim"])
@pytest.mark.asyncio(loop_factories=["uvloop"])
async def test_unbound_loses_no_lookup_beside_a_flood(start, tmp_path, resolver_host):
    server = await start(rate_limit_exempt=[], ttl_s=0)
    large = wire("medium.cdn.test", "TXT", payload=1232)
    async with running("Unbound", tmp_path, server.addresses[0], resolver_host) as resolver:
        flooding = asyncio.create_task(send_flood(server.addresses[0], "127.0.1.1", large, 3))
        lookups = 0
        while not flooding.done():
            assert values(await resolve(resolver, "www.cdn.test")) == [EDGE]
            lookups += 1
            await asyncio.sleep(0.01)
        sent, received = await flooding
    print(f"{received} bytes of replies to {sent} of queries, beside {lookups} lookups")
    assert 0 < received < sent
    assert lookups > (20 if resolver_host == "127.0.2.1" else 1)


@pytest.mark.system
@pytest.mark.asyncio(loop_factories=["uvloop"])
async def test_behind_dnsdist_the_client_is_the_source(start, steering, tmp_path):
    server = (await start(proxy_protocol_from="127.0.0.1")).addresses[0]
    backend = farm([server], ", useProxyProtocol=true")
    async with running("dnsdist", tmp_path, extra=backend) as (host, port):
        query = dns.message.make_query("www.cdn.test", "A")
        for send in (dns.asyncquery.udp, dns.asyncquery.tcp):
            assert values(await send(query, host, 10, port, "127.0.7.7")) == [EDGE]
    assert steering.sources == ["127.0.7.7"] * 2
