import asyncio
import contextlib

import pytest
from aiohttp.test_utils import TestClient, TestServer

from agent.admin.api import admin_app
from agent.node import Node


@pytest.fixture
async def stack():
    async with contextlib.AsyncExitStack() as stack:
        yield stack


@pytest.fixture
def run_node(stack):
    """Runs a node until the test ends. Gives the node, and a client of its admin port."""

    async def run_node(settings):
        node = Node(settings)
        await node.start(stack)
        stack.callback(asyncio.create_task(node.run()).cancel)
        return node, await stack.enter_async_context(TestClient(TestServer(admin_app(node))))

    return run_node
