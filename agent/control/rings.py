"""A node's gates, one for each ring. A query passes them from the edge inward.

One that no gate lets in gets the data center.
"""

import math
import random
from collections.abc import Iterator

from agent.control.channels.base import Channel
from agent.control.context import Context
from agent.control.costs import Costs
from agent.control.decision import DATACENTER, Decision
from agent.control.gate import Gate
from agent.control.prefixes import prefix_of


class Rings:
    def __init__(self, context: Context, channel: Channel | None, rng: random.Random) -> None:
        self.edge = Gate(context.name, channel, None, rng)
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
        self, elapsed_s: float, costs: Costs, last: Decision, by_resolver: bool
    ) -> list[float | None]:
        """The path prices. The edge is last to end its round, as the others add to its counts."""
        left = math.prod(1 - x for x in (last.x, *last.onward_x))
        onward_ms = costs.offload_price_ms(left * last.observation.demand_rps)
        prices_ms: list[float | None] = []
        for layer in reversed(range(len(self._gates))):
            extra_ms = costs.rings[layer - 1].extra_ms if layer else 0.0
            gate = self._gates[layer]
            price_ms = gate.measure(elapsed_s, last.price_ms, onward_ms - extra_ms, by_resolver)
            if price_ms is not None:
                onward_ms = min(onward_ms, extra_ms + price_ms)
            prices_ms.insert(0, price_ms)
        return prices_ms

    def publish(self, decision: Decision) -> None:
        for gate in self._gates:
            if gate.channel:
                gate.channel.publish(decision.price_ms, decision.observation.demand_rps)

    def _open_inner(self, context: Context) -> None:
        self.inner, self._gates = {}, [self.edge]
        for ring in context.costs.rings:
            channel = self.edge.channel and self.edge.channel.open_ring()
            gate = Gate(f"{context.name} {ring.name}", channel, self._gates[-1], self._rng)
            self.inner[ring.name] = gate
            self._gates.append(gate)
