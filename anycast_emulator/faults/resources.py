"""Each process's memory, tasks and file descriptors over a soak. It reads Linux's /proc."""

import asyncio
import contextlib
import os
import statistics
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import aiohttp
from prometheus_client.parser import text_string_to_metric_families

from anycast_emulator.analysis.report.tables import Table
from anycast_emulator.faults.rig import Rig

QUARTERS = 4
SLACK = {"memory_mb": 1.0, "tasks": 2.0, "descriptors": 2.0}
"""A smaller rise from one quarter to the next is the allocator's or the traffic's doing."""
_SAMPLE_EVERY_S = 2.0


@dataclass(frozen=True)
class Usage:
    """The medians over each quarter of a soak."""

    process: str
    restarts: int
    memory_mb: list[float]
    tasks: list[float]
    """Threads, plus the event loop's tasks where the process tells them."""
    descriptors: list[float]

    @property
    def growing(self) -> list[str]:
        """What rose in both of the last two quarters, to a new high. Pools swell and shrink."""
        return [name for name, slack in SLACK.items() if _rises(getattr(self, name), slack)]


@dataclass(frozen=True, slots=True)
class _Sample:
    pid: int
    memory_mb: float
    tasks: int
    descriptors: int


class ResourceLog:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._samples: defaultdict[str, list[_Sample]] = defaultdict(list)

    async def run(self) -> None:
        """Until cancelled. A process that is dead or frozen gives no sample."""
        rig = self._rig
        urls = rig.metrics_urls()
        while True:
            own = _sample(os.getpid(), len(asyncio.all_tasks()))
            self._samples["the campaign and its users"].append(own)
            for label, pid in rig.pids().items():
                with contextlib.suppress(OSError, KeyError, aiohttp.ClientError):
                    tasks = await _loop_tasks(rig.session, urls[label]) if label in urls else 0
                    self._samples[label].append(_sample(pid, tasks))
            await asyncio.sleep(_SAMPLE_EVERY_S)

    def usage(self) -> list[Usage]:
        return [
            Usage(
                label,
                len({sample.pid for sample in samples}) - 1,
                *(_medians([getattr(sample, name) for sample in samples]) for name in SLACK),
            )
            for label, samples in sorted(self._samples.items())
            if len(samples) >= QUARTERS
        ]


def usage_table(usages: Sequence[Usage]) -> Table:
    def course(values: Sequence[float]) -> str:
        return " ".join(f"{value:3.0f}" for value in values)

    header = ["process", "restarts", "memory MB by quarter", "tasks", "descriptors", "growing"]
    rows = [
        [
            each.process,
            str(each.restarts),
            *map(course, (each.memory_mb, each.tasks, each.descriptors)),
            ", ".join(each.growing) or "no",
        ]
        for each in usages
    ]
    return Table(header, rows)


def _sample(pid: int, loop_tasks: int) -> _Sample:
    folder = Path(f"/proc/{pid}")
    status = dict(line.split(":", 1) for line in (folder / "status").read_text().splitlines())
    return _Sample(
        pid,
        memory_mb=int(status["VmRSS"].split()[0]) * 1024 / 1e6,
        tasks=int(status["Threads"]) + loop_tasks,
        descriptors=len(list((folder / "fd").iterdir())),
    )


async def _loop_tasks(session: aiohttp.ClientSession, url: str) -> int:
    async with asyncio.timeout(_SAMPLE_EVERY_S), session.get(url) as response:
        families = text_string_to_metric_families(await response.text())
    return next(int(f.samples[0].value) for f in families if f.name == "fastcontrol_tasks")


def _medians(values: Sequence[float]) -> list[float]:
    size = len(values) // QUARTERS
    return [statistics.median(values[at * size : (at + 1) * size]) for at in range(QUARTERS)]


def _rises(quarters: Sequence[float], slack: float) -> bool:
    first, second, third, last = quarters
    return min(third - second, last - third, last - first) > slack
