"""A load test spread over worker processes. Poisson streams add up, so each takes a share."""

import asyncio
import contextlib
import multiprocessing
import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection

from agent.errors import UserError
from agent.runtime import process
from anycast_emulator.clients.browser import Target
from anycast_emulator.clients.profiles import Profile
from anycast_emulator.clients.tally import Tally
from anycast_emulator.clients.users import Users
from anycast_emulator.clients.visits import WebVisits


@dataclass(frozen=True)
class LoadTest:
    target: Target
    profile: Profile
    seed: int
    resolvers: int
    workers: int
    channel: str = ""
    web: WebVisits | None = None


async def run_load(test: LoadTest, on_second: Callable[[float], None]) -> Tally:
    with contextlib.ExitStack() as stack:
        pipes = [_start_worker(test, index, stack) for index in range(test.workers)]
        for pipe in pipes:
            await _receive(pipe)
        for pipe in pipes:  # together, so that a spike is one spike
            pipe.send("go")
        began, total = time.monotonic(), Tally()

        async def collect() -> None:
            for pipe in pipes:
                tally = await _receive(pipe)
                assert isinstance(tally, Tally)
                total.add(tally)

        async def keep_time() -> None:
            while True:
                await asyncio.sleep(1)
                on_second(min(time.monotonic() - began, test.profile.duration_s))

        await process.first_of(collect(), keep_time())
    return total


def _start_worker(test: LoadTest, index: int, stack: contextlib.ExitStack) -> Connection:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    worker = context.Process(target=_work, args=(test, index, theirs), daemon=True)
    worker.start()
    theirs.close()
    stack.callback(worker.join)
    stack.callback(worker.kill)
    return stack.enter_context(ours)


async def _readable(pipe: Connection) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(pipe.fileno(), ready.set)
    try:
        await ready.wait()
    finally:
        loop.remove_reader(pipe.fileno())
        os.set_blocking(pipe.fileno(), True)  # uvloop makes it non-blocking


async def _receive(pipe: Connection) -> object:
    await _readable(pipe)
    try:
        return pipe.recv()
    except (EOFError, OSError):
        raise UserError("a worker process of the load test died") from None


def _work(test: LoadTest, index: int, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    sharing = 1 if test.web else test.workers  # web users are shared out by resolver
    users = Users(
        test.target,
        lambda t_s: [rate / sharing for rate in test.profile(t_s)],
        seed=f"load {test.seed} {index}",
        resolvers=test.resolvers and max(1, round(test.resolvers / test.workers)),
        channel=test.channel,
        web=test.web and replace(test.web, worker=index, workers=test.workers),
    )
    with contextlib.suppress(EOFError, OSError):  # the parent has gone
        pipe.send("ready")
        pipe.recv()
        process.run(process.first_of(users.run(test.profile.duration_s), _readable(pipe)))
        pipe.send(users.tally)
