"""The anycast DNS address: a query from region i goes to node i, unchanged but for its id.

A web user's resolver puts a PROXY protocol header before its query, to give its own address. That
goes on to the node too.
"""

import asyncio
import contextlib
import socket
from itertools import count
from typing import Any

from agent.dns.proxy_protocol import SIGNATURE, MalformedHeader, header_size
from agent.dns.server import bind_pair
from agent.inputs.schema import HostPort
from anycast_emulator.network.addressing import region_of_query
from anycast_emulator.network.datagrams import Datagrams
from anycast_emulator.network.router import Router
from anycast_emulator.network.sites import Sites

_IDS = 2**16
_TCP_TIMEOUT_S = 10.0
_MOST_TCP_CLIENTS = 256


class DnsRelay:
    def __init__(self, router: Router, sites: Sites) -> None:
        self._router = router
        self._sites = sites
        self._ids = count()
        self._waiting: dict[bytes, tuple[bytes, Any]] = {}  # ids wrap, which bounds it
        self._tcp_clients: set[asyncio.StreamWriter] = set()

    async def start(self, listen: HostPort, stack: contextlib.AsyncExitStack) -> HostPort:
        with contextlib.ExitStack() as on_failure:
            udp, tcp = bind_pair(listen, on_failure)
            on_failure.pop_all()
        self._clients = Datagrams(udp, self._on_query)
        stack.callback(self._clients.close)
        upstream = socket.socket(type=socket.SOCK_DGRAM)
        self._nodes = Datagrams(upstream, self._on_reply)
        stack.callback(self._nodes.close)
        upstream.bind((listen.host, 0))
        stack.callback((await asyncio.start_server(self._serve_tcp, sock=tcp)).close)
        return HostPort(*udp.getsockname())

    def _node_for(self, query: bytes) -> HostPort | None:
        region = region_of_query(query)
        if region is None or region >= len(self._router.world.names):
            region = self._router.any_region()
        node = self._router.dns_node(region)
        return None if node is None else self._sites.dns(node)

    def _on_query(self, query: bytes, client: Any) -> None:
        try:
            at = header_size(query) if query.startswith(SIGNATURE) else 0
        except MalformedHeader:
            return
        if node := self._node_for(query):
            our_id = (next(self._ids) % _IDS).to_bytes(2)
            self._waiting[our_id] = (query[at : at + 2], client)
            self._nodes.send(query[:at] + our_id + query[at + 2 :], node)

    def _on_reply(self, reply: bytes, _node: Any) -> None:
        if waiting := self._waiting.pop(reply[:2], None):
            their_id, client = waiting
            self._clients.send(their_id + reply[2:], client)

    async def _serve_tcp(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._tcp_clients.add(writer)
        try:
            while len(self._tcp_clients) <= _MOST_TCP_CLIENTS:
                async with asyncio.timeout(_TCP_TIMEOUT_S):
                    query = await _read_framed(reader)
                    if not (node := self._node_for(query)):
                        break
                    writer.write(await _ask_over_tcp(node, query))
                    await writer.drain()
        except (OSError, EOFError):
            pass
        finally:
            self._tcp_clients.discard(writer)
            writer.close()


async def _read_framed(reader: asyncio.StreamReader) -> bytes:
    length = await reader.readexactly(2)
    return length + await reader.readexactly(int.from_bytes(length))


async def _ask_over_tcp(node: HostPort, query: bytes) -> bytes:
    reader, writer = await asyncio.open_connection(*node)
    with contextlib.closing(writer):
        writer.write(query)
        return await _read_framed(reader)
