"""The fetches under way that other requests for the same response may wait for."""

import asyncio

from agent.proxy.cache.entry import Selection
from agent.proxy.cache.store import Key
from agent.proxy.exchange import OriginError

Variant = tuple[Key, Selection]

MAX_FLIGHTS = 1024
_REMEMBERED = 4096


class Flights:
    def __init__(self) -> None:
        self._flights: dict[Variant, asyncio.Future[OriginError | None]] = {}
        self._unshared: list[int | None] = [None] * _REMEMBERED

    def __contains__(self, variant: Variant) -> bool:
        return variant in self._flights

    def begin(self, variant: Variant) -> bool:
        """Announce a fetch if it is worth waiting for. If so, the caller must end it."""
        url = hash(variant[0])
        if (
            self._unshared[url % _REMEMBERED] == url
            or variant in self._flights
            or len(self._flights) >= MAX_FLIGHTS
        ):
            return False
        self._flights[variant] = asyncio.get_running_loop().create_future()
        return True

    def end(self, variant: Variant, error: OriginError | None = None) -> None:
        self._flights.pop(variant).set_result(error)

    async def wait(self, variant: Variant, timeout_s: float) -> OriginError | None:
        """The fetch's failure, if it failed in that time."""
        flight = self._flights[variant]
        await asyncio.wait([flight], timeout=timeout_s)
        return flight.result() if flight.done() else None

    def learn(self, key: Key, *, reusable: bool) -> None:
        """Requests for a URL whose last response served one client only do not wait in line."""
        url = hash(key)
        self._unshared[url % _REMEMBERED] = None if reusable else url
