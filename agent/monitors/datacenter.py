"""The data center's health check."""

import asyncio
import logging
from collections.abc import Callable

import aiohttp

from agent.config import DatacenterCheckSettings
from agent.logs import log

_IDLE_S = 1.0


class DatacenterCheck:
    """Up until proven down. Any status below 400 passes.

    A node that hears from neither the data center nor its users may itself be cut off. One pass
    then clears the data center, or the node would come back with all its users sent to the edge.
    """

    def __init__(
        self, settings: DatacenterCheckSettings | None, queries: Callable[[], int]
    ) -> None:
        self.settings = settings
        self._queries = queries
        self._cut_off = False
        self._up = True
        self._contrary = 0

    @property
    def up(self) -> bool:
        return self._up or self.settings is None

    async def watch(self, session: aiohttp.ClientSession, on_change: Callable[[], None]) -> None:
        queries = self._queries()
        while True:
            if settings := self.settings:
                replied, fault = await _check(session, settings)
                if self._turns(fault is None, settings):
                    self._cut_off = not replied and self._queries() == queries
                    event = "data center up" if self._up else "data center down"
                    log(logging.WARNING, event, reason=fault)
                    on_change()
            queries = self._queries()
            await asyncio.sleep(settings.interval_s if settings else _IDLE_S)

    def _turns(self, passed: bool, settings: DatacenterCheckSettings) -> bool:
        self._contrary = 0 if passed == self._up else self._contrary + 1
        rise = 1 if self._cut_off else settings.rise
        if self._contrary < (settings.fall if self._up else rise):
            return False
        self._up, self._contrary = passed, 0
        return True


async def _check(
    session: aiohttp.ClientSession, settings: DatacenterCheckSettings
) -> tuple[bool, str | None]:
    """Whether there was a reply, and why the check failed if it did."""
    try:
        async with (
            asyncio.timeout(settings.timeout_s),
            session.get(str(settings.url), allow_redirects=False) as response,
        ):
            return True, None if response.ok else f"status {response.status}"
    except (OSError, aiohttp.ClientError) as error:
        return False, str(error) or "no reply in time"
