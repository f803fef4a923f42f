import asyncio

import pytest
import uvloop

from agent.dns.server import DnsServer
from tests.agent.dns.support import ScriptedSteering, make_settings


def pytest_asyncio_loop_factories(config, item):
    return {"stock": asyncio.SelectorEventLoop, "uvloop": uvloop.new_event_loop}


@pytest.fixture
def steering():
    return ScriptedSteering()


@pytest.fixture
async def start(steering):
    servers = []

    async def start_server(keys=(), **changes):
        servers.append(DnsServer(make_settings(**changes), steering, keys=keys))
        await servers[-1].start()
        return servers[-1]

    yield start_server
    for server in servers:
        await server.stop()
