"""The connections to one origin. There is no limit, or slow clients would starve the rest."""

import asyncio
import socket
import ssl
import time
from collections.abc import Sequence

from aiohappyeyeballs import AddrInfoType, start_connection
from yarl import URL

from agent.proxy.batching import Batch
from agent.proxy.exchange import Exchange

_ADDRESSES_KEPT_S = 10.0
_NEXT_ADDRESS_AFTER_S = 0.25  # RFC 8305


class Pool:
    def __init__(self, batch: Batch, url: URL, tls: ssl.SSLContext | None) -> None:
        self._batch, self._url, self._tls = batch, url, tls
        self._open: set[Exchange] = set()
        self._idle: dict[Exchange, None] = {}
        self._addresses: Sequence[AddrInfoType] = ()
        self._stale_at = 0.0
        self._looking_up = asyncio.Lock()

    def take_idle(self) -> Exchange | None:
        """The one used last, so that those which are not needed expire."""
        return self._idle.popitem()[0] if self._idle else None

    async def connect(self) -> Exchange:
        addresses = await self._look_up()
        sock = await start_connection(addresses, happy_eyeballs_delay=_NEXT_ADDRESS_AFTER_S)
        name = (self._url.raw_host or "").rstrip(".") if self._tls else None
        _, exchange = await asyncio.get_running_loop().create_connection(
            lambda: Exchange(self._batch, self._keep, self._forget),
            sock=sock,
            ssl=self._tls,
            server_hostname=name,
        )
        if exchange.connected:
            self._open.add(exchange)
        return exchange

    def close(self) -> None:
        for exchange in list(self._open):
            exchange.abort()

    async def _look_up(self) -> Sequence[AddrInfoType]:
        host, port = self._url.raw_host, self._url.port
        async with self._looking_up:
            if time.monotonic() >= self._stale_at:
                try:
                    self._addresses = await _addresses_of(host, port)
                except UnicodeError as error:
                    raise socket.gaierror(str(error)) from None
                self._stale_at = time.monotonic() + _ADDRESSES_KEPT_S
        return self._addresses

    def _keep(self, exchange: Exchange) -> None:
        self._idle[exchange] = None

    def _forget(self, exchange: Exchange) -> None:
        self._open.discard(exchange)
        self._idle.pop(exchange, None)


async def _addresses_of(host: str | None, port: int | None) -> Sequence[AddrInfoType]:
    """An IP address does not wait in line for a thread."""
    try:
        return socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, flags=socket.AI_NUMERICHOST)
    except socket.gaierror:
        return await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
