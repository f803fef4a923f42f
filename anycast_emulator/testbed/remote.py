"""Reads a running testbed, or real nodes, through their HTTP APIs."""

import asyncio
from collections.abc import Mapping, Sequence
from typing import TypeVar

import aiohttp
from pydantic import TypeAdapter

from agent.admin.status import Status
from agent.errors import InputError, UserError
from agent.inputs.files import MEGABYTE
from agent.inputs.schema import HostPort, parse_host_port
from anycast_emulator.network.view import WorldView
from anycast_emulator.scenario.model import Scenario

T = TypeVar("T")

_LARGEST_BODY_BYTES = 32 * MEGABYTE
_STATUS = TypeAdapter(Status)
_WORLD = TypeAdapter(WorldView)
_SCENARIO = TypeAdapter(Scenario)


def parse_address(text: str) -> HostPort:
    """host:port, also as a browser's address bar shows it."""
    try:
        return parse_host_port(text.strip().removeprefix("http://").partition("/")[0])
    except ValueError as error:
        raise InputError(f"{text!r}: {error}") from None


def new_session() -> aiohttp.ClientSession:
    return aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0))


async def read_world(session: aiohttp.ClientSession, testbed: HostPort) -> WorldView:
    return await _read_testbed(session, testbed, "world", _WORLD)


async def read_scenario(session: aiohttp.ClientSession, testbed: HostPort) -> Scenario:
    return await _read_testbed(session, testbed, "scenario", _SCENARIO)


async def read_statuses(
    session: aiohttp.ClientSession, admin_urls: Sequence[str], timeout_s: float
) -> list[Status | None]:
    """None for a node that does not answer in time."""
    reads = (read_json_as(session, f"{url}/status", _STATUS, timeout_s) for url in admin_urls)
    return list(await asyncio.gather(*reads))


async def send(
    session: aiohttp.ClientSession,
    whom: str,
    method: str,
    url: str,
    body: Mapping[str, object],
    token: str | None,
    timeout_s: float = 10.0,
) -> Mapping[str, str]:
    """A request that must succeed, or UserError says why not. Returns the reply's fields."""
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    try:
        async with (
            asyncio.timeout(timeout_s),
            session.request(method, url, json=body or None, headers=headers) as response,
        ):
            if not response.ok:
                raise UserError(f"{whom} refused: {(await response.text()).strip()}")
            return response.headers
    except (OSError, aiohttp.ClientError):
        raise UserError(f"{whom} does not answer") from None


async def _read_testbed(
    session: aiohttp.ClientSession, testbed: HostPort, path: str, kind: TypeAdapter[T]
) -> T:
    url = f"http://{testbed}/{path}"
    if (value := await read_json_as(session, url, kind, timeout_s=10)) is None:
        raise UserError(
            f"no testbed answers at {testbed}; start one with `fastcontrol up SCENARIO` or "
            "`docker-compose up`, or give its dashboard's address with --testbed"
        )
    return value


async def read_json_as(
    session: aiohttp.ClientSession, url: str, kind: TypeAdapter[T], timeout_s: float
) -> T | None:
    """None unless a reply of that kind comes in time."""
    try:
        async with asyncio.timeout(timeout_s), session.get(url, allow_redirects=False) as response:
            body = bytearray()
            while len(body) <= _LARGEST_BODY_BYTES and (chunk := await response.content.readany()):
                body += chunk
            return kind.validate_json(body)
    except (OSError, ValueError, aiohttp.ClientError):
        return None
