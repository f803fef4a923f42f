"""The load of proxies that are not ours, summed over the site's servers."""

import time

import aiohttp

from agent.monitors.servers import Servers
from agent.monitors.settings import LoadCounterSettings

LONGEST_DOUBT_S = 20.0


class LoadCounter:
    """Silence is never zero load.

    A silent server may still have its requests, or the others may have taken them. The sum is the
    same in both cases, so while a server is in doubt the sum is kept from falling.
    """

    def __init__(self, settings: LoadCounterSettings) -> None:
        self.settings = settings
        self.servers = Servers(settings, "load counter")
        self.rate_rps = 0.0
        self.serving = 1.0
        """The share of the site's servers that are not lost."""
        self._sure_rps = 0.0
        self._asked_at = self._sure_at = time.monotonic()

    @property
    def readable(self) -> bool:
        return self.servers.readable

    async def new_requests(self, session: aiohttp.ClientSession, timeout_s: float) -> float:
        """The arrivals since the last call."""
        await self.servers.poll(session, timeout_s)
        then, self._asked_at = self._asked_at, time.monotonic()
        if self.readable:
            self._add_up(self._asked_at)
        return self.rate_rps * (self._asked_at - then)

    def _add_up(self, now: float) -> None:
        servers, values = self.servers, self.servers.values
        if not servers.in_doubt:
            self._sure_rps, self._sure_at = sum(values), now
        elif values and now - self._sure_at > LONGEST_DOUBT_S:
            self._sure_rps = 0.0
        self.rate_rps = max(sum(values), self._sure_rps)
        if self.settings.servers is None:
            self.serving = sum(not server.fault for server in servers.each) / len(servers.each)
        elif values:
            self.serving = min(len(values) / self.settings.servers, 1.0)
