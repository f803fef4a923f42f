import asyncio
import itertools

import aiohttp
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from agent.monitors.datacenter import DatacenterCheck
from agent.monitors.settings import DatacenterCheckSettings
from agent.runtime.process import alongside


@pytest.mark.parametrize(("queries", "passes"), [(itertools.count(), 5), (itertools.repeat(7), 1)])
async def test_a_node_that_was_cut_off_trusts_the_first_pass(queries, passes):
    turns, replies = asyncio.Queue(), []

    async def answer(request):
        if check.up:
            request.transport.close()
        else:
            replies.append(200)
        return web.Response()

    async with RawTestServer(answer) as server, aiohttp.ClientSession() as session:
        url = str(server.make_url("/"))
        settings = DatacenterCheckSettings(url=url, interval_s=0.05, timeout_s=30)
        check = DatacenterCheck(settings, lambda: next(queries))
        async with alongside(check.watch(session, lambda: turns.put_nowait(len(replies)))):
            assert [await turns.get(), await turns.get()] == [0, passes]
