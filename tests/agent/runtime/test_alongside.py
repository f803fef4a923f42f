import asyncio
import contextlib

from agent.runtime import process


async def test_a_job_that_swallows_a_cancel_still_ends(monkeypatch):
    monkeypatch.setattr(process, "_CANCEL_AGAIN_S", 0.01)
    steps = []

    async def job():
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.sleep(30)
        steps.append("went on")
        await asyncio.sleep(30)
        steps.append("ran out")

    async with process.alongside(job()):
        await asyncio.sleep(0)
    assert steps == ["went on"]
