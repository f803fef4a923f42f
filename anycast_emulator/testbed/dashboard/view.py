"""What the page is told: the body of GET /state. None stands for what could not be measured."""

from dataclasses import dataclass
from typing import Literal

NodeState = Literal["up", "down", "unready", "dead"]
"""A node that is down runs on, with nothing routed to it. A dead one does not answer."""


@dataclass(frozen=True, slots=True)
class NodePoint:
    state: NodeState
    capacity_rps: float | None = None
    load_rps: float | None = None
    x: float | None = None
    price_ms: float | None = None
    optimal_x: float | None = None
    optimal_price_ms: float | None = None


@dataclass(frozen=True, slots=True)
class Frame:
    """One round, as the charts remember it."""

    t_s: float
    nodes: list[NodePoint]
    latency_ms: float | None
    optimal_latency_ms: float | None
    optimal_latency_by_resolver_ms: float | None
    stated_rps: float | None
    """The demand that the background users are asked for."""
    edge_rps: float | None
    inner_rps: float | None
    """To all inner rings together."""
    datacenter_rps: float | None
    failed_rps: float | None
    notes: list[str]
    """What changed in this round."""


@dataclass(frozen=True, slots=True)
class Judged:
    """What users got over all the frames that are kept, and the optima over the same time."""

    span_s: float
    mean_latency_ms: float | None
    time_over_capacity: float | None
    failed_share: float | None
    optimal_latency_ms: float | None
    optimal_latency_by_resolver_ms: float | None


@dataclass(frozen=True, slots=True)
class NodeNow:
    name: str
    law: str | None
    reason: str | None
    channel_silent: bool
    crowd_left_s: float | None


@dataclass(frozen=True, slots=True)
class Flow:
    """The requests that one node's DNS steered to one proxy, or to the data center (None)."""

    source: str
    proxy: str | None
    rps: float
    ring: str | None = None
    """The inner ring by whose address they reached the proxy."""


@dataclass(frozen=True, slots=True)
class State:
    instance: str
    """Another value means another server, and perhaps another testbed."""
    scenario: str
    channel: str
    users: Literal["ideal", "web"]
    rings: list[str]
    """The inner ones."""
    laws: list[str]
    emulator_up: bool
    history_s: float
    judged: Judged | None
    nodes: list[NodeNow]
    flows: list[Flow]
    frames: list[Frame]
