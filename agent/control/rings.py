"""A node's gates, one for each ring. A query passes them from the edge inward.

One that no gate lets in gets the data center.
"""

import math
import random
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from agent.control.channels.base import Channel
from agent.control.context import Context
from agent.control.costs import Costs
from agent.control.decision import DATACENTER, Decision
from agent.control.gate import Gate, PathPrices
from agent.control.prefixes import prefix_of

LEAST_REACH = 0.02
"""Sizes are taken as shares of at least this share of the node's users."""
LEAST_MS = 0.1
"""It keeps ratios of prices finite."""


@dataclass(frozen=True, slots=True)
class _Surroundings:
    """A ring ranks those who come as far, by its price over the best that each has instead."""

    gates: Sequence[Gate]
    """From the edge to this ring."""
    extra_ms: float
    further_in: Sequence[tuple[float, Gate]]
    """The rings that are heard, each with its extra time."""
    datacenter_ms: float
    onward_ms: float
    """The best of those layers, for the node's users as a whole."""

    def weight(self, prefix: str) -> float:
        left = math.prod(1 - gate.share_of(prefix) for gate in self.gates[:-1])
        return left / max(self.gates[-1].reach, LEAST_REACH)

    def handicap(self, prefix: str) -> float:
        own_ms = self.datacenter_ms
        for extra_ms, gate in self.further_in:
            own_ms = min(own_ms, extra_ms + gate.steering.price_ms(prefix))
        usual_ms, own_ms = (max(ms - self.extra_ms, LEAST_MS) for ms in (self.onward_ms, own_ms))
        return math.log(usual_ms / own_ms)


class Rings:
    def __init__(self, context: Context, channel: Channel | None, rng: random.Random) -> None:
        self.edge = Gate(context.name, channel, rng)
        self.hears_echoes = channel is not None and channel.shows_resolvers
        self.inner: dict[str, Gate] = {}
        self._gates = [self.edge]
        self._rng = rng
        self._open_inner(context)

    def __getitem__(self, layer: int) -> Gate:
        return self._gates[layer]

    def __iter__(self) -> Iterator[Gate]:
        return iter(self._gates)

    def __len__(self) -> int:
        return len(self._gates)

    def configure(self, context: Context) -> None:
        """All that was measured is kept, but of the inner rings only if they stay the same."""
        if [ring.name for ring in context.costs.rings] != list(self.inner):
            self._open_inner(context)
        for gate in self._gates:
            if gate.channel:
                gate.channel.configure(context)

    def route(self, counted: bool, source: str) -> int:
        prefix, chosen = prefix_of(source) if self.hears_echoes else "", DATACENTER
        for layer, gate in enumerate(self._gates):
            if chosen == DATACENTER and gate.answer(counted, prefix):
                chosen = layer
            if self.hears_echoes:
                gate.audience.note_answer(prefix, chosen == layer)
        return chosen

    def measure(
        self,
        elapsed_s: float,
        costs: Costs,
        last: Decision,
        closed: Collection[int],
        by_resolver: bool,
    ) -> list[PathPrices | None]:
        """By layer. The edge is last to end its round, as the others add to its counts."""
        left = math.prod(1 - x for x in (last.x, *last.onward_x))
        datacenter_ms = costs.offload_price_ms(left * last.observation.demand_rps)
        extras_ms = [0.0, *(ring.extra_ms for ring in costs.rings)]
        further_in: list[tuple[float, Gate]] = []
        onward_ms, found = datacenter_ms, list[PathPrices | None]()
        for layer, gate in reversed(list(enumerate(self._gates))):
            extra_ms = extras_ms[layer]
            if self.inner:
                gate.steering.around = _Surroundings(
                    self._gates[: layer + 1], extra_ms, further_in, datacenter_ms, onward_ms
                )
            prices = gate.measure(elapsed_s, last.price_ms, onward_ms - extra_ms, by_resolver)
            found.insert(0, None if layer in closed else prices)
            if prices and layer not in closed:
                onward_ms = min(onward_ms, extra_ms + prices.mean_ms)
                further_in = [*further_in, (extra_ms, gate)]
        return found

    def publish(self, decision: Decision) -> None:
        for gate in self._gates:
            if gate.channel:
                gate.channel.publish(decision.price_ms, decision.observation.demand_rps)

    def _open_inner(self, context: Context) -> None:
        self.inner, self._gates = {}, [self.edge]
        for ring in context.costs.rings:
            channel = self.edge.channel and self.edge.channel.open_ring()
            gate = Gate(f"{context.name} {ring.name}", channel, self._rng)
            self.inner[ring.name] = gate
            self._gates.append(gate)
