"""A UDP socket for DNS messages, for the emulator and the synthetic users.

The loop's own transport reads 32 datagrams a turn. On a busy machine turns are long, and the rest
would overflow the kernel's buffer while HTTP, which has a socket per request, took all the time.
"""

import asyncio
import contextlib
import socket
from collections.abc import Callable
from typing import Any

from agent.dns.message import HEADER_BYTES
from agent.runtime.datagrams import read_waiting

_MOST_A_TURN = 1024
_LARGEST_BYTES = 8192
_RECEIVE_BUFFER_BYTES = 2 * 2**20


class Datagrams:
    """Hands each message, with its sender, to a function. It owns the socket.

    The socket must not be connected: it would be told of a closed port, and uvloop stops watching
    a socket that has had an error.
    """

    def __init__(self, sock: socket.socket, receive: Callable[[bytes, Any], None]) -> None:
        self._socket, self._receive = sock, receive
        self._loop = asyncio.get_running_loop()
        sock.setblocking(False)
        with contextlib.suppress(OSError):  # macOS refuses what Linux would lower
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
        self._loop.add_reader(sock.fileno(), self._drain)

    def send(self, message: bytes, address: Any) -> None:
        try:  # noqa: SIM105 (suppress() is slow)
            self._socket.sendto(message, address)
        except OSError:
            pass  # a lost datagram

    def close(self) -> None:
        self._loop.remove_reader(self._socket.fileno())
        self._socket.close()

    def _drain(self) -> None:
        for message, sender in read_waiting(self._socket.recvfrom, _MOST_A_TURN, _LARGEST_BYTES):
            if len(message) >= HEADER_BYTES:
                self._receive(message, sender)
