"""What becomes of a request: refused, a control path, shed, or served through the cache."""

import asyncio
import time

from agent.control.names import CONTROL_PREFIX
from agent.proxy.admission import EmulatedQueue
from agent.proxy.cache.front import Cache
from agent.proxy.control_paths import ProxyHooks, answer_control
from agent.proxy.counters import ProxyCounters
from agent.proxy.messages import Reply, Request, local_reply
from agent.proxy.outbound.origin import Origins
from agent.proxy.screening import screen


class Gateway:
    def __init__(
        self, name: str, hooks: ProxyHooks, origins: Origins, cache: Cache, counters: ProxyCounters
    ) -> None:
        self.name = name
        self.zone = ""
        self.queue: EmulatedQueue | None = None
        self._hooks = hooks
        self._origins = origins
        self._cache = cache
        self._counters = counters

    def answer_now(self, request: Request, now: float) -> Reply | None:
        """The reply, with its whole body, if it takes no waiting. None counts nothing."""
        if refusal := screen(request, self.name):
            self._counters.count_response(refusal.status)
            return refusal
        if request.target.startswith(CONTROL_PREFIX):
            return answer_control(request, self._hooks, self.zone)
        if self.queue is None and (hit := self._cache.answer_now(request, now)):
            self._hooks.arrive()
            self._counters.count_served(hit.status, time.monotonic() - now)
            return hit
        if self._origins.sites.find(request.host) is None:
            self._counters.count_response(421)
            return local_reply(421, "refused", "No site here has that name.")
        return None

    async def answer_later(self, request: Request, arrived: float) -> Reply:
        """For a request that `answer_now` has turned down."""
        self._hooks.arrive()
        if self.queue is not None:
            wait_s = self.queue.admit(arrived)
            if wait_s is None:
                self._counters.shed += 1
                self._counters.count_response(503)
                return local_reply(503, "shed", "Over capacity.", fields={"Retry-After": "1"})
            await asyncio.sleep(wait_s)
        reply = await self._cache.answer(request)
        self._counters.count_served(reply.status, time.monotonic() - arrived)
        return reply
