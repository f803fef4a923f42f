"""The body of /status."""

from dataclasses import dataclass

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
