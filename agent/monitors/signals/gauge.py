"""A gauge as it stands, summed over its series."""

from agent.monitors.pages import no_series, read_series
from agent.monitors.signals.base import Page, Reading, Signal


class Gauge(Signal):
    def read(self, page: Page) -> Reading:
        series = read_series(page.text, self.selector.metric, self.selector.labels)
        if not series:
            raise ValueError(no_series(self.selector.metric))
        return Reading((sum(series.values()),))
