"""A scenario: the nodes, their users, the network between them, and what happens when.

It is self-contained: the loader has already read any matrix or trace that the file named.
"""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, ValidationInfo, field_validator, model_validator

from agent.control.costs import MOST_RINGS, Costs, Ring
from agent.control.decision import EDGE
from agent.control.settings import ControlSettings, ControlTuning, TheoremBounds
from agent.inputs.schema import LARGEST, Model, NodeName, NonNegative, Positive, RingName, Share
from anycast_emulator.scenario.correlation import (
    expanded,
    in_order,
    normalized,
    require_nodes,
    stochastic,
)
from anycast_emulator.scenario.users import MOST_RESOLVERS, WebUsers

MOST_NODES = 2_000
MOST_EVENTS = 100_000
MOST_ROW_ENTRIES = 20_000_000
"""All resolvers times all nodes, in each ring."""

# Checked with no Python callback, unlike `NonNegative`: a matrix may have millions of cells.
_Cell = Annotated[float, Field(strict=True, ge=0, le=LARGEST)]
_Row = Annotated[
    Annotated[list[_Cell], Tag("<list>")] | Annotated[dict[str, _Cell], Tag("<table>")],
    Discriminator(lambda row: "<table>" if isinstance(row, dict) else "<list>"),
]


class Node(Model):
    name: NodeName
    demand_rps: NonNegative
    capacity_rps: Positive
    datacenter_rtt_ms: NonNegative
    service_ms: Positive | None = None
    congestion_ms_per_rps: NonNegative | None = None


class InnerRing(Model):
    name: RingName
    extra_ms: NonNegative
    correlation: list[list[_Cell]]
    """A proxy outside the ring has a column of zeros."""


class Event(Model):
    at_s: NonNegative
    node: NodeName
    demand_rps: NonNegative | None = None
    capacity_rps: Positive | None = None
    correlation_row: _Row | None = None
    state: Literal["down", "up"] | None = None
    rerouted_share: Share | None = None
    """This share of the region's resolvers get new rows. Only web users have resolvers."""

    @model_validator(mode="after")
    def _one_change(self) -> Self:
        changes = (self.demand_rps, self.capacity_rps, self.correlation_row, self.state)
        if sum(change is not None for change in (*changes, self.rerouted_share)) != 1:
            raise ValueError(
                "give one of demand_rps, capacity_rps, correlation_row, state and rerouted_share"
            )
        return self

    def position(self, names: Sequence[str]) -> int:
        require_nodes([self.node], names)
        return names.index(self.node)

    def row(self, names: Sequence[str]) -> list[float] | None:
        """The new row in the order of `names`, if this event moves one."""
        if self.correlation_row is None:
            return None
        row = self.correlation_row
        return normalized(self.node, in_order(row, names) if isinstance(row, dict) else row, names)


class Network(Model):
    control_loss: Share = 0
    feedback_delay_s: Annotated[NonNegative, Field(le=3600)] = 0


class Resolvers(Model):
    ttl_s: Annotated[int, Field(strict=True, ge=0, le=86_400)] = 0
    resolvers: Annotated[int, Field(strict=True, ge=1, le=10**9)] | None = None
    """How many caches each node's users share. Without it, too many for any to be shared."""


class Proxies(Model):
    queue_s: Positive = 1


class Trace(Model):
    """Demand in steps: entry k holds from t_s[k] until the next, and the last holds on."""

    t_s: list[_Cell] = Field(min_length=1)
    duration_s: Positive
    total_rps: list[_Cell] | None = None
    node_rps: dict[str, list[_Cell]] = Field(default={})

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.total_rps is None) != bool(self.node_rps):
            raise ValueError("give either total_rps or node_rps")
        columns = self.node_rps.values() if self.total_rps is None else [self.total_rps]
        if any(len(column) != len(self.t_s) for column in columns):
            raise ValueError("give one rate for each entry of t_s")
        if self.t_s[0] != 0 or any(a >= b for a, b in pairwise(self.t_s)):
            raise ValueError("t_s should start at 0 and rise")
        return self

    def step_at(self, t_s: float) -> int:
        return max(0, bisect_right(self.t_s, t_s) - 1)

    def demand_rps(
        self, t_s: float, names: Sequence[str], stated_rps: Sequence[float]
    ) -> list[float]:
        """Each region's demand. Stated demands share out a total, or fill in a missing column."""
        step = self.step_at(t_s)
        if self.total_rps is None:
            return [
                self.node_rps[name][step] if name in self.node_rps else stated
                for name, stated in zip(names, stated_rps, strict=True)
            ]
        weights = stated_rps if any(stated_rps) else [1.0] * len(names)
        rps_per_weight = self.total_rps[step] / sum(weights)
        return [weight * rps_per_weight for weight in weights]


