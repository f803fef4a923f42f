"""One node: the wiring between its listeners and its controller, and the control tick."""

import asyncio
import contextlib
import logging
import random
import secrets
import time
from dataclasses import asdict

import aiohttp

from agent.config import NodeSettings
from agent.control.controller import Controller
from agent.dns.server import DnsServer
from agent.errors import InputError
from agent.hooks import Hooks
from agent.logs import log, logger
from agent.monitors.datacenter import DatacenterCheck
from agent.monitors.load_counter import LoadCounter
from agent.override import Override, Pin, choose_pin
from agent.process import first_of
from agent.proxy.server import ProxyServer
from agent.state_file import SavedState, read_state, write_state

_SAVE_EVERY_S = 2.0
_STUCK_AFTER_TICKS = 5


class Node:
    def __init__(self, settings: NodeSettings, rng: random.Random | None = None) -> None:
        rng = rng or random.Random()
        self.settings = settings
        self.override: Override | None = None
        self.pin: Pin | None = None
        self.stopping = False
        self.reload_failed = False
        self.ticks = 0
        self.loop_lag_s = 0.0
        """How late the last tick was."""
        self._ticked_at = time.monotonic()
        self._own_key = secrets.token_bytes(32)
        self._saving = asyncio.Lock()
        self._save_failed = False
        self.controller = Controller(
            settings.name,
            settings.costs,
            settings.control,
            ttl_s=settings.dns.ttl_s,
            keys=self._keys(settings),
            rng=rng,
            now=self._ticked_at,
        )
        self.hooks = Hooks(self.controller)
        self.dns = DnsServer(settings.dns, self.hooks)
        self.proxy = settings.proxy and ProxyServer(
            settings.proxy,
            self.hooks,
            name=settings.name,
            zone=settings.dns.zone,
            capacity_rps=settings.capacity_rps,
            service_ms=settings.costs.service_ms,
            rng=rng,
        )
        self.datacenter = DatacenterCheck(settings.datacenter_check, lambda: self.hooks.queries)
        self.load_counter: LoadCounter | None = None
        self._restore()
        self._configure_monitors()

    @property
    def fault(self) -> str | None:
        """Why the process needs a restart, if it does."""
        if not self.dns.healthy:
            return "DNS is not listening"
        if time.monotonic() - self._ticked_at > _STUCK_AFTER_TICKS * max(1, self._tick_s):
            return "the control loop is stuck"
        return None

    @property
    def not_ready(self) -> str | None:
        """Why no user should be routed here. Never overload or a dead data center: all nodes
        would then withdraw, one after another."""
        if self.stopping:
            return "stopping"
        return "drained" if self.override and self.override.drain else self.fault

    async def start(self, stack: contextlib.AsyncExitStack) -> None:
        """Listens until `stack` closes."""
        if self.proxy:
            await self.proxy.start()
            stack.push_async_callback(self.proxy.stop)
        await self.dns.start()
        stack.push_async_callback(self.dns.stop)

    async def run(self) -> None:
        async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
            await first_of(
                self._keep_ticking(session),
                self._keep_saving(),
                self.datacenter.watch(session, self._repin),
            )

    def reconfigure(self, settings: NodeSettings) -> None:
        """Applies all of `settings`, or raises InputError and applies none."""
        fixed = {"name": self.settings.name, **self.settings.listeners}
        wanted = {"name": settings.name, **settings.listeners}
        if changed := [key for key in fixed if fixed[key] != wanted[key]]:
            raise InputError(f"{changed[0]}: changes only with a restart")
        if self.proxy and settings.proxy:
            self.proxy.reload(
                settings.proxy,
                zone=settings.dns.zone,
                capacity_rps=settings.capacity_rps,
                service_ms=settings.costs.service_ms,
            )
        self.dns.reload(settings.dns)
        self.controller.reconfigure(
            settings.costs, settings.control, ttl_s=settings.dns.ttl_s, keys=self._keys(settings)
        )
        self.settings = settings
        self._configure_monitors()

    async def set_override(self, override: Override | None) -> None:
        self.override = override
        self._repin()
        log(logging.INFO, "override changed", override=override and override.model_dump())
        await self.save()

    async def save(self) -> None:
        """A full disk is reported once, and stops nothing."""
        if (path := self.settings.state_file) is None:
            return
        async with self._saving:
            state = SavedState(
                name=self.settings.name,
                saved_at=time.time(),
                control=self.controller.save(),
                override=self.override,
            )
            try:
                await asyncio.to_thread(write_state, path, state)
                self._save_failed = False
            except OSError as error:
                if not self._save_failed:
                    log(logging.WARNING, "state not saved", file=str(path), reason=error.strerror)
                self._save_failed = True

    @property
    def _tick_s(self) -> float:
        return self.settings.control.tick_s

    def _keys(self, settings: NodeSettings) -> list[bytes]:
        return [key.get_secret_value().encode() for key in settings.keys] or [self._own_key]

    def _restore(self) -> None:
        path = self.settings.state_file
        if state := path and read_state(path, self.settings.name, time.time()):
            self.controller.restore(state.control)
            self.override = state.override

    def _configure_monitors(self) -> None:
        self.datacenter.settings = self.settings.datacenter_check
        wanted = self.settings.load_counter
        if wanted != (self.load_counter and self.load_counter.settings):
            self.load_counter = LoadCounter(wanted) if wanted else None
        self.hooks.counts_load = wanted is None
        self._repin()

    def _repin(self) -> None:
        if self.override and self.override.until and time.time() >= self.override.until:
            self.override = None
            log(logging.INFO, "override expired")
        blind = self.load_counter is not None and not self.load_counter.readable
        self.pin = choose_pin(
            self.override,
            shadow_x=self.settings.control.x if self.settings.shadow else None,
            datacenter_up=self.datacenter.up,
            held_x=self.controller.x if blind else None,
        )
        self.controller.pin(self.pin.x if self.pin else None)

    async def _keep_ticking(self, session: aiohttp.ClientSession) -> None:
        due = time.monotonic()
        while True:
            due += self._tick_s
            await asyncio.sleep(due - time.monotonic())
            self.loop_lag_s = max(0.0, time.monotonic() - due)
            if self.loop_lag_s > self._tick_s / 2:
                due += self.loop_lag_s  # missed ticks are not made up for
            if counter := self.load_counter:
                self.controller.arrive_many(await counter.new_requests(session, self._tick_s / 2))
            self._tick()

    def _tick(self) -> None:
        before = self.controller.decision
        self._ticked_at = time.monotonic()
        self.ticks += 1
        decision = self.controller.tick(self._ticked_at)
        self._repin()
        if decision is not before and logger.isEnabledFor(logging.DEBUG):
            log(logging.DEBUG, "decision", **asdict(decision))

    async def _keep_saving(self) -> None:
        while True:
            await asyncio.sleep(_SAVE_EVERY_S)
            await self.save()
