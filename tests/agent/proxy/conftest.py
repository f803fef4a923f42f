import asyncio
import contextlib
import gc
import logging

import pytest
import uvloop

from tests.agent.proxy.rig import Rig


def pytest_asyncio_loop_factories(config, item):
    """The loops differ in their transports, which the cache does not touch."""
    above_transports = any(word in item.path.name for word in ("cache", "fills", "sites"))
    stock = {} if above_transports else {"stock": asyncio.new_event_loop}
    return {"uvloop": uvloop.new_event_loop, **stock}


@pytest.fixture
async def rig(caplog):
    """Whatever a test does to it, the proxy logs no traceback."""
    async with contextlib.AsyncExitStack() as stack:
        yield await Rig(stack).start()
    gc.collect(1)  # a task's unread exception is logged when it is collected
    records = caplog.get_records("call") + caplog.get_records("teardown")
    assert [record for record in records if record.levelno >= logging.ERROR] == []
