"""Runs a live command, so that a signal ends all that it has started."""

import asyncio
import signal
from collections.abc import Coroutine
from typing import Any, TypeVar

from agent.errors import UserError
from agent.runtime import process

T = TypeVar("T")


class Interrupted(UserError):
    def __init__(self, number: int) -> None:
        super().__init__("interrupted; everything it started has stopped")
        self.exit_code = 128 + number


def run_interruptibly(main: Coroutine[Any, Any, T]) -> T:
    """The first signal cancels `main`. Later ones are ignored, so that its clean-up finishes."""

    async def guarded() -> T:
        task = asyncio.ensure_future(main)
        received: list[int] = []

        def interrupt(number: int) -> None:
            if not received:
                received.append(number)
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
        try:
            return await task
        except asyncio.CancelledError:
            raise Interrupted(received[0]) from None

    return process.run(guarded())
