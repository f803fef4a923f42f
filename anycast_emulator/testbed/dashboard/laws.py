"""Switches every node's law, and repeats it to a node that was away or has restarted."""

import asyncio
from collections.abc import Iterable, Sequence

from agent.admin.status import Status
from agent.control.laws import LAWS
from agent.control.settings import ControlTuning
from agent.errors import InputError, UserError
from agent.inputs.files import suggest
from anycast_emulator.analysis.runs.comparison import law_choices, law_label
from anycast_emulator.testbed.dashboard.link import Link


class LawSwitch:
    """It tells each process once, so a later change at one node's admin port stands."""

    def __init__(self, link: Link, tuning: ControlTuning) -> None:
        self.choices = {
            law_label(each.law, each.target_utilization): each.model_dump(
                include={"law", "target_utilization"}
            )
            for each in sorted(law_choices(tuning), key=lambda each: not LAWS[each.law].priced)
        }
        self._link = link
        self._chosen: str | None = None
        self._untold: set[int] = set()
        self._ticks = [0] * len(link.admin_urls)
        self._lock = asyncio.Lock()

    async def choose(self, label: str) -> None:
        if label not in self.choices:
            raise InputError(f"there is no such law; {suggest(label, list(self.choices))}")
        async with self._lock:
            failures = await self._tell(label, range(len(self._ticks)))
            if len(failures) == len(self._ticks):
                raise failures[0]
            self._chosen, self._untold = label, set(failures)

    async def follow(self, statuses: Sequence[Status | None]) -> None:
        async with self._lock:
            for node, status in enumerate(statuses):
                if status is None or status.ticks < self._ticks[node]:
                    self._untold.add(node)
                self._ticks[node] = status.ticks if status else 0
            if self._chosen:
                due = {node for node in self._untold if statuses[node]}
                self._untold -= due - (await self._tell(self._chosen, due)).keys()

    async def _tell(self, label: str, nodes: Iterable[int]) -> dict[int, UserError]:
        failures = {}

        async def tell(node: int) -> None:
            try:
                await self._link.patch_settings(node, self.choices[label])
            except UserError as error:
                failures[node] = error

        await asyncio.gather(*map(tell, nodes))
        return failures
