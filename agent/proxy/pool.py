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
        self._lookup: asyncio.Task[str | None] | None = None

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
        if self._lookup:
            self._lookup.cancel()
        for exchange in list(self._open):
            exchange.abort()

    async def _look_up(self) -> Sequence[AddrInfoType]:
        """All who need a lookup share one, and its failure."""
        if time.monotonic() >= self._stale_at:
            if self._lookup is None or self._lookup.done():
                self._lookup = asyncio.create_task(self._refresh())
            if failure := await asyncio.shield(self._lookup):
                raise socket.gaierror(failure)
        return self._addresses

    async def _refresh(self) -> str | None:
        """Returns its failure, which nobody may be left to catch."""
        try:
            self._addresses = await _addresses_of(self._url.raw_host, self._url.port)
        except (OSError, UnicodeError) as error:
            return f"cannot look up {self._url.raw_host}: {error}"
        self._stale_at = time.monotonic() + _ADDRESSES_KEPT_S
        return None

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
