"""DNS over UDP.

The kernel's receive buffer is the only queue. Each turn of the event loop empties it for about
two milliseconds, so under a flood the kernel drops queries and everything else still runs.

Queries are read, answered and sent in batches: a system call between two answers would push the
interpreter out of the processor's caches.
"""

import asyncio
import contextlib
import socket
import struct
import sys
import time
from abc import ABC, abstractmethod
from typing import Any

import asyncio_dgram

from agent.dns.counters import DnsCounters
from agent.dns.message import LARGEST_QUERY_BYTES
from agent.dns.proxy_protocol import LARGEST_HEADER_BYTES
from agent.dns.responder import Responder
from agent.runtime.datagrams import read_waiting

_TURN_S = 0.002
_BATCH = 32
_ANCILLARY_BYTES = 64
_RECEIVE_BUFFER_BYTES = 512 * 1024
_READ_BYTES = LARGEST_HEADER_BYTES + LARGEST_QUERY_BYTES + 1  # to tell that a query is too large

# Python's socket module lacks these on some versions and systems.
_LINUX = sys.platform == "linux"
_IP_PKTINFO = 8 if _LINUX else 26
_IPV6_RECVPKTINFO = 49 if _LINUX else 61
_SO_MEMINFO = 55
_MEMINFO_DROPS = struct.Struct("32xI")


class UdpListener(ABC):
    def __init__(self, sock: socket.socket, responder: Responder, counters: DnsCounters) -> None:
        self._socket = sock
        self._respond = responder.respond
        self._dropped = counters.dropped
        self._overflow_seen = 0
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)

    @property
    def serving(self) -> bool:
        return self._socket.fileno() >= 0

    @abstractmethod
    async def open(self) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    def _receive(self) -> list[Any]:
        """A batch of the datagrams that wait."""

    @abstractmethod
    def _answer(self, batch: list[Any], now: float) -> None: ...

    def _drain(self) -> None:
        now = time.monotonic()
        deadline, answered = now + _TURN_S, 0
        while now < deadline:
            batch = self._receive()
            if len(batch) < _BATCH:
                deadline = now
            if batch:
                self._answer(batch, time.time())
                answered, now = answered + len(batch), time.monotonic()
        if _LINUX and answered > 1:  # an overflow leaves a backlog
            self._count_overflow()

    def _count_overflow(self) -> None:
        with contextlib.suppress(OSError, struct.error):  # not every sandbox has this option
            report = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
            (total,) = _MEMINFO_DROPS.unpack(report)
            self._dropped["overflow"] += (total - self._overflow_seen) % 2**32
            self._overflow_seen = total


class AddressListener(UdpListener):
    """Listens on one address. asyncio-dgram delivers queries; a backlog is read in a batch."""

    _drain_due = False

    @property
    def serving(self) -> bool:
        return not self._task.done()

    async def open(self) -> None:
        self._stream = await asyncio_dgram.from_socket(self._socket)
        self._task = asyncio.create_task(self._serve())

    async def close(self) -> None:
        self._stream.close()
        await self._task

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            # recv() does not yield while it has datagrams, so its unbounded queue never holds
            # more than the few that the loop reads in one turn.
            try:
                datagram = await self._stream.recv()
            except asyncio_dgram.TransportClosed:
                return
            except OSError:  # the news that an earlier reply did not arrive
                continue
            self._answer([datagram], time.time())
            if not self._drain_due:
                self._drain_due = True
                loop.call_soon(self._drain)

    def _drain(self) -> None:
        self._drain_due = False
        super()._drain()

    def _receive(self) -> list[Any]:
        return read_waiting(self._socket.recvfrom, _BATCH, _READ_BYTES)

    def _answer(self, batch: list[Any], now: float) -> None:
        respond, send = self._respond, self._socket.sendto  # the stream's send() would queue
        for reply, peer in [(respond(packet, peer[0], now), peer) for packet, peer in batch]:
            try:
                if reply:
                    send(reply, peer)
            except OSError:
                self._dropped["send_failed"] += 1


class WildcardListener(UdpListener):
    """Listens on every address, and replies from the one that was asked.

    That takes ancillary data, which asyncio's datagram transports do not carry.
    """

    async def open(self) -> None:
        if self._socket.family == socket.AF_INET:
            self._socket.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
        else:
            self._socket.setsockopt(socket.IPPROTO_IPV6, _IPV6_RECVPKTINFO, 1)
        asyncio.get_running_loop().add_reader(self._socket.fileno(), self._drain)

    async def close(self) -> None:
        asyncio.get_running_loop().remove_reader(self._socket.fileno())
        self._socket.close()

    def _receive(self) -> list[Any]:
        return read_waiting(self._socket.recvmsg, _BATCH, _READ_BYTES, _ANCILLARY_BYTES)

    def _answer(self, batch: list[Any], now: float) -> None:
        replies = [self._respond(packet, peer[0], now) for packet, _, _, peer in batch]
        for reply, (_, ancillary, _, peer) in zip(replies, batch, strict=True):
            source = [(level, kind, _as_source(level, info)) for level, kind, info in ancillary]
            try:
                if reply:
                    self._socket.sendmsg([reply], source, 0, peer)
            except OSError:
                self._dropped["send_failed"] += 1


def _as_source(level: int, info: bytes) -> bytes:
    """Turns a query's pktinfo into its reply's. The interface is left for routing to pick."""
    if level == socket.IPPROTO_IP:
        return bytes(4) + info[8:12] + bytes(4)
    return info[:16] + bytes(4)
