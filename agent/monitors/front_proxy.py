"""The health check of a proxy that stands in front of the node, and takes the users' requests."""

import asyncio
import logging

import aiohttp

from agent.monitors.http_check import IDLE_S, Verdict, check
from agent.monitors.settings import ProxyCheckSettings
from agent.runtime.logs import log


class ProxyCheck:
    """Down until proven up, so that a site that starts draws no users before it can serve them."""

    def __init__(self, settings: ProxyCheckSettings | None) -> None:
        self._verdict = Verdict("not checked yet" if settings else None)
        self.configure(settings)

    def configure(self, settings: ProxyCheckSettings | None) -> None:
        self._tls = settings.tls() if settings else True
        self.settings = settings

    @property
    def fault(self) -> str | None:
        return self._verdict.fault if self.settings else None

    async def watch(self, session: aiohttp.ClientSession) -> None:
        while True:
            if settings := self.settings:
                fault = (await check(session, settings, self._tls)).fault
                if self._verdict.turns(fault, fall=settings.fall, rise=settings.rise):
                    if fault:
                        log(logging.WARNING, "proxy down", reason=fault)
                    else:
                        log(logging.INFO, "proxy up")
            await asyncio.sleep(settings.interval_s if settings else IDLE_S)
