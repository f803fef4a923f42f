"""Which node answered (NSID and the CH names), and the name servers' own records."""

import dns.edns
import dns.rcode
import pytest

from tests.agent.dns.support import DUAL_STACK, EDGE, EDGE6, Offline, make_settings, values

NSID = [dns.edns.GenericOption(dns.edns.NSID, b"")]


@pytest.mark.parametrize("name", ["www.cdn.test", "nothing.cdn.test", "example.net"])
def test_nsid_is_given_only_when_asked_for(name):
    zone = Offline(name="ams-1")
    for options, given in [(NSID, [b"ams-1"]), ([], [])] * 2:
        assert [option.to_wire() for option in zone.ask(name, options=options).options] == given


@pytest.mark.parametrize("name", ["id.server", "HostName.Bind"])
def test_the_ch_names_give_the_nodes_name(name):
    zone = Offline(name="ams-1")
    for _ in range(2):
        assert values(zone.ask(name, "TXT", rdclass="CH")) == ['"ams-1"']
        assert zone.ask(name, "TXT").rcode() == dns.rcode.REFUSED
        assert zone.ask("version.bind", "TXT", rdclass="CH").rcode() == dns.rcode.REFUSED


def test_options_never_push_a_reply_past_the_senders_size():
    options = [*NSID, dns.edns.CookieOption(b"12345678", b"")]
    for size in range(380, 470, 3):
        records = [{"name": "text", "type": "TXT", "value": "t" * size}]
        zone = Offline(name="n" * 30, records=records)
        for asked in ([], options, []):
            reply = zone.ask("text.cdn.test", "TXT", payload=512, options=asked)
            assert len(reply.wire) <= 512
            assert len(reply.options) == len(asked)
            assert bool(reply.answer) == (size + 56 + 62 * bool(asked) <= 512)


def addresses(zone, server):
    replies = (zone.ask(f"{server}.cdn.test", qtype) for qtype in ("A", "AAAA"))
    return {value for reply in replies for value in values(reply)}


@pytest.mark.parametrize(
    ("listen", "published"),
    [
        (["127.0.0.1:53", "192.0.2.53:53"], {"192.0.2.53"}),
        (["[::1]:53", "10.0.0.1:53", "192.0.2.53:53", "[fe80::1]:53"], {"192.0.2.53"}),
        (["192.0.2.53:53", "[2001:db8::53]:53", "[fd00::1]:53"], {"192.0.2.53", "2001:db8::53"}),
        (["127.0.0.1:53", "10.0.0.1:53"], {"10.0.0.1"}),
        (["127.0.0.1:53"], {"127.0.0.1"}),
        (["0.0.0.0:53", "[::]:53"], {EDGE, EDGE6}),
        (["0.0.0.0:53", "[::1]:53"], {EDGE}),
        (["127.0.0.1:5353", "0.0.0.0:53"], {EDGE}),
        (["192.0.2.53:53", "[::]:53"], {"192.0.2.53", EDGE6}),
    ],
)
def test_a_name_server_is_published_where_resolvers_can_reach_it(listen, published):
    assert addresses(Offline(listen=listen, **DUAL_STACK), "ns1") == published


def test_several_name_servers_have_addresses_of_their_own():
    zone = Offline(
        listen=["192.0.2.53:53", "203.0.113.53:53", "[2001:db8::53]:53"],
        name_servers=["ns1", "ns2", "ns.example.net"],
        records=[
            {"name": "ns2", "type": "A", "value": "203.0.113.53"},
            {"name": "ns2", "type": "AAAA", "value": "2001:db8::53"},
        ],
    )
    assert addresses(zone, "ns1") == {"192.0.2.53"}
    reply = zone.ask("cdn.test", "NS")
    assert (len(values(reply)), len(reply.additional)) == (3, 3)


@pytest.mark.parametrize(
    ("name", "kind", "value", "served"),
    [
        ("_acme-challenge.probe", "TXT", "token", '"token"'),
        ("_acme-challenge.probe", "CNAME", "acme.example.net", "acme.example.net."),
        ("_0a1b2c.probe", "CNAME", "dcv.ca.example", "dcv.ca.example."),
        ("probe", "CAA", "0 issue ca.example", '0 issue "ca.example"'),
        ("probe", "TXT", "token", '"token"'),
    ],
)
def test_the_probes_name_can_get_a_certificate(name, kind, value, served):
    zone = Offline(records=[{"name": name, "type": kind, "value": value}])
    assert values(zone.ask(f"{name}.cdn.test", kind)) == [served]
    assert values(zone.ask("probe.cdn.test")) == [EDGE]


@pytest.mark.parametrize(("kind", "value"), [("A", "192.0.2.9"), ("CNAME", "www")])
def test_the_probes_address_cannot_be_changed(kind, value):
    with pytest.raises(ValueError, match="carries prices"):
        make_settings(records=[{"name": "probe", "type": kind, "value": value}])
