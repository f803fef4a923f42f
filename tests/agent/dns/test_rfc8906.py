"""The probes of RFC 8906, section 8, sent by dnspython and by dig, over UDP and TCP."""

import asyncio
import re
import shutil
from dataclasses import dataclass, field

import dns.asyncquery
import dns.edns
import dns.flags
import dns.message
import dns.rcode
import pytest

from tests.agent.dns.support import ZONE

OPTION_100 = [dns.edns.GenericOption(100, b"")]
DEFINED_OPTIONS = [
    dns.edns.GenericOption(dns.edns.NSID, b""),
    dns.edns.ECSOption("0.0.0.0", 0),
    dns.edns.GenericOption(9, b""),
    dns.edns.CookieOption(b"12345678", b""),
]


@dataclass(frozen=True)
class Probe:
    dig: str
    query: dict = field(default_factory=dict)
    qtype: str = "SOA"
    rcode: str = "NOERROR"
    flags: str = "QR AA"
    answers: int = 1
    edns_flags: str = ""


def version_1(dig, edns_flags="", **query):
    expected = {"rcode": "BADVERS", "flags": "QR", "answers": 0, "edns_flags": edns_flags}
    return Probe(f"+edns=1 +noednsneg {dig}", {"use_edns": 1, **query}, **expected)


PROBES = {
    "8.1.1 zone": Probe("+noedns"),
    "8.1.2 unknown type": Probe("+noedns", qtype="TYPE1000", answers=0),
    "8.1.3.1 CD": Probe("+noedns +cd", {"flags": dns.flags.CD}, flags="QR AA CD"),
    "8.1.3.2 AD": Probe("+noedns +ad", {"flags": dns.flags.AD}),
    "8.1.3.3 reserved bit": Probe("+noedns +zflag", {"flags": 0x40}),
    "8.1.3.4 RD": Probe("+noedns +rec", {"flags": dns.flags.RD}, flags="QR AA RD"),
    "8.1.4 unknown opcode": Probe(
        "+noedns +opcode=15 +header-only", {"flags": 15 << 11}, "SOA", "NOTIMP", "QR", 0
    ),
    "8.2.1 EDNS": Probe("+edns=0", {"use_edns": 0}),
    "8.2.2 version": version_1(""),
    "8.2.3 option": Probe("+ednsopt=100", {"options": OPTION_100}),
    "8.2.4 flag": Probe("+ednsflags=0x40", {"ednsflags": 0x40}),
    "8.2.5 version and flag": version_1("+ednsflags=0x40", ednsflags=0x40),
    "8.2.6 version and option": version_1("+ednsopt=100", options=OPTION_100),
    "8.2.7 small buffer": Probe(
        "+dnssec +bufsize=512 +ignore",
        {"want_dnssec": True, "payload": 512},
        qtype="DNSKEY",
        answers=0,
        edns_flags="DO",
    ),
    "8.2.8 DO": Probe("+dnssec", {"want_dnssec": True}, edns_flags="DO"),
    "8.2.9 version and DO": version_1("+dnssec", "DO", want_dnssec=True),
    "8.2.10 defined options": Probe(
        "+cookie +nsid +expire +subnet=0.0.0.0/0", {"options": DEFINED_OPTIONS}
    ),
}


@pytest.mark.parametrize("send", [dns.asyncquery.udp, dns.asyncquery.tcp])
async def test_dnspython(start, send):
    host, port = (await start()).addresses[0]
    for title, probe in PROBES.items():
        query = dns.message.make_query(ZONE["zone"], probe.qtype, **{"flags": 0} | probe.query)
        if "+header-only" in probe.dig:
            query.question = []
        reply = await send(query, host, timeout=10, port=port)
        assert dns.rcode.to_text(reply.rcode()) == probe.rcode, title
        assert reply.flags & ~0xF == dns.flags.from_text(probe.flags) | query.flags & 0x7800, title
        assert len(reply.answer) == probe.answers, title
        assert reply.edns == min(query.edns, 0), title
        assert reply.ednsflags & 0xFFFF == dns.flags.edns_from_text(probe.edns_flags), title
        echoed = {dns.edns.COOKIE} if "+cookie" in probe.dig else set()
        assert {option.otype for option in reply.options} == echoed, title


@pytest.mark.system
@pytest.mark.skipif(not shutil.which("dig"), reason="dig is not installed")
@pytest.mark.parametrize("transport", ["+notcp", "+tcp"])
async def test_dig(start, transport):
    host, port = (await start()).addresses[0]
    for title, probe in PROBES.items():
        plain = f"-r @{host} -p {port} {transport} +norec +noad +nocookie"
        arguments = f"{plain} {probe.dig} -t {probe.qtype} -q {ZONE['zone']}".split()
        dig = await asyncio.create_subprocess_exec("dig", *arguments, stdout=-1)
        output = (await dig.communicate())[0].decode()
        assert f"status: {probe.rcode}," in output, title
        assert f";; flags: {probe.flags.lower()}; QUERY" in output, title
        assert f"ANSWER: {probe.answers}," in output, title
        edns = re.findall(r"EDNS: version: 0, flags: ?(\w*); udp", output)
        assert edns == ([] if "+noedns " in f"{probe.dig} " else [probe.edns_flags.lower()]), title
        assert not re.search("MBZ|OPT=100|malformed|extra bytes", output), title
