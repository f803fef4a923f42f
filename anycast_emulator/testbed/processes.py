"""One child process of a local testbed."""

import asyncio
import contextlib
import json
import os
import signal
import sys
from collections import deque
from typing import Any

from agent.config import ENVIRONMENT_PREFIX
from agent.errors import UserError

_START_TIMEOUT_S = 90.0
_STOP_TIMEOUT_S = 5.0
_LINES_KEPT = 12


class Child:
    """It runs a `fastcontrol` command, and tells where it listens in a line of its log."""

    def __init__(self, label: str, process: asyncio.subprocess.Process) -> None:
        self.label = label
        self._process = process
        self._last_lines: deque[str] = deque(maxlen=_LINES_KEPT)
        self._listening: asyncio.Future[dict[str, Any]] = asyncio.Future()
        self._reader = asyncio.create_task(self._read_log())

    @classmethod
    async def spawn(cls, label: str, *arguments: str, **environment: str) -> "Child":
        # A variable meant for a real node must not reconfigure all of a testbed's.
        kept = {k: v for k, v in os.environ.items() if not k.startswith(ENVIRONMENT_PREFIX)}
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "anycast_emulator.cli.child", *arguments),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
            env={"OPENBLAS_NUM_THREADS": "1", **kept, **environment},
            start_new_session=True,  # Ctrl-C goes to the parent alone, which stops all in order
        )
        return cls(label, process)

    @property
    def pid(self) -> int:
        return self._process.pid

    async def listening(self) -> dict[str, Any]:
        either: list[asyncio.Future[Any]] = [self._listening, self._reader]
        await asyncio.wait(either, timeout=_START_TIMEOUT_S, return_when=asyncio.FIRST_COMPLETED)
        if not self._listening.done():
            raise self._failure("did not start")
        return self._listening.result()

    async def watch(self) -> None:
        """Raises when the process ends."""
        await asyncio.shield(self._reader)
        code = await self._process.wait()
        how = f"was ended by {signal.Signals(-code).name}" if code < 0 else f"exited with {code}"
        raise self._failure(f"(pid {self.pid}) {how}")

    def send(self, number: signal.Signals) -> None:
        with contextlib.suppress(ProcessLookupError):
            self._process.send_signal(number)

    async def stop(self) -> None:
        self.send(signal.SIGTERM)
        self.send(signal.SIGCONT)
        try:
            async with asyncio.timeout(_STOP_TIMEOUT_S):
                await self._process.wait()
        except TimeoutError:
            self.send(signal.SIGKILL)
            await self._process.wait()
        await self._reader

    async def _read_log(self) -> None:
        assert self._process.stderr is not None
        while not self._process.stderr.at_eof():
            with contextlib.suppress(ValueError):  # a line too long to keep, or not JSON
                line = (await self._process.stderr.readline()).decode(errors="replace").rstrip()
                entry = json.loads(line) if line.startswith("{") else {}
                if entry.get("event") == "listening" and not self._listening.done():
                    self._listening.set_result(entry)
                elif line and entry.get("level", "error") == "error":
                    self._last_lines.append(line.removeprefix("fastcontrol: "))

    def _failure(self, what: str) -> UserError:
        said = "".join(f"\n  {line}" for line in self._last_lines)
        return UserError(f"{self.label} {what}{':' if said else '.'}{said}")
