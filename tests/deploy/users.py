"""Synthetic users who come at a steady rate, from 250 resolvers that cache nothing."""

import asyncio
import itertools
import random
import socket
import ssl
import time

import aiohttp
from dnslib import DNSRecord
from yarl import URL


class Users:
    """Each view is one lookup and one request, and does what the beacon's script does."""

    def __init__(self, session, name_server, zone, servers, rate_rps):
        """`servers` gives, for each address that is worth fetching from, what serves a view.
        That may return a URL to fetch."""
        self.failures = []
        self._session, self._name_server, self._zone = session, name_server, zone
        self._servers, self._rate_rps = servers, rate_rps
        self._rng, self._tls = random.Random(1), ssl.create_default_context()
        self._sent_at, self._viewed_at, self._errand = [], [], None

    def sent_rps(self, since, until):
        return sum(since <= at < until for at in self._sent_at) / (until - since)

    def views_rps(self, since, until):
        return sum(since <= at < until for at in self._viewed_at) / (until - since)

    async def run(self, probe_url):
        due = time.monotonic()
        async with asyncio.TaskGroup() as views:
            for count in itertools.count():
                # Users that a busy machine has held up do not then come all at once.
                due = max(due + 1 / self._rate_rps, time.monotonic() - 0.2)
                await asyncio.sleep(due - time.monotonic())
                views.create_task(self._view(probe_url, fetches_beacon=count % 100 == 0))

    async def _view(self, probe_url, fetches_beacon):
        self._viewed_at.append(time.time())
        resolver = f"127.1.{self._rng.randrange(250)}.1"
        try:
            server = self._servers.get(await self._look_up(f"www.{self._zone}", resolver))
            if url := server and server():
                await self._get(url)
            if fetches_beacon:
                self._errand = await (
                    await self._get(f"{probe_url}/.fastcontrol/beacon.json")
                ).json()
            if self._errand and self._rng.random() < self._errand["share"]:
                reply = await self._get(probe_url + self._errand["path"])
                if location := reply.headers.get("Location"):
                    await self._look_up(URL(location).host, resolver)
        except (OSError, aiohttp.ClientError) as error:
            self.failures.append(repr(error))

    async def _look_up(self, name, resolver):
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            sock.bind((resolver, 0))
            sock.sendto(DNSRecord.question(name).pack(), self._name_server)
            async with asyncio.timeout(30):
                reply = DNSRecord.parse(await asyncio.get_running_loop().sock_recv(sock, 1232))
        return str(reply.a.rdata) if reply.rr else None

    async def _get(self, url):
        async with self._session.get(url, ssl=self._tls, allow_redirects=False) as reply:
            self._sent_at.append(time.time())
            await reply.read()
            reply.raise_for_status()
            return reply
