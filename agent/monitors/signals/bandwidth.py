"""The bits a second that a server sends, from a counter of bytes."""

from dataclasses import replace

from agent.monitors.signals.base import Page, Reading
from agent.monitors.signals.counter import Counter


class Bandwidth(Counter):
    metric = "node_network_transmit_bytes_total"
    counts_requests = False

    def read(self, page: Page) -> Reading:
        reading = super().read(page)
        return replace(reading, values=tuple(8 * value for value in reading.values))
