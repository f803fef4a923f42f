"""The proxy as the node sees it: start, reload, stop, and counters to read."""

import random
import time

from agent.errors import InputError
from agent.files import MEGABYTE
from agent.proxy.admission import EmulatedQueue
from agent.proxy.batching import Batch
from agent.proxy.cache.front import Cache
from agent.proxy.cache.store import Store
from agent.proxy.connection import Service
from agent.proxy.control_paths import ProxyHooks
from agent.proxy.counters import ProxyCounters
from agent.proxy.gateway import Gateway
from agent.proxy.listener import Listener
from agent.proxy.origin import Origin
from agent.proxy.settings import ProxySettings
from agent.proxy.writing import ReplyWriter
from agent.schema import HostPort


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
        self._batch = Batch()
        self._origin = Origin(settings, name, self._batch)
        self._store = Store(self.counters)
        cache = Cache(self._origin, self._store, self.counters)
        self._gateway = Gateway(name, hooks, cache, self.counters)
        self._listener: Listener | None = None
        self.reload(settings, zone=zone, capacity_rps=capacity_rps, service_ms=service_ms)

    async def start(self) -> None:
        settings = self._settings
        writer = ReplyWriter(self._gateway.name)
        service = Service(self._gateway, writer, self.counters, self._batch)
        self._listener = listener = Listener(service, settings)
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
            self._origin.stop()

    def reload(
        self, settings: ProxySettings, *, zone: str, capacity_rps: float, service_ms: float
    ) -> None:
        """Apply all but the addresses to listen on. Certificates are read again."""
        try:
            if self._listener:
                self._listener.reload(settings)
            self._origin.reload(settings)
        except ValueError as error:
            raise InputError(f"[proxy]: {error}") from None
        old, self._settings = self._settings, settings
        if (old.origin, old.origin_host) != (settings.origin, settings.origin_host):
            self._store.clear()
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
