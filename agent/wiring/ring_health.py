"""Which inner rings can take users: what their health checks and their echoes say."""

import asyncio
from collections.abc import Callable, Sequence

import aiohttp

from agent.config import RingSettings
from agent.control.controller import Controller
from agent.monitors.datacenter import DatacenterCheck
from agent.runtime.process import first_of


class RingHealth:
    def __init__(self, controller: Controller, queries: Callable[[], int]) -> None:
        self.checks: dict[str, DatacenterCheck] = {}
        """By ring, from the outside in. A ring is checked just as the data center is."""
        self._controller = controller
        self._queries = queries
        self._rings_changed = asyncio.Event()

    def configure(self, rings: Sequence[RingSettings]) -> None:
        """A ring that stays keeps its verdict."""
        before, self.checks = self.checks, {}
        for ring in rings:
            check = before.get(ring.name) or DatacenterCheck(None, self._queries, ring.name)
            check.configure(ring.check, ring.addresses)
            self.checks[ring.name] = check
        if self.checks.keys() != before.keys():
            self._rings_changed.set()

    @property
    def failing_layers(self) -> set[int]:
        return {layer for layer, check in enumerate(self.checks.values(), 1) if not check.up}

    def is_up(self, ring: str) -> bool:
        """A node without users hears no echoes, and cannot judge a ring by them."""
        channel = self._controller.rings.inner[ring].channel
        has_users = self._controller.decision.observation.demand_rps > 0
        return self.checks[ring].up and not (has_users and channel and channel.hearing.silent)

    async def watch(self, session: aiohttp.ClientSession, on_change: Callable[[], None]) -> None:
        while True:
            self._rings_changed.clear()
            watches = [check.watch(session, on_change) for check in self.checks.values()]
            await first_of(self._rings_changed.wait(), *watches)
