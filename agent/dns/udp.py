"""DNS over UDP.

The kernel's receive buffer is the only queue. Each turn of the event loop empties it for at most
two milliseconds, so under a flood the kernel drops queries and everything else still runs.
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
from agent.dns.responder import Responder

_TURN_S = 0.002
_RECEIVE_BUFFER_BYTES = 512 * 1024
_READ_BYTES = LARGEST_QUERY_BYTES + 1  # enough to tell that a datagram is too large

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
    def _answer_until(self, deadline: float) -> None:
        """Raises OSError once nothing waits."""

    def _drain(self) -> None:
        with contextlib.suppress(OSError):
            self._answer_until(time.monotonic() + _TURN_S)
        if _LINUX:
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
                packet, peer = await self._stream.recv()
            except asyncio_dgram.TransportClosed:
                return
            except OSError:  # the news that an earlier reply did not arrive
                continue
            self._answer(packet, peer, time.monotonic())
            if not self._drain_due:
                self._drain_due = True
                loop.call_soon(self._drain)

    def _drain(self) -> None:
        self._drain_due = False
        super()._drain()

    def _answer_until(self, deadline: float) -> None:
        while (now := time.monotonic()) < deadline:
            packet, peer = self._socket.recvfrom(_READ_BYTES)
            self._answer(packet, peer, now)

    def _answer(self, packet: bytes, peer: Any, now: float) -> None:
        if reply := self._respond(packet, peer[0], now):
            try:
                self._socket.sendto(reply, peer)  # the stream's send() would queue, or wait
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

    def _answer_until(self, deadline: float) -> None:
        while (now := time.monotonic()) < deadline:
            packet, ancillary, _, peer = self._socket.recvmsg(_READ_BYTES, 64)
            if reply := self._respond(packet, peer[0], now):
                source = [(level, kind, _as_source(level, info)) for level, kind, info in ancillary]
                try:
                    self._socket.sendmsg([reply], source, 0, peer)
                except OSError:
                    self._dropped["send_failed"] += 1


def _as_source(level: int, info: bytes) -> bytes:
    """Turns a query's pktinfo into its reply's. The interface is left for routing to pick."""
    if level == socket.IPPROTO_IP:
        return bytes(4) + info[8:12] + bytes(4)
    return info[:16] + bytes(4)
