"""One question to one server."""

import asyncio
import contextlib
from collections.abc import Iterable
from ipaddress import ip_address

import asyncio_dgram
from dnslib import EDNS0, QTYPE, RCODE, RR, DNSError, DNSLabelError, DNSRecord, EDNSOption

from agent.doctor.findings import reason
from agent.inputs.schema import HostPort

TIMEOUT_S = 2.0
_UDP_TRIES = 3
_NSID = 3


class NoAnswer(Exception):
    pass


async def ask(
    server: HostPort, name: str, qtype: str, *, tcp: bool = False, recurse: bool = False
) -> DNSRecord:
    query = DNSRecord.question(name, qtype)
    query.header.rd = recurse
    query.add_ar(EDNS0(udp_len=1232, opts=[EDNSOption(_NSID, b"")]))
    try:
        reply = DNSRecord.parse(await (_by_tcp if tcp else _by_udp)(server, bytes(query.pack())))
    except (OSError, asyncio_dgram.TransportClosed) as error:
        raise NoAnswer(reason(error)) from None
    except (DNSError, DNSLabelError, EOFError, RecursionError, ValueError):
        raise NoAnswer("the reply is not DNS") from None
    if reply.header.id != query.header.id or not reply.header.qr:
        raise NoAnswer("the reply is not to our query")
    return reply


def rcode_of(reply: DNSRecord) -> str:
    return str(RCODE.get(reply.header.rcode))


def node_of(reply: DNSRecord) -> str:
    """The name that the server gave as its NSID, if any."""
    options = (option for rr in reply.ar if rr.rtype == QTYPE.OPT for option in rr.rdata)
    return next((bytes(o.data).decode(errors="replace") for o in options if o.code == _NSID), "")


def plain_name(label: object) -> str:
    return str(label).lower().removesuffix(".")


def owned(records: Iterable[RR], owner: str, *types: str) -> list[RR]:
    wanted = [getattr(QTYPE, each) for each in types]
    return [rr for rr in records if rr.rtype in wanted and plain_name(rr.rname) == owner]


def addresses_in(records: Iterable[RR], owner: str) -> set[str]:
    found = owned(records, owner, "A", "AAAA")
    return {str(ip_address(bytes(rr.rdata.data))) for rr in found if rr.rdata}


async def _by_udp(server: HostPort, packet: bytes) -> bytes:
    with contextlib.closing(await asyncio_dgram.connect(tuple(server))) as stream:
        for _ in range(_UDP_TRIES):
            await stream.send(packet)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(TIMEOUT_S):
                    return bytes((await stream.recv())[0])
    raise TimeoutError


async def _by_tcp(server: HostPort, packet: bytes) -> bytes:
    async with asyncio.timeout(_UDP_TRIES * TIMEOUT_S):
        reader, writer = await asyncio.open_connection(*server)
        with contextlib.closing(writer):
            writer.write(len(packet).to_bytes(2) + packet)
            return await reader.readexactly(int.from_bytes(await reader.readexactly(2)))
