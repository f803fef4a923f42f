"""The answers that the control loop has a say in: steered addresses, tickets and echoes."""

from collections.abc import Set

from agent.dns.counters import DnsCounters
from agent.dns.dual_stack import DualStack
from agent.dns.message import Query, Reply, pack_reply
from agent.dns.prefix_list import packed_address
from agent.dns.settings import DnsSettings
from agent.dns.steering import Steering, taking_sources
from agent.dns.zone import Echo, Outcome, Steered, Tickets, Zone


class Answers:
    def __init__(self, steering: Steering, counters: DnsCounters) -> None:
        self._steering = taking_sources(steering)
        self._by_layer = counters.answers
        self._unsent_strings: list[str] = []
        self._down_addresses: Set[str] = frozenset()
        self._dual_stack: DualStack | None = None

    def configure(self, settings: DnsSettings, zone: Zone) -> None:
        self._zone = zone
        self._ttl_s = settings.ttl_s
        if len({":" in address for address in settings.edge_addresses}) == 1:
            self._dual_stack = None
        elif not self._dual_stack or self._dual_stack.ttl_s != settings.ttl_s:
            self._dual_stack = DualStack(self._steering, settings.ttl_s)
        self._datacenter = set(map(packed_address, settings.datacenter_addresses))
        self.set_down_addresses(self._down_addresses)

    def set_down_addresses(self, addresses: Set[str]) -> None:
        self._down_addresses = frozenset(addresses)
        down = self._datacenter & set(map(packed_address, addresses))
        sizes_left = {len(address) for address in self._datacenter - down}
        self._skipped = {address for address in down if len(address) in sizes_left}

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
            edge, ttl_s = self._dual_stack.steer(steered.name, steered.ipv6, source, now, iterative)
        else:
            edge, ttl_s = self._steering.steer(True, source), self._ttl_s
        if edge:
            self._by_layer["edge"] += 1
            return next(steered.edge), ttl_s
        self._by_layer["datacenter"] += 1
        while (address := next(steered.datacenter)) in self._skipped:
            pass
        return address, ttl_s

    def _advertise(self, query: Query, room: int) -> Reply:
        """What does not fit waits for the next query: a lost ticket would read as a lower price."""
        strings = self._unsent_strings or self._steering.advertise()
        room -= len(pack_reply(query, self._zone.tickets_reply([""]))) - 1
        count = 0
        while count < len(strings) and (room := room - 1 - len(strings[count])) >= 0:
            count += 1
        self._unsent_strings = strings[count:]
        return self._zone.tickets_reply(strings[:count])
