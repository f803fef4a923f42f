"""What the emulator tells clients and the dashboard about the world: the body of GET /world."""

from pydantic import Field

from agent.inputs.schema import Model


class RingView(Model):
    """One region and one inner ring. `row` and `requests` mean what they do at the edge."""

    name: str
    row: dict[str, float]
    requests: dict[str, int]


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
    rings: list[RingView] = Field(default=[])

    @property
    def counts(self) -> dict[tuple[str | None, str | None], int]:
        """All its requests, by inner ring (None at the edge) and proxy (None: the data center)."""
        counts: dict[tuple[str | None, str | None], int] = {
            (None, proxy): count for proxy, count in self.requests.items()
        }
        for ring in self.rings:
            counts |= {(ring.name, proxy): count for proxy, count in ring.requests.items()}
        return counts | {(None, None): self.datacenter_requests}


class WorldView(Model):
    t_s: float
    site: str
    dns_port: int
    http_ports: dict[str, int]
    """For each address that DNS may answer with, the emulator's port that stands for it."""
    regions: list[RegionView]
    served_requests: int
    served_latency_sum_ms: float

    def as_json(self) -> str:
        """A world without rings has no key for them."""
        return self.model_dump_json(exclude_defaults=True)
