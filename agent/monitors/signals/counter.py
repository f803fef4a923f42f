"""The rate of a counter, summed over its series."""

from agent.monitors.pages import mentions, no_series, read_series
from agent.monitors.rates import CounterRate
from agent.monitors.signals.base import Page, Reading, Selector, Signal


class Counter(Signal):
    """Many servers make a series with its first request, so its absence may be a load of zero."""

    def __init__(self, selector: Selector) -> None:
        super().__init__(selector)
        self._rate = CounterRate()
        self._seen = False

    def read(self, page: Page) -> Reading:
        metric = self.selector.metric
        series = read_series(page.text, metric, self.selector.labels)
        if self._seen and not series and not mentions(page.text, metric):
            raise ValueError(no_series(metric))  # an exporter that has lost its server
        self._seen |= bool(series)
        self._rate.update(series, page.asked_at, page.answered_at)
        absent = None if self._seen else no_series(metric)
        return Reading((self._rate.rate,), self._rate.settled, absent)
