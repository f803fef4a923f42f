"""The share of its time that a server's processors are busy, from seconds counted by mode."""

from agent.monitors.pages import Labels, no_series, read_series
from agent.monitors.signals.base import Page, Reading, Selector, Signal

_IDLE = {("mode", "idle"), ("mode", "iowait")}


class Cpu(Signal):
    """The modes add up to the time that has passed, so a late or stale page does no harm."""

    metric = "node_cpu_seconds_total"
    limit = 0.8  # a processor is never more than busy, so a limit of 1 could not be seen passed
    counts_requests = False

    def __init__(self, selector: Selector) -> None:
        super().__init__(selector)
        self._seconds: dict[Labels, float] = {}
        self._reading = Reading((0.0,), settled=False)

    def read(self, page: Page) -> Reading:
        metric = self.selector.metric
        seconds = read_series(page.text, metric, self.selector.labels)
        if not seconds:
            raise ValueError(no_series(metric))
        if len({bool(labels & _IDLE) for labels in seconds}) < 2:
            raise ValueError(f'{metric} needs series both with mode="idle" and with other modes')
        before, self._seconds = self._seconds, seconds
        if before.keys() == seconds.keys():
            total = sum(seconds[labels] - before[labels] for labels in seconds)
            idle = sum(seconds[labels] - before[labels] for labels in seconds if labels & _IDLE)
            if total > 0:
                self._reading = Reading((min(max(1 - idle / total, 0.0), 1.0),))
        return self._reading