class Roster(Model, extra="ignore"):
    """The nodes alone, which a matrix or a trace is matched against."""

    nodes: list[Node] = Field(min_length=1, max_length=MOST_NODES)

    @field_validator("nodes")
    @classmethod
    def _distinct(cls, nodes: list[Node]) -> list[Node]:
        seen = set()
        for node in nodes:
            if node.name.casefold() in seen:
                raise ValueError(f"two are named {node.name}; names must differ by more than case")
            seen.add(node.name.casefold())
        return nodes

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(node.name for node in self.nodes)


class Scenario(Roster, extra="forbid"):
    name: str = Field(min_length=1, max_length=200)
    rings: list[InnerRing] = Field(default=[], max_length=MOST_RINGS)
    """From the outside in. The edge is not among them."""
    correlation: list[list[_Cell]]
    congestion_ms_per_rps: NonNegative | None = None
    events: list[Event] = Field(default=[], max_length=MOST_EVENTS)
    control: ControlTuning = Field(default_factory=ControlTuning)
    network: Network = Field(default_factory=Network)
    dns: Resolvers = Field(default_factory=Resolvers)
    proxy: Proxies = Field(default_factory=Proxies)
    trace: Trace | None = None
    users: WebUsers | None = None
    """Without it, users are the paper's ideal ones."""

    @field_validator("name")
    @classmethod
    def _one_line(cls, name: str) -> str:
        if re.search(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", name):
            raise ValueError("should be one line, with no control characters")
        return name

    @field_validator("correlation", mode="before")
    @classmethod
    def _expand(cls, matrix: Any, info: ValidationInfo) -> Any:
        names = _names(info)
        return expanded(matrix, names, _rowless(info)) if names else []

    @field_validator("correlation")
    @classmethod
    def _stochastic(cls, rows: list[list[float]], info: ValidationInfo) -> list[list[float]]:
        names = _names(info)
        return stochastic(rows, names, _rowless(info)) if names else rows

    @field_validator("rings", mode="before")
    @classmethod
    def _expand_rings(cls, rings: Any, info: ValidationInfo) -> Any:
        if not (names := _names(info)):
            return []
        if isinstance(rings, dict):
            raise ValueError("write [[rings]], with two brackets, above each ring")
        if not isinstance(rings, list):
            return rings
        rings = list(rings)
        for index, ring in enumerate(rings):
            if isinstance(ring, dict) and "correlation" in ring:
                with _in_ring(ring.get("name", index)):
                    matrix = expanded(ring["correlation"], names, _idle(info))
                rings[index] = ring | {"correlation": matrix}
        return rings

    @field_validator("rings")
    @classmethod
    def _lead_inward(cls, rings: list[InnerRing], info: ValidationInfo) -> list[InnerRing]:
        checked: dict[str, InnerRing] = {}
        for ring in rings:
            if ring.name in checked:
                raise ValueError(f"two are named {ring.name}; rename one")
            if any(outer.extra_ms > ring.extra_ms for outer in checked.values()):
                raise ValueError(
                    f"{ring.name} has less extra_ms than a ring before it; list the nearest first"
                )
            with _in_ring(ring.name):
                rows = stochastic(ring.correlation, _names(info), _idle(info))
            checked[ring.name] = ring.model_copy(update={"correlation": rows})
        return list(checked.values())

    @model_validator(mode="after")
    def _refers_to_nodes(self) -> Self:
        names = self.names
        for index, event in enumerate(self.events):
            try:
                event.position(names)
                event.row(names)
            except ValueError as error:
                raise ValueError(f"events.{index}: {error}") from None
        if self.rings:
            self.control.check_rings()
        if self.trace is not None:
            require_nodes(self.trace.node_rps, names)
        unset = [node.name for node in self.nodes if node.congestion_ms_per_rps is None]
        if unset and self.congestion_ms_per_rps is None:
            raise ValueError(
                "congestion_ms_per_rps: is required, above the first [[nodes]] "
                f"or in each of them ({unset[0]} has none); 0 means no congestion"
            )
        return self

    @model_validator(mode="after")
    def _fits_its_users(self) -> Self:
        if self.users is None:
            if any(event.rerouted_share is not None for event in self.events):
                raise ValueError("events: rerouted_share moves resolvers; add a [users] table")
            return self
        self.users.require_nodes(self.names)
        if self.dns.resolvers:
            raise ValueError("dns.resolvers: is for ideal users; with [users], set users.resolvers")
        if self.users.resolvers > (most := most_resolvers(len(self.nodes))):
            raise ValueError(f"users.resolvers: may be up to {most:,} with this many nodes")
        return self

    def costs(self, index: int) -> Costs:
        node = self.nodes[index]
        congestion = node.congestion_ms_per_rps
        if congestion is None:
            congestion = self.congestion_ms_per_rps or 0.0
        return Costs(
            capacity_rps=node.capacity_rps,
            service_ms=node.service_ms or 1000 / node.capacity_rps,
            datacenter_rtt_ms=node.datacenter_rtt_ms,
            congestion_ms_per_rps=congestion,
            rings=tuple(Ring(ring.name, ring.extra_ms) for ring in self.rings),
        )

    def control_settings(self, index: int) -> ControlSettings:
        """What the node is told. Only FastControl entitles it to its row and column."""
        settings = self.control.model_dump(exclude_unset=True)
        settings["feedback_delay_s"] = (
            self.control.feedback_delay_s or self.network.feedback_delay_s
        )
        if self.dns.resolvers and self.control.requests_per_query == 1:
            cached = self.nodes[index].demand_rps * self.dns.ttl_s / self.dns.resolvers
            settings["requests_per_query"] = min(LARGEST, 1 + cached)
        if self.control.channel == "fastcontrol":
            settings["row"] = self._by_name(self.correlation[index])
            settings["column"] = self._by_name([row[index] for row in self.correlation])
        if self.control.step == "theorem":
            settings["bounds"] = TheoremBounds(
                nodes=len(self.nodes),
                total_demand_rps=min(LARGEST, sum(node.demand_rps for node in self.nodes)),
                largest_capacity_rps=max(node.capacity_rps for node in self.nodes),
            )
        return ControlSettings.model_validate(settings)

    def sparse_correlation(self, layer: int = EDGE) -> dict[str, dict[str, float]]:
        rows = self.correlation if layer == EDGE else self.rings[layer - 1].correlation
        return dict(zip(self.names, map(self._by_name, rows), strict=True))

    def _by_name(self, shares: Sequence[float]) -> dict[str, float]:
        return {node.name: share for node, share in zip(self.nodes, shares, strict=True) if share}


def most_resolvers(nodes: int) -> int:
    """In each region."""
    return min(MOST_RESOLVERS // nodes, MOST_ROW_ENTRIES // nodes**2)


def _names(info: ValidationInfo) -> list[str]:
    """Empty if the nodes are at fault, and then there is nothing to match a matrix against."""
    return [node.name for node in info.data.get("nodes", ())]


def _idle(info: ValidationInfo) -> set[str]:
    return {node.name for node in info.data.get("nodes", ()) if node.demand_rps == 0}


def _rowless(info: ValidationInfo) -> set[str]:
    """The nodes that need no row at the edge: those that may be in an inner ring alone."""
    return _idle(info) if info.data.get("rings", True) else set()


@contextmanager
def _in_ring(name: object) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"the correlation of {str(name)[:64]!r}: {error}") from None
