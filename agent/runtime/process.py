"""What every long-running process of ours needs: a loop, signals and file descriptors."""

import asyncio
import contextlib
import gc
import resource
import signal
from collections.abc import AsyncIterator, Coroutine
from typing import Any, TypeVar

import uvloop

T = TypeVar("T")

_WANTED_DESCRIPTORS = (65_536, 10_240)  # macOS refuses the first
_COLLECTION_THRESHOLDS = (5_000, 1, 40)
"""At Python's 700 objects, the requests in flight are searched for cycles many times over. The
middle generation is then kept small, since its collection stalls the loop."""


def run(main: Coroutine[Any, Any, T]) -> T:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in _WANTED_DESCRIPTORS:
        allowed = wanted if hard == resource.RLIM_INFINITY else min(wanted, hard)
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, allowed), hard))
            break
    gc.freeze()  # a full collection over every imported module would stall the loop
    gc.set_threshold(*_COLLECTION_THRESHOLDS)
    return uvloop.run(main)


def stop_signal() -> asyncio.Event:
    """An event that SIGTERM and SIGINT set."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def first_of(*jobs: Coroutine[Any, Any, Any]) -> None:
    """Run `jobs` until one ends, cancel the others, and raise what it raised."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()


@contextlib.asynccontextmanager
async def alongside(job: Coroutine[Any, Any, Any]) -> AsyncIterator[None]:
    """Run `job` for as long as the block does. A failure of either ends both."""
    try:
        async with asyncio.TaskGroup() as group:
            task = group.create_task(job)
            yield
            task.cancel()
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
