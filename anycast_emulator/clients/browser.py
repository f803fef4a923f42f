"""What one synthetic user does: resolve the site, fetch it, and carry control traffic."""

import random
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from urllib.parse import urlsplit

from agent.control_names import HEALTH_PATH, PROBE_PATH, TICKET_PREFIX
from agent.schema import HostPort
from anycast_emulator.clients.resolver import Resolver
from anycast_emulator.clients.tally import Outcome
from anycast_emulator.network.addressing import (
    EDGE_ADDRESS,
    PROBE_NAME,
    REGION_HEADER,
    SITE,
    TICKETS_NAME,
)
from anycast_emulator.network.http_pool import HttpPool, Reply, encode_request
from anycast_emulator.network.view import WorldView


@dataclass(frozen=True)
class Target:
    """A CDN as its users reach it."""

    dns: HostPort
    servers: Mapping[str, HostPort]
    """Where to connect for each address that DNS may answer with."""
    regions: Sequence[str]
    edge_address: str = EDGE_ADDRESS
    sites: Sequence[str] = (SITE,)
    """The steered names. Each visit is to one of them, at random."""
    keep_alive: bool = True
    """Routers route connections, not requests: behind real ones, each user needs its own."""

    @classmethod
    def of_emulator(cls, host: str, world: WorldView) -> "Target":
        return cls(
            dns=HostPort(host, world.dns_port),
            servers={address: HostPort(host, port) for address, port in world.http_ports.items()},
            regions=[region.name for region in world.regions],
        )


class Browser:
    """Every failure on the way is an OSError.

    With `resolvers`, each region's users share that many caches, which keep the site's address for
    its TTL. With none, each user asks for itself.
    """

    def __init__(
        self, target: Target, dns: Resolver, http: HttpPool, resolvers: int, rng: random.Random
    ) -> None:
        self._target = target
        self._dns = dns
        self._http = http
        self._resolvers = resolvers
        self._rng = rng
        self._cached: dict[tuple[int, int, str], tuple[str, float]] = {}

    async def visit(self, region: int) -> Outcome:
        sites = self._target.sites
        site = self._rng.choice(sites) if len(sites) > 1 else sites[0]
        address = await self._site_address(region, site)
        reply = await self._get(region, address, site, "/")
        if reply.status != 200:
            return Outcome.SHED if reply.status == 503 else Outcome.FAILED
        return Outcome.EDGE if address == self._target.edge_address else Outcome.DATACENTER

    async def ask_for_errands(self, region: int) -> tuple[list[str], float]:
        """The tickets that the region's node wants carried, and the share that should probe."""
        tickets, probe_share = [], 0.0
        for text in (await self._dns.ask(region, TICKETS_NAME, "TXT")).values:
            key, _, value = text.partition("=")
            if key == "t":
                tickets.append(value)
            elif key == "probe":
                probe_share = float(value)
        return tickets, probe_share

    async def send_ticket(self, region: int, ticket: str) -> None:
        await self._get(region, self._target.edge_address, PROBE_NAME, TICKET_PREFIX + ticket)

    async def probe(self, region: int) -> None:
        """What the beacon makes a browser do: follow the redirect as far as its DNS lookup."""
        reply = await self._get_control(region, PROBE_PATH)
        if name := urlsplit((reply.header(b"location") or b"").decode()).hostname:
            await self._dns.ask(region, name)

    async def ping(self, region: int) -> bool:
        """A lookup and a fetch that are neither demand nor load."""
        return (await self._get_control(region, HEALTH_PATH)).status == 204

    async def _site_address(self, region: int, site: str) -> str:
        if not self._resolvers:
            return (await self._resolve(region, site))[0]
        cache = (region, self._rng.randrange(self._resolvers), site)
        address, expires = self._cached.get(cache, ("", 0.0))
        if time.monotonic() >= expires:
            address, ttl_s = await self._resolve(region, site)
            self._cached[cache] = (address, time.monotonic() + ttl_s)
        return address

    async def _resolve(self, region: int, name: str) -> tuple[str, int]:
        answer = await self._dns.ask(region, name)
        if not answer.values or answer.values[0] not in self._target.servers:
            raise OSError(f"{name} has no address that we may connect to")
        return answer.values[0], answer.ttl_s

    async def _get_control(self, region: int, path: str) -> Reply:
        address, _ = await self._resolve(region, PROBE_NAME)
        return await self._get(region, address, PROBE_NAME, path)

    async def _get(self, region: int, address: str, host: str, path: str) -> Reply:
        close = "" if self._target.keep_alive else "Connection: close\r\n"
        fields = f"Host: {host}\r\n{REGION_HEADER}: {self._target.regions[region]}\r\n{close}"
        request = encode_request("GET", path, fields.encode())
        return await self._http.exchange(self._target.servers[address], request)
