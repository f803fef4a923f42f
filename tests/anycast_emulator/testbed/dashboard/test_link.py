"""The dashboard's line to the testbed."""

import asyncio

from anycast_emulator.testbed.dashboard import link


async def test_a_stop_is_not_lost_when_a_reply_comes_in_the_same_turn(monkeypatch):
    async def reply_and_stop(*_):
        asyncio.get_running_loop().call_soon(watching.cancel)

    async def watch():
        await link.Link(None, None, [], None).world()
        await asyncio.sleep(1)

    monkeypatch.setattr(link, "read_world", reply_and_stop)
    watching = asyncio.create_task(watch())
    await asyncio.wait([watching])
    assert watching.cancelled()
