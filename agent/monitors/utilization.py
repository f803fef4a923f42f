"""One resource of the site, such as its processors, and the capacity that it allows."""

from agent.monitors.capacity import CapacityMeter, site_utilization
from agent.monitors.servers import Servers
from agent.monitors.settings import UtilizationSettings


class Utilization:
    """While it cannot be read, the last capacity stays."""

    def __init__(self, settings: UtilizationSettings, load_window_s: float) -> None:
        self.settings = settings
        self.servers = Servers(settings, "utilization")
        self.meter = CapacityMeter(max(0.0, self.servers.window_s - load_window_s))

    @property
    def now(self) -> float | None:
        """As a share of the limit. A series that is absent tells nothing of the resource."""
        readings = [server.reading for server in self.servers.each]
        values = [
            value / self.settings.full
            for each in readings
            if each and each.settled and not each.absent
            for value in each.values
        ]
        return site_utilization(values) if values else None

    @property
    def readable(self) -> bool:
        return len(self.servers.faults) < len(self.servers.each)
