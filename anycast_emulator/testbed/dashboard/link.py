"""The dashboard's line to the emulator and the nodes, any of which may be away."""

import asyncio
from collections.abc import Awaitable, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address
from typing import TypeVar

import aiohttp
import numpy as np
from pydantic import SecretStr, TypeAdapter

from agent.admin.status import Status
from agent.control.steering.explanation import ResolverStatus, SteeringStatus
from agent.errors import UserError
from agent.inputs.schema import HostPort
from anycast_emulator.network.view import WorldView
from anycast_emulator.scenario.model import Scenario
from anycast_emulator.scenario.problem import ResolverRows
from anycast_emulator.testbed.remote import (
    read_json_as,
    read_scenario,
    read_statuses,
    read_world,
    send,
)

T = TypeVar("T")

_TIMEOUT_S = 2.0
_STEERING = TypeAdapter(SteeringStatus)
_RESOLVER = TypeAdapter(ResolverStatus)


@dataclass(frozen=True)
class Link:
    """A change, or a question to one node, that fails raises UserError."""

    session: aiohttp.ClientSession
    emulator: HostPort
    admin_urls: Sequence[str]
    token: SecretStr | None

    async def world(self) -> WorldView | None:
        return await _if_prompt(read_world(self.session, self.emulator))

    async def scenario(self) -> Scenario | None:
        return await _if_prompt(read_scenario(self.session, self.emulator))

    async def resolvers(self, inner_rings: int) -> ResolverRows | None:
        """Where web users truly land now. No node knows that."""
        try:
            async with (
                asyncio.timeout(_TIMEOUT_S),
                self.session.get(
                    f"http://{self.emulator}/resolvers", raise_for_status=True
                ) as reply,
            ):
                table = np.frombuffer(await reply.read(), "<f8").reshape(
                    -1, 2 + (1 + inner_rings) * len(self.admin_urls)
                )
        except (OSError, ValueError, aiohttp.ClientError):
            return None
        edge, *inner = np.hsplit(table[:, 2:], 1 + inner_rings)
        return ResolverRows(table[:, 0].astype(np.intp), table[:, 1], edge, tuple(inner))

    async def statuses(self) -> list[Status | None]:
        return await read_statuses(self.session, self.admin_urls, _TIMEOUT_S)

    async def steering(self, node: int) -> SteeringStatus:
        """What that node has learned of its resolvers."""
        return await self._ask_node(node, "/resolvers", _STEERING)

    async def explanation(self, node: int, address: IPv4Address | IPv6Address) -> ResolverStatus:
        return await self._ask_node(node, f"/resolvers/{address}", _RESOLVER)

    async def post_event(self, node: str, **change: str | float) -> None:
        url = f"http://{self.emulator}/events"
        await self._change("the emulator", "POST", url, {"node": node, **change})

    async def patch_settings(self, node: int, change: Mapping[str, str | float]) -> None:
        url = self.admin_urls[node]
        await self._change(f"the node at {url}", "PATCH", f"{url}/settings", change)

    async def _ask_node(self, node: int, path: str, kind: TypeAdapter[T]) -> T:
        url = self.admin_urls[node]
        if (page := await read_json_as(self.session, url + path, kind, _TIMEOUT_S)) is None:
            raise UserError(f"the node at {url} does not answer")
        return page

    async def _change(
        self, whom: str, method: str, url: str, body: Mapping[str, str | float]
    ) -> None:
        token = self.token.get_secret_value() if self.token else None
        await send(self.session, whom, method, url, body, token, _TIMEOUT_S)


async def _if_prompt(read: Awaitable[T]) -> T | None:
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            return await read
    except (UserError, TimeoutError):
        return None
