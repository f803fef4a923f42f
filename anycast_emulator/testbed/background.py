"""The users of a testbed that stays up. They follow the demand that the emulator reports."""

import asyncio
import contextlib
import math

from agent.errors import UserError
from agent.inputs.schema import HostPort
from agent.runtime.process import first_of
from anycast_emulator.clients.browser import Target
from anycast_emulator.clients.users import Users
from anycast_emulator.network.view import WorldView
from anycast_emulator.testbed.remote import new_session, read_scenario, read_world

_FOLLOW_EVERY_S = 0.5
_NEW_FOR_S = 30.0
"""Containers start in any order, so users may find a testbed a little after it began."""


class BackgroundUsers:
    def __init__(self, testbed: HostPort, seed: int) -> None:
        self.users: Users | None = None
        self._testbed = testbed
        self._seed = seed
        self._demand_rps: list[float] = []

    async def run(self) -> None:
        """Until cancelled. While the emulator is away, demand stays as it was."""
        async with new_session() as session:
            scenario = await read_scenario(session, self._testbed)
            world = await read_world(session, self._testbed)
            self._take_demand(world)
            self.users = Users.of_scenario(
                scenario,
                Target.of_emulator(self._testbed.host, world),
                lambda _: self._demand_rps,
                seed=str(self._seed),
                joining=world.t_s > _NEW_FOR_S,
            )

            async def follow() -> None:
                while True:
                    await asyncio.sleep(_FOLLOW_EVERY_S)
                    with contextlib.suppress(UserError):
                        self._take_demand(await read_world(session, self._testbed))

            await first_of(self.users.run(math.inf), follow())

    def _take_demand(self, world: WorldView) -> None:
        self._demand_rps = [region.demand_rps for region in world.regions]
