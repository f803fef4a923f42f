"""nginx's rate of requests, from its own status page, which needs no exporter."""

import re

from agent.monitors.rates import CounterRate
from agent.monitors.signals.base import Page, Reading, Selector, Signal

_REQUESTS = re.compile(r"accepts handled requests\s+\d+ \d+ (\d{1,20})\s")


class StubStatus(Signal):
    takes = ()

    def __init__(self, selector: Selector) -> None:
        super().__init__(selector)
        self._rate = CounterRate()

    def read(self, page: Page) -> Reading:
        if not (found := _REQUESTS.search(page.text)):
            raise ValueError("the page is not nginx's stub_status")
        self._rate.update({frozenset(): float(found[1])}, page.asked_at, page.answered_at)
        return Reading((self._rate.rate,), self._rate.settled)
