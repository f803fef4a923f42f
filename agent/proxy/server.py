"""The proxy as the node sees it: start, reload, stop, and counters to read."""

import random
import time
from collections.abc import Iterable

from agent.errors import InputError
from agent.inputs.files import MEGABYTE
from agent.inputs.schema import HostPort
from agent.proxy.admission import EmulatedQueue
from agent.proxy.cache.front import Cache
from agent.proxy.cache.store import Store
from agent.proxy.control_paths import ProxyHooks
from agent.proxy.counters import ProxyCounters
from agent.proxy.gateway import Gateway
from agent.proxy.inbound.listener import Listener
from agent.proxy.outbound.origin import Origins
from agent.proxy.settings import ProxySettings
from agent.proxy.sites import Sites, host_name

Place = tuple[str, str]
"""A host, perhaps with a port, and a target."""


class ProxyServer:
    def __init__(
        self,
        settings: ProxySettings,
        hooks: ProxyHooks,
        *,
        name: str,
        zone: str,
        capacity_rps: float,
        service_ms: float,
        rng: random.Random,
    ) -> None:
        self.counters = ProxyCounters()
        self.addresses: list[HostPort] = []
        """As bound: those of `listen`, then those of `tls_listen`."""
        self._settings = settings
        self._rng = rng
        self._origins = Origins(name)
        self._store = Store(self.counters)
        self._cache = Cache(self._origins, self._store, self.counters)
        self._gateway = Gateway(name, hooks, self._origins, self._cache, self.counters)
        self._listener: Listener | None = None
        self.reload(settings, zone=zone, capacity_rps=capacity_rps, service_ms=service_ms)

    async def start(self) -> None:
        settings = self._settings
        self._origins.start()
        self._listener = listener = Listener(self._gateway, self.counters)
        listener.reload(settings, self._origins.sites.tls)
        try:
            self.addresses = [listener.bind(address, "http") for address in settings.listen]
            self.addresses += [listener.bind(address, "https") for address in settings.tls_listen]
        except BaseException:
            await self.stop()
            raise
        listener.start()

    async def stop(self) -> None:
        """Finish the requests in flight, within `drain_s`."""
        listener, self._listener = self._listener, None
        if listener:
            await listener.stop(self._settings.drain_s)
            await self._cache.stop()
            await self._origins.stop()

    def purge(self, urls: Iterable[Place], prefixes: Iterable[Place]) -> int:
        """Drop what is stored for those URLs, over either scheme. Returns how many responses."""
        ports = {"", ":80", ":443", *(f":{address.port}" for address in self.addresses)}
        count = sum(
            self._store.invalidate((scheme, spelling, target))
            for host, target in urls
            for spelling in {host, *(host_name(host) + port for port in ports)}
            for scheme in ("http", "https")
        )
        starts: dict[str, tuple[str, ...]] = {}
        for host, start in prefixes:
            starts[host_name(host)] = (*starts.get(host_name(host), ()), start)
        if starts:
            count += self._store.invalidate_where(
                lambda host, target: target.startswith(starts.get(host_name(host), ()))
            )
        return count

    def reload(
        self, settings: ProxySettings, *, zone: str, capacity_rps: float, service_ms: float
    ) -> None:
        """Apply all but the addresses to listen on. Certificates are read again."""
        try:
            sites = Sites(settings)
        except ValueError as error:
            raise InputError(f"[proxy]: {error}") from None
        if self._listener:
            self._listener.reload(settings, sites.tls)
        if self._listener and _routes(settings) != _routes(self._settings):
            old = self._origins.sites
            self._store.invalidate_where(
                lambda host, _: old.source_of(host) != sites.source_of(host)
            )
        self._origins.reload(settings, sites)
        self._settings = settings
        self._store.resize(
            int(settings.cache_mb * MEGABYTE), int(settings.max_object_mb * MEGABYTE)
        )
        gateway = self._gateway
        gateway.zone = zone.rstrip(".").lower()
        if not settings.emulate_capacity:
            gateway.queue = None
        elif gateway.queue is None:
            gateway.queue = EmulatedQueue(capacity_rps, service_ms, settings.queue_s, self._rng)
        else:
            gateway.queue.reconfigure(capacity_rps, service_ms, settings.queue_s, time.monotonic())


def _routes(settings: ProxySettings) -> object:
    sites = [(site.names, site.origin, site.origin_host) for site in settings.sites]
    return settings.origin, settings.origin_host, sites
