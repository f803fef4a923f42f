"""The fast path gives the general path's bytes and counts, and dnspython can read them."""

import struct
from unittest import mock

import dns.edns
import dns.message
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.agent.dns.support import DUAL_STACK, EDGE, Offline

NAMES = ["www", "img.static", "static", "alias", "medium", "probe", "_fastcontrol", "t.echo", "not"]
PATTERN = (True, False, True, True, False)
ZONES = [{}, DUAL_STACK, {"edge_addresses": [EDGE, "192.0.2.3"]}]

shapes = st.tuples(
    st.sampled_from(NAMES[:2] * 4 + NAMES),
    st.sampled_from([1, 1, 1, 28, 28, 16, 65, 255]),
    st.sampled_from([0, 0, 0x0100, 0x0130, 0x1000]),
    st.sampled_from([None, (512, 0), (4096, 0x8000), (1232, 0x10000)]),
)
options = st.lists(
    st.tuples(st.sampled_from([8, 10, 12, 65001]), st.binary(max_size=8)), max_size=2
)
damage = st.none() | st.tuples(st.integers(0, 70), st.integers(0, 2), st.binary(max_size=2))


@st.composite
def packets(draw):
    """Queries of a few shapes, so that shapes repeat; some have a few bytes changed."""
    pool = draw(st.lists(shapes, min_size=1, max_size=3))
    drawn = []
    for _ in range(8):
        name, qtype, flags, edns = draw(st.sampled_from(pool))
        bits = draw(st.integers(0, 2**24))
        text = "".join(c.upper() if bits >> n & 1 else c for n, c in enumerate(f"{name}.cdn.test"))
        packet = struct.pack("!6H", bits % 65536, flags, 1, 0, 0, bool(edns))
        packet += b"".join(bytes([len(label)]) + label for label in text.encode().split(b"."))
        packet += struct.pack("!xHH", qtype, 1)
        if edns:
            data = b"".join(struct.pack("!HH", n, len(body)) + body for n, body in draw(options))
            packet += struct.pack("!xHHIH", 41, *edns, len(data)) + data
        if harm := draw(damage):
            start, removed, inserted = harm
            packet = packet[:start] + inserted + packet[start + removed :]
        drawn.append(packet)
    return drawn


def assert_paths_agree(changes, queries):
    fast, general = Offline(PATTERN, **changes), Offline(PATTERN, **changes)
    for packet in queries:
        reply = fast.send(packet)
        assert reply == general.responder.respond_in_full(packet, "198.51.100.1", 0.0, tcp=False)
        if reply and not reply[2] & 0x78:
            assert dns.message.from_wire(reply).id == int.from_bytes(packet[:2])
    assert fast.counters == general.counters
    assert fast.counters.responses["SERVFAIL"] == 0
    assert fast.steering.demand == general.steering.demand
    assert fast.steering.echoes == general.steering.echoes


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(st.sampled_from(ZONES), packets())
def test_the_paths_agree_on_any_sequence_of_queries(changes, queries):
    assert_paths_agree(changes, queries * 2)


def test_the_paths_agree_on_made_up_names_as_long_as_real_ones():
    made_up = ["hostmaster", "abcdefghij", "???", "abc", r"a\000c", "www", "ns1", "a.b", "x.www"]
    names = [*made_up, "abc.static", "img.static", "abcd", "echo", "x.echo", "x.hostmaster"]
    queries = [dns.message.make_query(f"{name}.cdn.test", "A").to_wire() for name in names]
    assert_paths_agree({}, queries * 2)
    assert_paths_agree({}, queries[::-1] * 2)


@pytest.mark.parametrize("qtype", ["A", "HTTPS"])
@pytest.mark.parametrize("options", [None, [dns.edns.CookieOption(b"12345678", b"")]])
def test_the_paths_agree_on_every_neighbour_of_a_known_query(qtype, options):
    known = dns.message.make_query("www.cdn.test", qtype, options=options, id=1).to_wire()
    bits = 8 * len(known)
    flipped = [(int.from_bytes(known) ^ 1 << bit).to_bytes(len(known)) for bit in range(bits)]
    cut = [known[:size] for size in range(len(known))]
    assert_paths_agree({}, [known, *flipped, *cut, known + bytes(1)])


@pytest.mark.parametrize("qtype", ["A", "AAAA", "HTTPS"])
@pytest.mark.parametrize(("first", "second"), [("www", "wWw"), ("made", "upup")])
def test_what_resolvers_send_takes_the_fast_path(first, second, qtype):
    zone = Offline()
    zone.ask(f"{first}.cdn.test", qtype, want_dnssec=True)
    options = [dns.edns.CookieOption(b"12345678", b""), dns.edns.ECSOption("198.18.0.7", 32)]
    with mock.patch.object(zone.responder, "respond_in_full") as general:
        zone.ask(f"{second}.cDn.TEst", qtype, want_dnssec=True, options=options)
    general.assert_not_called()


def test_templates_are_bounded(monkeypatch):
    monkeypatch.setattr("agent.dns.fast_path._MOST_TEMPLATES", 10)
    zone = Offline()
    for payload in range(512, 530):
        zone.ask("www.cdn.test", payload=payload)
    with mock.patch.object(zone.responder, "respond_in_full", return_value=None) as general:
        for payload in range(512, 530):
            zone.send(dns.message.make_query("www.cdn.test", "A", payload=payload).to_wire())
    assert general.call_count >= 8
