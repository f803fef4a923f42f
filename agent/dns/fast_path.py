"""Replies that dnslib packed once, patched for each later query of the same shape.

A query's shape is all of it that can change the reply: the header but for the ID, the name in
lower case, the type, the class and the fixed part of an OPT record. EDNS options (cookies, client
subnet, padding) change nothing, so they are only checked to be whole.

Floods of made-up names take this path too: of a first label that the zone does not know, only the
length is part of the shape.
"""

from collections.abc import Set
from dataclasses import dataclass

from agent.dns.message import HEADER_BYTES, LARGEST_QUERY_BYTES, Query, options_are_whole
from agent.dns.names import Name
from agent.dns.zone import Steered

_MOST_TEMPLATES = 4096
_QUESTION_END_BYTES = 5  # the root label, the type and the class
_OPT_BYTES = 11  # an OPT record without options; the last two give their length
_SHAPE_END_BYTES = _QUESTION_END_BYTES + _OPT_BYTES - 2
_ANSWER_HEAD_BYTES = 12  # an address record up to the address, when its owner is a pointer


@dataclass(frozen=True, slots=True)
class Template:
    header: bytes
    before_address: bytes
    after_address: bytes
    name_end: int
    options_start: int
    """Zero without EDNS."""
    rcode: str
    steered: Steered | None

    def fill(self, packet: bytes, address: bytes) -> bytes:
        name = packet[HEADER_BYTES : self.name_end]
        parts = packet[:2], self.header, name, self.before_address, address, self.after_address
        return b"".join(parts)


class FastPath:
    def __init__(self, known_names: Set[Name]) -> None:
        self._known_names = known_names
        self._known_wire_names = {
            b"".join(bytes([len(label)]) + label for label in name) for name in known_names
        }
        self._templates: dict[bytes, Template] = {}

    def find(self, packet: bytes) -> Template | None:
        template = self._templates.get(self._shape(packet))
        if template is None or not (start := template.options_start):
            return template
        size = len(packet)
        whole = (
            start <= size <= LARGEST_QUERY_BYTES
            and start + (packet[start - 2] << 8 | packet[start - 1]) == size
            and options_are_whole(packet, start)
        )
        return template if whole else None

    def learn(
        self, packet: bytes, query: Query, reply: bytes, rcode: str, steered: Steered | None
    ) -> None:
        """Keeps the reply to a UDP query, if the query's shape alone decides it."""
        if query.question is None or (query.edns and not query.edns.well_formed):
            return
        name = query.question.name
        if (name not in self._known_names and name[1:] not in self._known_names) or 0 in name[0]:
            return
        if packet[6:HEADER_BYTES] != bytes([0, 0, 0, 0, 0, bool(query.edns)]):
            return  # it has records besides an OPT
        name_end = packet.index(0, HEADER_BYTES)
        question_end = name_end + _QUESTION_END_BYTES
        address_start = address_end = len(reply)
        if steered:
            address_start = question_end + _ANSWER_HEAD_BYTES
            address_end = address_start + (16 if steered.ipv6 else 4)
        if len(self._templates) >= _MOST_TEMPLATES:
            self._templates.clear()
        self._templates[self._shape(packet)] = Template(
            header=reply[2:HEADER_BYTES],
            before_address=reply[name_end:address_start],
            after_address=reply[address_end:],
            name_end=name_end,
            options_start=question_end + _OPT_BYTES if query.edns else 0,
            rcode=rcode,
            steered=steered,
        )

    def _shape(self, packet: bytes) -> bytes:
        # No learned name holds a zero byte. Only the name is lowered: type 65, HTTPS, is an "A".
        name_end = packet.find(0, HEADER_BYTES)
        name = packet[HEADER_BYTES:name_end].lower()
        if name not in self._known_wire_names and name:
            name = name[:1] + b"?" * name[0] + name[1 + name[0] :]
        return packet[2:HEADER_BYTES] + name + packet[name_end : name_end + _SHAPE_END_BYTES]
