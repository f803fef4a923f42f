"""What the emulator tells clients and the dashboard about the world: the body of GET /world."""

from agent.inputs.schema import Model


class RegionView(Model):
    name: str
    demand_rps: float
    capacity_rps: float
    ready: bool
    """The node's own /readyz."""
    taken_down: bool
    """By an event. The node runs on, and nothing is routed to it."""
    dns_node: str | None
    row: dict[str, float]
    """Where this region's edge requests land now."""
    requests: dict[str, int]
    """Since the start: the requests that this node steered to the edge, by proxy."""
    datacenter_requests: int


class WorldView(Model):
    t_s: float
    site: str
    dns_port: int
    http_ports: dict[str, int]
    """For each address that DNS may answer with, the emulator's port that stands for it."""
    regions: list[RegionView]
    served_requests: int
    served_latency_sum_ms: float
