"""The load of a proxy that is not ours, read from its Prometheus counter."""

import asyncio
import logging
import math
import time

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from agent.config import LoadCounterSettings
from agent.files import MEGABYTE
from agent.logs import log

PAGE_LIMIT_BYTES = 32 * MEGABYTE
MOST_SERIES = 10_000
_TOLERATED_FAILURES = 3


class LoadCounter:
    """A failed read or a counter's reset keeps the last rate: silence is never zero load."""

    def __init__(self, settings: LoadCounterSettings) -> None:
        self.settings = settings
        self._rate_rps = 0.0
        self._last: tuple[float, float] | None = None
        self._asked_at = time.monotonic()
        self._failures = 0

    @property
    def readable(self) -> bool:
        return self._failures < _TOLERATED_FAILURES

    async def new_requests(self, session: aiohttp.ClientSession, timeout_s: float) -> float:
        """The arrivals since the last call."""
        try:
            async with asyncio.timeout(timeout_s):
                total = await self._read(session)
        except (
            OSError,
            ValueError,
            aiohttp.ClientError,
            aiohttp.http.HttpProcessingError,
        ) as error:
            self._failures += 1
            if self._failures == _TOLERATED_FAILURES:
                log(logging.WARNING, "load counter unreadable", reason=str(error) or "too slow")
        else:
            if not self.readable:
                log(logging.WARNING, "load counter readable")
            self._failures = 0
            self._update(total, time.monotonic())
        then, self._asked_at = self._asked_at, time.monotonic()
        return self._rate_rps * (self._asked_at - then)

    def _update(self, total: float, now: float) -> None:
        if self._last and total >= self._last[0] and now > self._last[1]:
            self._rate_rps = (total - self._last[0]) / (now - self._last[1])
        self._last = (total, now)

    async def _read(self, session: aiohttp.ClientSession) -> float:
        page = bytearray()
        async with session.get(str(self.settings.url), allow_redirects=False) as response:
            if response.status != 200:
                raise ValueError(f"status {response.status}")
            async for chunk in response.content.iter_any():
                page += chunk
                if len(page) > PAGE_LIMIT_BYTES:
                    raise ValueError(f"the page is larger than {PAGE_LIMIT_BYTES} bytes")
        return sum_series(page.decode(errors="replace"), self.settings)


def sum_series(page: str, settings: LoadCounterSettings) -> float:
    """Only the metric's own lines are parsed: a proxy's page may have tens of thousands."""
    starts = tuple(settings.metric + mark for mark in "{ \t")
    lines = [line for line in page.splitlines() if line.startswith(starts)]
    if len(lines) > MOST_SERIES:
        raise ValueError(f"{settings.metric} has more than {MOST_SERIES} series")
    values = [
        sample.value
        for family in text_string_to_metric_families("\n".join(lines))
        for sample in family.samples
        if settings.labels.items() <= sample.labels.items()
    ]
    if not values or not math.isfinite(total := sum(values)):
        raise ValueError(f"the page has no number for {settings.metric} with those labels")
    return total
