"""What the long commands share: a progress display on standard error, and a clean interrupt."""

import asyncio
import math
import signal
import sys
from collections.abc import Coroutine, Sequence
from typing import Any, Self, TypeVar

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from agent import process
from agent.admin.status import Status
from agent.errors import UserError
from anycast_emulator.analysis.wording import amount, percent, share

T = TypeVar("T")

_MOST_ROWS = 12
_PLAIN_LINE_EVERY_S = 10.0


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


class Progress:
    """A bar and a live table on a terminal; elsewhere, a line every ten seconds."""

    def __init__(self, title: str, duration_s: float = math.inf) -> None:
        self._title = title
        self._duration_s = duration_s
        self._console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._live = Live(
            console=self._console, auto_refresh=False, transient=True, redirect_stdout=False
        )
        self._next_line_s = _PLAIN_LINE_EVERY_S

    def __enter__(self) -> Self:
        if self._console.is_terminal:
            self._live.update(Text(f"{self._title}: starting"))
            self._live.start(refresh=True)
        else:
            print(f"{self._title}: starting", file=sys.stderr)
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def show(self, t_s: float, summary: str, *details: RenderableType) -> None:
        bounded = math.isfinite(self._duration_s)
        clock = f"{t_s:.0f} of {self._duration_s:g} s" if bounded else f"{t_s:.0f} s"
        line = f"{self._title}: {clock}{', ' if summary else ''}{summary}"
        if self._console.is_terminal:
            if bounded:
                details = (ProgressBar(self._duration_s, t_s, width=60), Text(), *details)
            self._live.update(Group(Text(line), *details), refresh=True)
        elif bounded and t_s >= self._next_line_s - 0.01:
            self._next_line_s += _PLAIN_LINE_EVERY_S
            print(line, file=sys.stderr)

    def show_nodes(self, t_s: float, statuses: Sequence[Status | None]) -> None:
        living = [status for status in statuses if status]
        summary = f"{len(statuses) - len(living)} not answering" if None in statuses else ""
        if living and not summary:
            fullest = max(living, key=_used)
            summary = f"fullest proxy {fullest.name} at {percent(_used(fullest), 0)}"
        if len(living) > _MOST_ROWS:
            living = sorted(living, key=_used, reverse=True)[:_MOST_ROWS]
        self.show(t_s, summary, _node_table(living))


def _used(status: Status) -> float:
    return status.load_rps / status.capacity_rps


def _node_table(statuses: Sequence[Status]) -> Table:
    table = Table("node", box=None, pad_edge=False)
    for title in ("demand", "x", "load", "capacity", "price ms", "path price ms", "shed"):
        table.add_column(title, justify="right")
    for status in statuses:
        table.add_row(
            status.name,
            amount(status.demand_rps),
            share(status.x),
            amount(status.load_rps),
            amount(status.capacity_rps),
            amount(status.price_ms),
            amount(status.path_price_ms),
            f"{status.totals.shed:,}",
            style="red" if _used(status) > 1 else None,
        )
    return table
