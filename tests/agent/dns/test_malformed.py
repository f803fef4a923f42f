import struct

import dns.message
import dns.rcode
import pytest

from tests.agent.dns.support import EDGE, Offline, values

QUESTION = b"\x03www\x03cdn\x04test\x00\x00\x01\x00\x01"
A_IN = QUESTION[-4:]


def header(questions=1, answers=0, additional=0, flags=0):
    return struct.pack("!6H", 77, flags, questions, answers, 0, additional)


def opt(options=b"", owner=b"\x00"):
    return owner + struct.pack("!HHIH", 41, 1232, 0, len(options)) + options


def pointer_chain(links):
    return b"".join(struct.pack("!H", 0xC000 + 12 + 2 * link) + A_IN for link in range(links))


MALFORMED = {
    "no question": header(0),
    "a missing question": header(),
    "two questions": header(2) + QUESTION * 2,
    "a cut name": header() + QUESTION[:6],
    "a cut type": header() + QUESTION[:-1],
    "trailing bytes": header() + QUESTION + b"x",
    "a pointer to itself": header() + b"\xc0\x0c" + A_IN,
    "a pointer to the header": header() + b"\x03www\xc0\x00" + A_IN,
    "a chain of pointers": header(600) + pointer_chain(600),
    "a label of 64 bytes": header() + b"\x40" + b"a" * 64 + b"\x00" + A_IN,
    "a name of 256 bytes": header() + b"\x01a" * 126 + b"\x02aa\x00" + A_IN,
    "a missing OPT": header(additional=1) + QUESTION,
    "two OPTs": header(additional=2) + QUESTION + opt() * 2,
    "an OPT as an answer": header(answers=1) + QUESTION + opt(),
    "an OPT with an owner": header(additional=1) + QUESTION + opt(owner=b"\xc0\x0c"),
    "a cut OPT": header(additional=1) + QUESTION + opt()[:-1],
    "a cut option": header(additional=1) + QUESTION + opt(b"\x00\x0a\x00\x08abc"),
    "half an option's header": header(additional=1) + QUESTION + opt(b"\x00\x0a"),
    "bytes after an OPT": header(additional=1) + QUESTION + opt() + bytes(4),
    "65,535 records": header(answers=65535) + QUESTION,
    "too many bytes": header(additional=1) + QUESTION + opt(bytes(5000)),
}


@pytest.mark.parametrize("fault", MALFORMED)
def test_a_malformed_query_gets_formerr_and_is_no_demand(fault):
    zone = Offline()
    for sound in (header() + QUESTION, header(additional=1) + QUESTION + opt()):
        zone.send(sound)  # so that the fast path has its look too
    packet = zone.send(MALFORMED[fault])
    reply = dns.message.from_wire(packet)
    assert (reply.id, reply.rcode(), reply.answer) == (77, dns.rcode.FORMERR, [])
    assert len(packet) <= len(MALFORMED[fault])
    assert zone.steering.demand == 2


@pytest.mark.parametrize("packet", [b"", header()[:11], header(flags=0x8000) + QUESTION])
def test_scraps_and_responses_get_no_reply(packet):
    zone = Offline()
    assert zone.send(packet) is None
    assert zone.counters.dropped["not_a_query"] == 1


def test_a_name_of_255_bytes_is_sound():
    reply = Offline().send(header() + b"\x01a" * 127 + b"\x00" + A_IN)
    assert dns.message.from_wire(reply).rcode() == dns.rcode.REFUSED


def test_a_looping_pointer_in_an_unread_record_is_not_followed():
    record = struct.pack("!HHHIH", 0xC000 + 12 + len(QUESTION), 16, 1, 0, 0)
    reply = Offline().send(header(additional=1) + QUESTION + record)
    assert values(dns.message.from_wire(reply)) == [EDGE]


def test_a_fault_of_ours_is_servfail_and_is_logged_once(caplog):
    zone = Offline(pattern=[True])
    zone.steering.pattern = iter([True])
    rcodes = [zone.ask("www.cdn.test").rcode() for _ in range(3)]
    assert rcodes == [dns.rcode.NOERROR, dns.rcode.SERVFAIL, dns.rcode.SERVFAIL]
    assert (len(caplog.records), zone.counters.responses["SERVFAIL"]) == (1, 2)
