"""Flash crowds: a region's demand goes up, and comes back by itself."""

import asyncio
import contextlib
import time
from dataclasses import dataclass

from agent.errors import UserError
from anycast_emulator.testbed.dashboard.link import Link

CROWD_S = 30.0
_CAPACITIES = 2.0
"""A crowd's size, as a multiple of its node's capacity."""
_LARGEST_RPS = 1000.0
"""About what the background users' process can add."""


@dataclass
class _Crowd:
    usual_rps: float
    crowded_rps: float
    ends: float


class Crowds:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._crowds: dict[str, _Crowd] = {}
        self._lock = asyncio.Lock()

    def left_s(self, region: str) -> float | None:
        crowd = self._crowds.get(region)
        return max(0.0, crowd.ends - time.monotonic()) if crowd else None

    async def start(self, region: str) -> None:
        """A crowd that is there already stays longer, and grows no larger."""
        async with self._lock:
            if (world := await self._link.world()) is None:
                raise UserError("the emulator does not answer")
            now = next(each for each in world.regions if each.name == region)
            crowd = self._crowds.get(region)
            if crowd is None or crowd.crowded_rps != now.demand_rps:
                extra_rps = min(_CAPACITIES * now.capacity_rps, _LARGEST_RPS)
                crowd = self._crowds[region] = _Crowd(now.demand_rps, now.demand_rps + extra_rps, 0)
            crowd.ends = time.monotonic() + CROWD_S
            await self._link.post_event(region, demand_rps=crowd.crowded_rps)

    async def end_due(self, now: float) -> None:
        """What fails is tried again at the next call."""
        async with self._lock:
            if not self._crowds or (world := await self._link.world()) is None:
                return
            demand_rps = {region.name: region.demand_rps for region in world.regions}
            for region, crowd in list(self._crowds.items()):
                if demand_rps.get(region) != crowd.crowded_rps:
                    del self._crowds[region]  # an event or a restart has set another demand
                elif now >= crowd.ends:
                    with contextlib.suppress(UserError):
                        await self._link.post_event(region, demand_rps=crowd.usual_rps)
                        del self._crowds[region]
