"""How a user's lookups reach a node: directly, or through a resolver that caches."""

import asyncio
import random
import time

from agent.control.names import PROBE_LABEL
from anycast_emulator.clients.resolver import Answer, Resolver
from anycast_emulator.clients.visits import Visit
from anycast_emulator.network.addressing import source_address
from anycast_emulator.scenario.population import Population


class IdealLookups:
    """Each region has `caches` equal caches for the site's names, or none. All share an address."""

    def __init__(self, dns: Resolver, caches: int, rng: random.Random) -> None:
        self._dns = dns
        self._caches = caches
        self._rng = rng
        self._kept: dict[tuple[int, int, str], tuple[Answer, float]] = {}

    async def ask(self, visit: Visit, name: str) -> Answer:
        return await self._dns.ask(visit.region, name)

    async def look_up(self, visit: Visit, name: str) -> Answer:
        if not self._caches or name.startswith(PROBE_LABEL):
            return await self.ask(visit, name)
        key = (visit.region, self._rng.randrange(self._caches), name)
        answer, expires = self._kept.get(key, (Answer(), 0.0))
        if time.monotonic() >= expires:
            answer = await self.ask(visit, name)
            self._kept[key] = (answer, time.monotonic() + answer.ttl_s)
        return answer


class WebLookups:
    """A population's resolvers. Each has one cache, with an entry for each of a few names."""

    def __init__(self, dns: Resolver, population: Population, rng: random.Random) -> None:
        self._dns = dns
        self._population = population
        self._rng = rng
        self._kept: dict[tuple[int | None, str], tuple[Answer, float]] = {}
        self._asking: dict[tuple[int | None, str], asyncio.Task[Answer]] = {}

    async def ask(self, visit: Visit, name: str) -> Answer:
        """For a name that no cache can hold, such as an echo's."""
        assert visit.resolver is not None
        population, resolver = self._population, visit.resolver
        strays = self._rng.random() < population.stray_share[resolver]
        region = int(population.stray_region[resolver]) if strays else visit.region
        source = source_address(*population.source(resolver, self._rng.getrandbits(30)))
        return await self._dns.ask(region, name, source=source)

    async def look_up(self, visit: Visit, name: str) -> Answer:
        """Users who miss the cache together wait for one query, as at a real resolver."""
        key = (visit.resolver, name)
        answer, expires = self._kept.get(key, (Answer(), 0.0))
        if time.monotonic() < expires:
            return answer
        if key not in self._asking:
            self._asking[key] = asyncio.create_task(self._refresh(visit, name))
        return await self._asking[key]

    async def _refresh(self, visit: Visit, name: str) -> Answer:
        key = (visit.resolver, name)
        try:
            answer = await self.ask(visit, name)
        finally:
            del self._asking[key]
        if answer.values:
            kept_s = max(answer.ttl_s, float(self._population.least_ttl_s[visit.resolver]))
            self._kept[key] = (answer, time.monotonic() + kept_s)
        return answer
