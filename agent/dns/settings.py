"""The [dns] table of a node's settings."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import MappingProxyType
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from agent.control.names import ECHO_LABEL, PROBE_LABEL, TICKETS_LABEL, probe_label
from agent.dns.names import (
    LONGEST_NAME,
    Name,
    full_name,
    is_within,
    looks_foreign,
    name_text,
    owner_name,
    target_name,
)
from agent.dns.prefix_list import Prefixes
from agent.dns.records import StaticRecord
from agent.inputs.schema import Address, Count, HostPort, Listen, Model, Positive, refuse_boolean

_LONGEST_ZONE = LONGEST_NAME - len(f".{ECHO_LABEL}.") - 63
_MOST_RECORDS_AT_A_NAME = 24


def _normalize_zone(text: str) -> str:
    zone = name_text(full_name(text))
    if len(zone) > _LONGEST_ZONE:
        raise ValueError(f"use at most {_LONGEST_ZONE} characters, so that echo names fit")
    return zone


def _versions(addresses: Sequence[str]) -> set[bool]:
    return {":" in address for address in addresses}


def _disturbs(probe: Name, name: Name, record_type: str) -> bool:
    """A probe's name needs a certificate, so it may have CAA, and _acme-challenge below it."""
    allowed = ("CAA", "TXT") if name == probe else ("TXT", "CNAME")
    return is_within(name, probe) and record_type not in allowed


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from None


Ttl = Annotated[int, Field(ge=0, le=7 * 86400), BeforeValidator(refuse_boolean)]
Addresses = Annotated[tuple[Address, ...], Field(min_length=1, max_length=16)]
RingAddresses = Mapping[str, Sequence[str]]
"""Of the inner rings, by name, from the outside in."""
NO_RINGS: RingAddresses = MappingProxyType({})


class DnsSettings(Model):
    listen: Annotated[tuple[Listen, ...], Field(min_length=1, max_length=16)] = (
        HostPort("127.0.0.1", 15353),
    )
    zone: Annotated[str, AfterValidator(_normalize_zone)]
    names: Annotated[tuple[str, ...], Field(min_length=1, max_length=1000)]
    edge_addresses: Addresses
    datacenter_addresses: Addresses
    ttl_s: Ttl = 5
    name_servers: Annotated[tuple[str, ...], Field(min_length=1, max_length=13)] = ("ns1",)
    records: Annotated[tuple[StaticRecord, ...], Field(max_length=1000)] = ()
    static_ttl_s: Ttl = 3600
    negative_ttl_s: Ttl = 30
    tcp_connections: Count = 256
    tcp_idle_s: Positive = 10.0
    proxy_protocol_from: Prefixes = ()
    rate_limit_qps: Count = 1000
    rate_limit_exempt: Prefixes = ("127.0.0.0/8", "::1/128")

    @property
    def origin(self) -> Name:
        return full_name(self.zone)

    def warnings(self) -> list[str]:
        """What is allowed but probably not meant, each with its key and its remedy."""
        found = [
            f"dns.names: {text!r} is served as {name_text(owner_name(text, self.origin))}. To steer"
            f" a name outside {self.zone}, list one label here, and make the outside name a CNAME"
            " to it in its own zone. If the long name is meant, write it in full"
            for text in self.names
            if looks_foreign(text, self.origin)
        ]
        found += [
            f"dns.records: {text!r} is served as {name_text(owner_name(text, self.origin))}. Put"
            " the record in its own zone or, if the long name is meant, write it in full"
            for text in dict.fromkeys(record.name for record in self.records)
            if looks_foreign(text, self.origin)
        ]
        found += [
            f"dns.datacenter_addresses: {address} is also in edge_addresses, so sending users"
            " there relieves no proxy. Give the data center an address of its own"
            for address in self.datacenter_addresses
            if address in self.edge_addresses
        ]
        found += [
            f"dns.proxy_protocol_from: {prefix} lets anyone pose as any resolver. List only your"
            " forwarders"
            for prefix in self.proxy_protocol_from
            if prefix.endswith("/0")
        ]
        return found

    def check_rings(self, rings: RingAddresses) -> None:
        """Raises ValueError if the zone cannot steer to these rings."""
        owners = dict.fromkeys(self.datacenter_addresses, "the data center")
        owners |= dict.fromkeys(self.edge_addresses, "the edge")
        for ring, addresses in rings.items():
            if _versions(addresses) != _versions(self.edge_addresses):
                raise ValueError(
                    f"rings ({ring}): give addresses the same IP versions as dns.edge_addresses"
                )
            for address in addresses:
                if (owner := owners.setdefault(address, f"the ring {ring}")) != f"the ring {ring}":
                    raise ValueError(
                        f"rings ({ring}): {address} belongs to {owner}; give each ring an anycast"
                        " address of its own"
                    )
            self._leave_free(probe_label(ring))

    def _leave_free(self, probe: str) -> None:
        uses = [("names", owner_name(text, self.origin), "") for text in self.names]
        uses += [("name_servers", target_name(text, self.origin), "") for text in self.name_servers]
        uses += [("records", owner_name(r.name, self.origin), r.type) for r in self.records]
        for key, name, record_type in uses:
            if _disturbs((probe.encode(), *self.origin), name, record_type):
                raise ValueError(f"dns.{key}: {probe!r} carries a ring's prices; pick another name")

    @field_validator(
        "listen",
        "names",
        "edge_addresses",
        "datacenter_addresses",
        "name_servers",
        "proxy_protocol_from",
        "rate_limit_exempt",
        mode="before",
    )
    @classmethod
    def _accept_one(cls, value: Any) -> Any:
        listed = isinstance(value, list | tuple) and not isinstance(value, HostPort)
        return value if listed else [value]

    @model_validator(mode="after")
    def _check_layers(self) -> Self:
        if _versions(self.edge_addresses) != _versions(self.datacenter_addresses):
            raise ValueError(
                "give edge_addresses and datacenter_addresses the same IP versions:"
                " users of a version that one of them lacks could not be steered"
            )
        return self

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        steered = {self._claim(text, "names") for text in self.names}
        types: defaultdict[Name, list[str]] = defaultdict(list)
        for record in self.records:
            place = f"records ({record.name} {record.type})"
            name = self._claim(record.name, place, record.type)
            with _within(place):
                record.data(self.origin)
            if name in steered and record.type in ("A", "AAAA", "CNAME"):
                raise ValueError(f"{place}: remove the record, or take the name out of names")
            types[name].append(record.type)
        for text in self.name_servers:
            with _within("name_servers"):
                server = target_name(text, self.origin)
            if is_within(server, self.origin) and self._claim(text, "name_servers") in steered:
                raise ValueError(f"name_servers: {text!r} is steered; give it a name of its own")
            types[server].append("name server")
        types[self.origin].append("SOA")
        for name, held in types.items():
            if "CNAME" in held and len(held) > 1:
                raise ValueError(f"records: {name_text(name)} has a CNAME, which must stand alone")
            if len(held) > _MOST_RECORDS_AT_A_NAME:
                raise ValueError(
                    f"records: give {name_text(name)} at most {_MOST_RECORDS_AT_A_NAME} records"
                )
        return self

    def _claim(self, text: str, place: str, record_type: str = "") -> Name:
        with _within(place):
            name = owner_name(text, self.origin)
        for label in (TICKETS_LABEL, PROBE_LABEL, ECHO_LABEL):
            reserved = (label.encode(), *self.origin)
            if _disturbs(reserved, name, record_type if label == PROBE_LABEL else ""):
                raise ValueError(f"{place}: {label!r} carries prices; pick another name")
        return name
