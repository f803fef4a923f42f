"""The users' DNS client."""

import asyncio
import functools
import socket
from dataclasses import dataclass
from itertools import count
from typing import Any, Self

from dnslib import EDNS0, QTYPE, DNSError, DNSRecord, EDNSOption

from agent.dns.proxy_protocol import proxy_header
from agent.inputs.schema import HostPort
from anycast_emulator.network.addressing import region_subnet
from anycast_emulator.network.datagrams import Datagrams
from anycast_emulator.network.deadlines import Deadlines

_RETRY_AFTER_S = (1.0, 2.0)
_IDS = 2**16
_CLIENT_SUBNET = 8


@dataclass(frozen=True, slots=True)
class Answer:
    """The addresses or the TXT strings; none for an error or an empty answer."""

    values: tuple[str, ...] = ()
    ttl_s: int = 0


class Resolver:
    """Asks over UDP, and names the region in each query. It does not cache.

    There is one server for all regions, or one for each.
    """

    def __init__(self, server: HostPort, *others: HostPort) -> None:
        self._servers = (server, *others)
        self._ids = count()
        self._waiting: dict[bytes, asyncio.Future[bytes]] = {}
        self._deadlines = Deadlines()

    async def __aenter__(self) -> Self:
        self._addresses = []
        for server in self._servers:
            found = await asyncio.get_running_loop().getaddrinfo(
                *server, family=socket.AF_INET, type=socket.SOCK_DGRAM
            )
            self._addresses.append(found[0][4])
        with socket.socket(type=socket.SOCK_DGRAM) as trial:
            trial.connect(self._addresses[0])  # to listen only on the address that leads there
            sock = socket.socket(type=socket.SOCK_DGRAM)
            sock.bind((trial.getsockname()[0], 0))
        self._datagrams = Datagrams(sock, self._on_reply)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._datagrams.close()

    async def ask(self, region: int, name: str, kind: str = "A", source: str = "") -> Answer:
        """Raises TimeoutError if a second try gets no reply either.

        `source` is the address that the query is to come from, as the node sees it.
        """
        server = region % len(self._servers)
        header, query = proxy_header(source) if source else b"", _query(region, name, kind)
        for patience_s in _RETRY_AFTER_S:
            query_id = (next(self._ids) % _IDS).to_bytes(2)
            waiter = self._waiting[query_id] = self._deadlines.future(patience_s)
            self._datagrams.send(header + query_id + query, self._addresses[server])
            try:
                return _answer(await waiter)
            except TimeoutError:
                continue
            finally:
                self._waiting.pop(query_id, None)
        raise TimeoutError(f"no DNS reply from {self._servers[server]}")

    def _on_reply(self, reply: bytes, sender: Any) -> None:
        waiter = self._waiting.get(reply[:2])
        if waiter and sender in self._addresses and not waiter.done():
            waiter.set_result(reply[2:])


# But for their ids, nearly all messages are the same few, and dnslib is slow to pack and parse.
@functools.lru_cache(maxsize=4096)
def _query(region: int, name: str, kind: str) -> bytes:
    query = DNSRecord.question(name, kind)
    subnet = EDNSOption(_CLIENT_SUBNET, bytes([0, 1, 32, 0]) + region_subnet(region).packed)
    query.add_ar(EDNS0(udp_len=1232, opts=[subnet]))
    return bytes(query.pack()[2:])


@functools.lru_cache(maxsize=4096)
def _answer(reply: bytes) -> Answer:
    try:
        records = DNSRecord.parse(b"\0\0" + reply).rr
    except (DNSError, ValueError, RecursionError):
        return Answer()
    values: list[str] = []
    for record in records:
        if record.rtype == QTYPE.TXT:
            values += (text.decode("ascii", "replace") for text in record.rdata.data)
        elif record.rtype == QTYPE.A:
            values.append(str(record.rdata))
    return Answer(tuple(values), min((record.ttl for record in records), default=0))
