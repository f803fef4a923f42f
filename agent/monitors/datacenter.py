"""The data center's health check."""

import asyncio
import logging
from collections.abc import Callable

import aiohttp

from agent.config import DatacenterCheckSettings
from agent.logs import log

_IDLE_S = 1.0


class DatacenterCheck:
    """Up until proven down. Any status below 400 passes."""

    def __init__(self, settings: DatacenterCheckSettings | None) -> None:
        self.settings = settings
        self._up = True
        self._contrary = 0

    @property
    def up(self) -> bool:
        return self._up or self.settings is None

    async def watch(self, session: aiohttp.ClientSession, on_change: Callable[[], None]) -> None:
        while True:
            if settings := self.settings:
                fault = await _check(session, settings)
                if self._turns(fault is None, settings):
                    event = "data center up" if self._up else "data center down"
                    log(logging.WARNING, event, reason=fault)
                    on_change()
            await asyncio.sleep(settings.interval_s if settings else _IDLE_S)

    def _turns(self, passed: bool, settings: DatacenterCheckSettings) -> bool:
        self._contrary = 0 if passed == self._up else self._contrary + 1
        if self._contrary < (settings.fall if self._up else settings.rise):
            return False
        self._up, self._contrary = passed, 0
        return True


async def _check(session: aiohttp.ClientSession, settings: DatacenterCheckSettings) -> str | None:
    try:
        async with (
            asyncio.timeout(settings.timeout_s),
            session.get(str(settings.url), allow_redirects=False) as response,
        ):
            return None if response.ok else f"status {response.status}"
    except (OSError, aiohttp.ClientError) as error:
        return str(error) or "no reply in time"
