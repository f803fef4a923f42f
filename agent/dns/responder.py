"""Bytes in, bytes out: no sockets and no clock."""

from collections.abc import Set

from agent.dns.counters import DnsCounters
from agent.dns.fast_path import FastPath
from agent.dns.message import (
    MalformedQuery,
    Query,
    Rcode,
    Reply,
    is_query,
    pack_reply,
    read_header,
    read_query,
)
from agent.dns.prefix_list import PrefixList, packed_address
from agent.dns.proxy_protocol import SIGNATURE, MalformedHeader, strip_header
from agent.dns.settings import DnsSettings
from agent.dns.steering import DualStack, Steering, taking_sources
from agent.dns.zone import Echo, Outcome, Steered, Tickets, Zone
from agent.logs import logger


class Responder:
    def __init__(self, settings: DnsSettings, steering: Steering, counters: DnsCounters) -> None:
        self._steering = taking_sources(steering)
        self._counters = counters
        self._unsent_strings: list[str] = []
        self._down_addresses: Set[str] = frozenset()
        self.reload(settings)

    def reload(self, settings: DnsSettings) -> None:
        self._zone = Zone(settings)
        self._fast_path = FastPath(self._zone.known_names)
        both_versions = len({":" in address for address in settings.edge_addresses}) == 2
        self._dual_stack = DualStack(self._steering) if both_versions else None
        self._failure_logged = False
        self._forwarders = PrefixList(settings.proxy_protocol_from)
        self._datacenter = set(map(packed_address, settings.datacenter_addresses))
        self.set_down_addresses(self._down_addresses)

    def set_down_addresses(self, addresses: Set[str]) -> None:
        self._down_addresses = frozenset(addresses)
        down = self._datacenter & set(map(packed_address, addresses))
        sizes_left = {len(address) for address in self._datacenter - down}
        self._skipped = {address for address in down if len(address) in sizes_left}

    def unwrap(self, data: bytes, peer: str) -> tuple[bytes, str] | None:
        """What follows a PROXY header, and the resolver that it names. None if it is refused."""
        try:
            if peer in self._forwarders:
                return strip_header(data, peer)
        except MalformedHeader:
            pass
        self._counters.dropped["proxy_header"] += 1
        return None

    def respond(self, packet: bytes, source: str, now: float, tcp: bool = False) -> bytes | None:
        """The reply to any bytes at all, or None if they deserve none. Never raises."""
        try:
            if packet[:12] == SIGNATURE and not tcp:
                if (unwrapped := self.unwrap(packet, source)) is None:
                    return None
                packet, source = unwrapped
            if tcp or (template := self._fast_path.find(packet)) is None:
                return self.respond_in_full(packet, source, now, tcp)
            address = self._choose(template.steered, source, now) if template.steered else b""
            self._counters.responses[template.rcode] += 1
            return template.fill(packet, address)
        except Exception:
            if not self._failure_logged:
                self._failure_logged = True
                logger.exception("a DNS query failed; further failures are only counted")
            return self._pack(read_header(packet), Reply(Rcode.SERVFAIL), tcp)

    def respond_in_full(self, packet: bytes, source: str, now: float, tcp: bool) -> bytes | None:
        """The general path, which the fast path learns from and must agree with."""
        if not is_query(packet):
            self._counters.dropped["not_a_query"] += 1
            return None
        try:
            query = read_query(packet)
        except MalformedQuery:
            query = read_header(packet)
        outcome = self._zone.look_up(query)
        reply = self._complete(outcome, query, source, now, tcp)
        packed = self._pack(query, reply, tcp)
        if not tcp and isinstance(outcome, Reply | Steered):
            steered = outcome if isinstance(outcome, Steered) else None
            self._fast_path.learn(packet, query, packed, reply.rcode.name, steered)
        return packed

    def _complete(
        self, outcome: Outcome, query: Query, source: str, now: float, tcp: bool
    ) -> Reply:
        match outcome:
            case Steered():
                return outcome.reply(self._choose(outcome, source, now))
            case Tickets():
                return self._advertise(query, query.room(tcp))
            case Echo(label):
                self._steering.receive_echo(label, source)
                return self._zone.no_data_uncached
        return outcome

    def _choose(self, steered: Steered, source: str, now: float) -> bytes:
        if self._dual_stack:
            edge = self._dual_stack.steer(steered.name, steered.ipv6, source, now)
        else:
            edge = self._steering.steer(True, source)
        self._counters.answers["edge" if edge else "datacenter"] += 1
        if edge:
            return next(steered.edge)
        while (address := next(steered.datacenter)) in self._skipped:
            pass
        return address

    def _advertise(self, query: Query, room: int) -> Reply:
        """What does not fit waits for the next query: a lost ticket would read as a lower price."""
        strings = self._unsent_strings or self._steering.advertise()
        room -= len(pack_reply(query, self._zone.tickets_reply([""]))) - 1
        count = 0
        while count < len(strings) and (room := room - 1 - len(strings[count])) >= 0:
            count += 1
        self._unsent_strings = strings[count:]
        return self._zone.tickets_reply(strings[:count])

    def _pack(self, query: Query, reply: Reply, tcp: bool) -> bytes:
        packed = pack_reply(query, reply, query.room(tcp))
        self._counters.responses[reply.rcode.name] += 1
        return packed
