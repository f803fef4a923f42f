"""The answers that the control loop has a say in: steered addresses, tickets and echoes."""

from collections.abc import Set

from agent.control.decision import EDGE
from agent.dns.counters import DnsCounters
from agent.dns.dual_stack import DualStack
from agent.dns.message import Query, Reply, pack_reply
from agent.dns.prefix_list import packed_address
from agent.dns.settings import DnsSettings, RingAddresses
from agent.dns.steering import EdgeSteering, Steering, routing
from agent.dns.zone import Echo, Outcome, Steered, Tickets, Zone


class Answers:
    def __init__(self, steering: Steering | EdgeSteering, counters: DnsCounters) -> None:
        self._steering = routing(steering)
        self._by_layer = counters.answers
        self._unsent_strings: list[str] = []
        self._down_addresses: Set[str] = frozenset()
        self._dual_stack: DualStack | None = None
        self._layer_names = tuple(self._by_layer)

    def configure(self, settings: DnsSettings, rings: RingAddresses, zone: Zone) -> None:
        self._name_layers(("edge", *rings, "datacenter"))
        self._zone = zone
        self._ttl_s = settings.ttl_s
        if len({":" in address for address in settings.edge_addresses}) == 1:
            self._dual_stack = None
        elif not self._dual_stack or self._dual_stack.ttl_s != settings.ttl_s:
            self._dual_stack = DualStack(self._steering, settings.ttl_s)
        checked = (*rings.values(), settings.datacenter_addresses)
        self._checked_layers = [set(map(packed_address, layer)) for layer in checked]
        self.set_down_addresses(self._down_addresses)

    def set_down_addresses(self, addresses: Set[str]) -> None:
        self._down_addresses = frozenset(addresses)
        down = set(map(packed_address, addresses))
        self._skipped: set[bytes] = set()
        for layer in self._checked_layers:
            sizes_left = {len(address) for address in layer - down}
            self._skipped |= {address for address in layer & down if len(address) in sizes_left}

    def complete(self, outcome: Outcome, query: Query, source: str, now: float, room: int) -> Reply:
        match outcome:
            case Steered():
                return outcome.reply(*self.choose(outcome, source, now, query.is_iterative))
            case Tickets():
                return self._advertise(query, room)
            case Echo(label):
                self._steering.receive_echo(label, source)
                return self._zone.no_data_uncached
        return outcome

    def choose(
        self, steered: Steered, source: str, now: float, iterative: bool
    ) -> tuple[bytes, int]:
        """An address and its TTL."""
        if self._dual_stack:
            layer, ttl_s = self._dual_stack.route(
                steered.name, steered.ipv6, source, now, iterative
            )
        else:
            layer, ttl_s = self._steering.route(True, source), self._ttl_s
        self._by_layer[self._layer_names[layer]] += 1
        address = next(steered.turns[layer])
        while layer != EDGE and address in self._skipped:
            address = next(steered.turns[layer])
        return address, ttl_s

    def _name_layers(self, names: tuple[str, ...]) -> None:
        if names != self._layer_names:
            self._dual_stack = None  # its lookups hold the old layers' numbers
            counts = {name: self._by_layer.get(name, 0) for name in names}
            self._by_layer.clear()
            self._by_layer.update(counts)
            self._layer_names = names

    def _advertise(self, query: Query, room: int) -> Reply:
        """What does not fit waits for the next query: a lost ticket would read as a lower price."""
        strings = self._unsent_strings or self._steering.advertise()
        room -= len(pack_reply(query, self._zone.tickets_reply([""]))) - 1
        count = 0
        while count < len(strings) and (room := room - 1 - len(strings[count])) >= 0:
            count += 1
        self._unsent_strings = strings[count:]
        return self._zone.tickets_reply(strings[:count])
