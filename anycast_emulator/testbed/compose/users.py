"""Background users in a container of their own, where the emulator comes, goes and moves."""

import asyncio
import contextlib
import logging
import socket

from agent.errors import UserError
from agent.inputs.schema import HostPort
from agent.runtime.logs import log
from agent.runtime.process import first_of, stop_signal
from anycast_emulator.testbed.background import BackgroundUsers
from anycast_emulator.testbed.remote import new_session, read_world

_LOOK_EVERY_S = 1.0
_WARN_EVERY_S = 60.0


async def run_users(emulator: HostPort) -> None:
    await first_of(_follow(emulator), stop_signal().wait())


async def _follow(emulator: HostPort) -> None:
    while True:
        with contextlib.suppress(OSError, UserError):
            address = await _look_up(emulator)
            background = BackgroundUsers(address, seed=0)
            await first_of(background.run(), _until_replaced(address), _warn_if_behind(background))
        await asyncio.sleep(_LOOK_EVERY_S)


async def _look_up(server: HostPort) -> HostPort:
    found = await asyncio.get_running_loop().getaddrinfo(*server, family=socket.AF_INET)
    return server._replace(host=str(found[0][4][0]))


async def _until_replaced(emulator: HostPort) -> None:
    """Ends when it is gone, or has restarted, perhaps with another scenario."""
    async with new_session() as session:
        clock_s = 0.0
        while (now_s := (await read_world(session, emulator)).t_s) >= clock_s:
            if not clock_s:
                log(logging.INFO, "emulator found", address=str(emulator))
            clock_s = now_s
            await asyncio.sleep(_LOOK_EVERY_S)


async def _warn_if_behind(background: BackgroundUsers) -> None:
    elapsed_s = 0.0
    while True:
        await asyncio.sleep(_WARN_EVERY_S)
        elapsed_s += _WARN_EVERY_S
        if background.users and (warning := background.users.tally.report(elapsed_s).warning):
            log(logging.WARNING, "users are behind", detail=warning)
