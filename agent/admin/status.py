"""The body of /status."""

from dataclasses import dataclass, field

from agent.control.decision import Decision
from agent.control.override import Override


@dataclass(frozen=True, slots=True)
class Totals:
    """Since the process started."""

    demand_queries: int
    requests: int
    shed: int
    tickets_issued: int
    probes_answered: int


@dataclass(frozen=True, slots=True)
class RingStatus:
    """Of one inner ring."""

    name: str
    x: float
    """Its share of all the node's users."""
    path_price_ms: float | None
    """Without `extra_ms`. None while no echo tells it."""
    learned_row: dict[str, float]
    up: bool
    """False while it gets no users because its check fails or its echoes have stopped."""
    extra_ms: float = 0.0
    faults: dict[str, str] = field(default_factory=dict)
    """By address, why the check fails."""


@dataclass(frozen=True, slots=True)
class Status:
    name: str
    ready: bool
    law: str
    channel: str
    target_utilization: float
    capacity_rps: float
    demand_rps: float
    load_rps: float
    x: float
    """What the answers follow. `decision.x` is what the law wants."""
    price_ms: float
    path_price_ms: float
    reason: str
    decision: Decision
    override: Override | None
    datacenter_up: bool
    channel_silent: bool
    learned_row: dict[str, float]
    ticks: int
    totals: Totals
    rings: tuple[RingStatus, ...] = ()
    """A node without rings leaves the key out."""
