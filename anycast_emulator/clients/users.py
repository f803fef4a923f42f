"""Open-loop users: they arrive on schedule whatever happens to those before them.

A request is timed from its scheduled start, so a slow generator cannot hide a slow server.
"""

import asyncio
import contextlib
import random
import time
from collections.abc import Callable, Coroutine
from typing import Any

from anycast_emulator.clients.browser import Browser, Target
from anycast_emulator.clients.pacing import Demand, arrivals
from anycast_emulator.clients.resolver import Resolver
from anycast_emulator.clients.tally import Outcome, Tally
from anycast_emulator.network.http_pool import HttpPool

MOST_OPEN = 5_000
"""Visits and errands in flight. A user who would exceed it is skipped, and reported."""
MOST_LAG_S = 1.0
_HTTP_TIMEOUT_S = 20.0
_SHORTEST_SLEEP_S = 0.001  # the loop's timers are no finer
_LONGEST_BURST = 64
_PING_EVERY_S = 0.25
_ASK_EVERY_S = 1.0
_ASK_WHILE_TICKETS_EVERY_S = 0.1
_TICKETS_EXPECTED_FOR_S = 5.0


class Users:
    """`tally` has every request; `measured` has those scheduled from `measure_from_s` on."""

    def __init__(
        self,
        target: Target,
        demand: Demand,
        *,
        seed: str,
        resolvers: int = 0,
        measure_from_s: float = 0.0,
    ) -> None:
        self.tally = Tally()
        self.measured = Tally() if measure_from_s else self.tally
        self._target = target
        self._demand = demand
        self._seed = seed
        self._rng = random.Random(f"users {seed}")
        self._resolvers = resolvers
        self._measure_from_s = measure_from_s
        self._open: set[asyncio.Task[None]] = set()
        self._next_ask_s = [0.0] * len(target.regions)
        self._last_ticket_s = [0.0] * len(target.regions)
        self._probe_share = [0.0] * len(target.regions)
        self._next_ping_s = measure_from_s

    async def run(self, duration_s: float) -> None:
        """Returns once the last user has had a reply or has given up."""
        with contextlib.closing(HttpPool(_HTTP_TIMEOUT_S)) as http:
            async with Resolver(self._target.dns) as dns:
                self._browser = Browser(self._target, dns, http, self._resolvers, self._rng)
                self._loop, self._began = asyncio.get_running_loop(), time.monotonic()
                try:
                    await self._follow_schedule(duration_s)
                    while self._open:
                        await asyncio.wait(self._open)
                finally:
                    for task in self._open:
                        task.cancel()

    def _now_s(self) -> float:
        return time.monotonic() - self._began

    async def _follow_schedule(self, duration_s: float) -> None:
        schedule = arrivals(self._demand, duration_s, random.Random(f"arrivals {self._seed}"))
        for number, (t_s, region) in enumerate(schedule):
            while (early_s := t_s - self._now_s()) > 0:
                await asyncio.sleep(max(early_s, _SHORTEST_SLEEP_S))
            if number % _LONGEST_BURST == 0:
                await asyncio.sleep(0)
            if self._now_s() > duration_s + 2 * MOST_LAG_S and region is None:
                return self._skip_the_rest(t_s, duration_s)
            if region is None:
                continue
            if -early_s > MOST_LAG_S or len(self._open) >= MOST_OPEN:
                self._count(t_s, _skip)
            else:
                self._arrive(region, t_s)
        return None

    def _skip_the_rest(self, t_s: float, duration_s: float) -> None:
        """Demand so high that even drawing its arrivals takes longer than the run."""
        self.tally.outcomes[Outcome.SKIPPED] += round(sum(self._demand(t_s)) * (duration_s - t_s))

    def _arrive(self, region: int, t_s: float) -> None:
        self._start(self._visit(region, t_s))
        if self._rng.random() < self._probe_share[region]:
            self._start(self._errand(self._browser.probe(region)))
        if t_s >= self._next_ask_s[region]:
            self._next_ask_s[region] = t_s + _ASK_EVERY_S
            self._start(self._errand(self._ask(region, t_s)))
        if t_s >= self._next_ping_s:
            self._next_ping_s = t_s + _PING_EVERY_S
            self._start(self._errand(self._ping(region, t_s)))

    def _start(self, job: Coroutine[Any, Any, None]) -> None:
        self._open.add(task := self._loop.create_task(job))
        task.add_done_callback(self._open.discard)

    def _count(self, t_s: float, change: Callable[[Tally], None]) -> None:
        change(self.tally)
        if self.measured is not self.tally and t_s >= self._measure_from_s:
            change(self.measured)

    async def _visit(self, region: int, t_s: float) -> None:
        lag_s = self._now_s() - t_s
        try:
            outcome = await self._browser.visit(region)
        except OSError:
            outcome = Outcome.FAILED
        latency_s = self._now_s() - t_s
        self._count(t_s, lambda tally: tally.record(outcome, lag_s, latency_s))

    async def _errand(self, errand: Coroutine[Any, Any, None]) -> None:
        with contextlib.suppress(OSError):  # lost control traffic is the nodes' to cope with
            await errand

    async def _ask(self, region: int, t_s: float) -> None:
        tickets, self._probe_share[region] = await self._browser.ask_for_errands(region)
        if tickets:
            self._next_ask_s[region] = self._last_ticket_s[region] = t_s
        elif t_s - self._last_ticket_s[region] < _TICKETS_EXPECTED_FOR_S:
            self._next_ask_s[region] = t_s + _ASK_WHILE_TICKETS_EVERY_S
        for ticket in tickets[: max(0, MOST_OPEN - len(self._open))]:
            self._start(self._errand(self._browser.send_ticket(region, ticket)))

    async def _ping(self, region: int, t_s: float) -> None:
        if await self._browser.ping(region):
            self.measured.pings += 1
            self.measured.ping_sum_s += self._now_s() - t_s


def _skip(tally: Tally) -> None:
    tally.outcomes[Outcome.SKIPPED] += 1
