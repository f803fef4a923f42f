"""Keeps what a node has learned on disk. A full disk is reported once, and stops nothing."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Iterator
from pathlib import Path

from agent.control.controller import Controller
from agent.control.override import Override
from agent.runtime.logs import log
from agent.state.resolver_file import beside, read_resolvers, write_resolvers
from agent.state.state_file import SavedState, read_state, write_state


class Keeper:
    def __init__(self, name: str, controller: Controller) -> None:
        self._name, self._controller = name, controller
        self._saving = asyncio.Lock()
        self._failing: set[Path] = set()

    def restore(self, path: Path) -> Override | None:
        if state := read_state(path, self._name, time.time()):
            self._controller.restore(state.control)
        read_resolvers(beside(path), self._name, self._controller, time.time())
        return state.override if state else None

    async def save_state(self, path: Path, override: Override | None) -> None:
        async with self._saving:  # in the order of the calls, so the latest override is kept
            control = self._controller.save()
            state = SavedState(
                name=self._name, saved_at=time.time(), control=control, override=override
            )
            with self._reporting(path):
                await asyncio.to_thread(write_state, path, state)

    async def save_resolvers(self, path: Path) -> None:
        with self._reporting(beside(path)):
            await write_resolvers(beside(path), self._name, self._controller, time.time())

    @contextlib.contextmanager
    def _reporting(self, path: Path) -> Iterator[None]:
        try:
            yield
            self._failing.discard(path)
        except OSError as error:
            if path not in self._failing:
                log(logging.WARNING, "state not saved", file=str(path), reason=error.strerror)
            self._failing.add(path)
