"""The zone's contents, and what each question gets."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from ipaddress import ip_address
from itertools import cycle

from dnslib import CLASS, NS, QTYPE, RD, RR, SOA, TXT

from agent.control.names import ECHO_LABEL, PROBE_LABEL, TICKETS_LABEL, probe_label
from agent.dns.message import Query, Rcode, Reply
from agent.dns.names import (
    Name,
    is_within,
    owner_name,
    target_name,
)
from agent.dns.own_addresses import own_addresses
from agent.dns.records import address_data
from agent.dns.settings import NO_RINGS, DnsSettings, RingAddresses

_ADDRESS_TYPES = (QTYPE.A, QTYPE.AAAA)
_TRANSFER_TYPES = (QTYPE.AXFR, QTYPE.IXFR)
_META_TYPES = (QTYPE.OPT, QTYPE.TKEY, QTYPE.TSIG, 253, 254)  # the last two are MAILB and MAILA
_SERIAL_AND_TRANSFER_TIMERS = (1, 7200, 1800, 1209600)  # no secondary ever reads them
_ANY_ANSWER = RD(b"\x07RFC8482\x00")
_IDENTITY_NAMES = ((b"id", b"server"), (b"hostname", b"bind"))


@dataclass(frozen=True, slots=True)
class Steered:
    """The answer is one address: the control law picks the layer, whose addresses take turns."""

    name: Name
    ipv6: bool
    turns: tuple[Iterator[bytes], ...]
    """By layer: the edge, the inner rings and, at -1, the data center."""

    def reply(self, address: bytes, ttl_s: int) -> Reply:
        return Reply(answer=[_record(self.name, address_data(address), ttl_s)])


@dataclass(frozen=True, slots=True)
class Tickets:
    """The answer is whatever the price channel advertises."""


@dataclass(frozen=True, slots=True)
class Echo:
    """The name carries a token for the price channel."""

    label: str


Outcome = Reply | Steered | Tickets | Echo


class Zone:
    def __init__(
        self, settings: DnsSettings, node_name: str = "", rings: RingAddresses = NO_RINGS
    ) -> None:
        self._node_name = node_name
        self._origin = origin = settings.origin
        self._tickets = (TICKETS_LABEL.encode(), *origin)
        self._echo = (ECHO_LABEL.encode(), *origin)
        self._static_ttl_s = settings.static_ttl_s
        # A name with no records is an empty non-terminal.
        self._names: dict[Name, dict[int, list[RR] | Steered]] = {self._echo: {}}
        self._node(self._tickets)[QTYPE.TXT] = []

        layers = [settings.edge_addresses, *rings.values(), settings.datacenter_addresses]
        for text in settings.names:
            self._add_steered(owner_name(text, origin), layers)
        for label, addresses in zip([PROBE_LABEL, *map(probe_label, rings)], layers, strict=False):
            for address in addresses:
                self._add((label.encode(), *origin), address_data(address), settings.ttl_s)
        for record in settings.records:
            self._add(owner_name(record.name, origin), record.data(origin), self._static_ttl_s)
        servers = list(dict.fromkeys(target_name(text, origin) for text in settings.name_servers))
        self._glue = self._add_servers(servers, settings)

        timers = (*_SERIAL_AND_TRANSFER_TIMERS, settings.negative_ttl_s)
        mailbox = (b"hostmaster", *origin)
        soa = SOA(servers[0], mailbox, timers)
        self._add(origin, soa, self._static_ttl_s)
        negative = [_record(origin, soa, settings.negative_ttl_s)]
        self._no_data = Reply(authority=negative)
        self._no_name = Reply(Rcode.NXDOMAIN, authority=negative)
        self.no_data_uncached = Reply(authority=[_record(origin, soa, 0)])
        self.known_names = {*self._names, *_IDENTITY_NAMES, mailbox}
        """The names that exist, or that a negative reply mentions."""

    def look_up(self, query: Query) -> Outcome:
        question, edns = query.question, query.edns
        if edns and edns.version > 0:
            return Reply(Rcode.BADVERS)
        if not query.is_standard:
            return Reply(Rcode.NOTIMP)
        if edns and edns.options is None:
            return Reply(Rcode.FORMERR)
        if question is None:  # which is how a client asks for a cookie alone
            return Reply() if query.options[0] else Reply(Rcode.FORMERR)
        name, qtype = question.name, question.qtype
        if question.qclass == CLASS.CH and name in _IDENTITY_NAMES:
            return self._identify(name, qtype)
        ours = question.qclass == CLASS.IN and is_within(name, self._origin)
        if not ours or qtype in _TRANSFER_TYPES:
            return Reply(Rcode.REFUSED)
        if qtype in _META_TYPES:
            return Reply(Rcode.NOTIMP)
        if name[1:] == self._echo:
            return Echo(name[0].decode("latin-1"))
        if name == self._tickets and qtype == QTYPE.TXT:
            return Tickets()
        return self._find(name, qtype)

    def tickets_reply(self, strings: list[str]) -> Reply:
        if not strings:
            return self.no_data_uncached
        return Reply(answer=[_record(self._tickets, TXT(strings), 0)])

    def _identify(self, name: Name, qtype: int) -> Reply:
        if not self._node_name or qtype not in (QTYPE.TXT, QTYPE.ANY):
            return Reply(Rcode.REFUSED)
        return Reply(answer=[RR(name, QTYPE.TXT, CLASS.CH, 0, TXT(self._node_name))])

    def _find(self, name: Name, qtype: int) -> Reply | Steered:
        node = self._names.get(name)
        if node is None:
            return self._no_name
        # A CNAME is not followed: the resolver asks for its target, and is counted then.
        found = node.get(qtype) or node.get(QTYPE.CNAME)
        if isinstance(found, Steered):
            return found
        if found:
            return Reply(answer=found, additional=self._glue if found[0].rtype == QTYPE.NS else ())
        if node and qtype == QTYPE.ANY:
            return Reply(answer=[RR(name, QTYPE.HINFO, CLASS.IN, self._static_ttl_s, _ANY_ANSWER)])
        return self._no_data

    def _node(self, name: Name) -> dict[int, list[RR] | Steered]:
        for start in range(len(name) - len(self._origin) + 1):
            self._names.setdefault(name[start:], {})
        return self._names[name]

    def _static(self, name: Name, *types: int) -> list[RR]:
        held = (self._node(name).get(rtype) for rtype in types)
        return [record for records in held if isinstance(records, list) for record in records]

    def _add(self, name: Name, data: RD, ttl_s: int) -> None:
        record = _record(name, data, ttl_s)
        held = self._static(name, record.rtype)
        if all(str(other.rdata) != str(data) for other in held):
            self._node(name)[record.rtype] = [*held, record]

    def _add_steered(self, name: Name, layers: list[Sequence[str]]) -> None:
        for rtype, version in zip(_ADDRESS_TYPES, (4, 6), strict=True):
            packed = [
                [each.packed for each in map(ip_address, layer) if each.version == version]
                for layer in layers
            ]
            if all(packed):
                self._node(name)[rtype] = Steered(name, version == 6, tuple(map(cycle, packed)))

    def _add_servers(self, servers: list[Name], settings: DnsSettings) -> list[RR]:
        """Returns the addresses of those that are in the zone."""
        for server in servers:
            self._add(self._origin, NS(server), self._static_ttl_s)
        ours = [server for server in servers if is_within(server, self._origin)]
        given = {server: self._static(server, *_ADDRESS_TYPES) for server in ours}
        taken = {str(ip_address(str(rr.rdata))) for records in given.values() for rr in records}
        addresses = own_addresses(settings.listen, settings.edge_addresses, taken)
        for server in ours:
            for address in () if given[server] else addresses:
                self._add(server, address_data(address), self._static_ttl_s)
        return [record for server in ours for record in self._static(server, *_ADDRESS_TYPES)]


def _record(name: Name, data: RD, ttl_s: int) -> RR:
    return RR(name, getattr(QTYPE, type(data).__name__), CLASS.IN, ttl_s, data)
