"""Accepts connections, and keeps those that idle or dribble from crowding out the rest.

A connection counts from the moment it is accepted, before any TLS handshake. When the table is
full, those that have kept the proxy waiting longest make room for the newcomer.
"""

import asyncio
import heapq
import logging
import random
import resource
import socket
import ssl
import time
from collections.abc import Coroutine
from functools import partial
from typing import Any

from aiohttp import web

from agent.inputs.schema import HostPort
from agent.proxy.counters import ProxyCounters
from agent.proxy.gateway import Gateway
from agent.proxy.inbound import sockets
from agent.proxy.inbound.connection import MAX_AHEAD_BYTES, Clients, Connection
from agent.proxy.inbound.handler import Handler
from agent.proxy.messages import CHUNK_BYTES
from agent.proxy.settings import ProxySettings
from agent.runtime.accepting import Acceptor
from agent.runtime.logs import log
from agent.runtime.web import listen_failure, server_logger

_BACKLOG = 4096
_ACCEPTS_PER_TURN = 32
_SPARE_FILES = 2048
"""For DNS over TCP, the admin port, and fetches that outlive their clients."""
_LEAST_AGE_SHARE = 0.75
"""Connections that opened together are not all to close together."""
_NEVER_S = 1e9


class Listener:
    def __init__(self, gateway: Gateway, counters: ProxyCounters) -> None:
        self._clients = Clients(counters)
        self._connections = self._clients.connections
        self._dropped = counters.dropped_connections
        self._acceptor = Acceptor("proxy", _ACCEPTS_PER_TURN, self._evict)
        self._sweeper: asyncio.TimerHandle | None = None
        self._tls: ssl.SSLContext | None = None
        # The limits on time and on a head's size are the proxy's own, so aiohttp's lie beyond them.
        self._server = web.Server(
            Handler(gateway, self._clients).handle,
            handler_cancellation=True,
            logger=server_logger(self._count_malformed),
            access_log=None,
            auto_decompress=False,
            read_bufsize=CHUNK_BYTES // 2,
            keepalive_timeout=_NEVER_S,
            max_line_size=2 * MAX_AHEAD_BYTES,
            max_field_size=2 * MAX_AHEAD_BYTES,
        )

    def reload(self, settings: ProxySettings, tls: ssl.SSLContext | None) -> None:
        self._tls = tls or self._tls
        self._timeout_s = settings.client_timeout_s
        self._clients.max_age_s = settings.max_connection_age_s
        self._limit = _affordable(settings.max_connections)

    def bind(self, address: HostPort, scheme: str) -> HostPort:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        try:
            listening = socket.create_server(address, family=family, backlog=_BACKLOG)
        except OSError as error:
            raise listen_failure("the proxy", address, error) from None
        self._acceptor.listen(listening, partial(self._admit, scheme))
        return HostPort(address.host, listening.getsockname()[1])

    def start(self) -> None:
        self._sweep()

    async def stop(self, drain_s: float) -> None:
        """Accept no more, and give the requests in flight that long to finish."""
        if self._sweeper:
            self._sweeper.cancel()
        self._acceptor.stop()
        self._clients.draining.set()
        deadline = time.monotonic() + drain_s
        while self._connections and time.monotonic() < deadline:
            await asyncio.sleep(0.02)
            for connection in list(self._connections):
                connection.close_if_idle()
        for connection in list(self._connections):
            connection.abort()
        await self._acceptor.wait()
        await self._server.shutdown(1.0)

    def _count_malformed(self) -> None:
        self._dropped["malformed"] += 1

    def _sweep(self) -> None:
        loop = asyncio.get_running_loop()
        self._sweeper = loop.call_later(min(1.0, self._timeout_s / 4), self._sweep)
        cutoff = time.monotonic() - self._timeout_s
        for since, connection in self._waiting():
            if connection.has_left:
                connection.abort()
            elif since < cutoff:
                connection.time_out()

    def _waiting(self) -> list[tuple[float, Connection]]:
        return [(since, each) for each in self._connections if (since := each.waiting_since)]

    def _evict(self) -> None:
        """Several at a time, so that a flood does not cost a search for each newcomer."""
        count = 1 + self._limit // 128
        for _, connection in heapq.nsmallest(count, self._waiting(), key=lambda pair: pair[0]):
            self._dropped["evicted"] += 1
            connection.abort()

    def _admit(
        self, scheme: str, client: socket.socket, address: str
    ) -> Coroutine[Any, Any, None] | None:
        if len(self._connections) >= self._limit:
            self._evict()
        if len(self._connections) >= self._limit:
            self._dropped["full"] += 1
            return None
        age_share = random.uniform(_LEAST_AGE_SHARE, 1)
        connection = Connection(self._server(), self._clients, scheme, address, age_share)
        return self._open(connection, client)

    async def _open(self, connection: Connection, client: socket.socket) -> None:
        if connection not in self._connections:  # evicted already
            client.close()
            return
        connection.opening = asyncio.current_task()
        tls = self._tls if connection.scheme == "https" else None
        try:
            sockets.prepare(client)
            loop = asyncio.get_running_loop()
            await loop.connect_accepted_socket(lambda: connection, client, ssl=tls)
        except OSError:
            client.close()
            connection.opening = None
            connection.abort()


def _affordable(connections: int) -> int:
    """As many of them as the limit on open files allows, each with one to the origin."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    affordable = max(files // 4, (files - _SPARE_FILES) // 2)
    if files == resource.RLIM_INFINITY or affordable >= connections:
        return connections
    log(
        logging.WARNING,
        "max_connections lowered to fit the limit on open files",
        max_connections=affordable,
        open_files_needed=2 * connections + _SPARE_FILES,
    )
    return affordable
