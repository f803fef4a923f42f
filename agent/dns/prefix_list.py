"""Lists of prefixes in settings, and whether one of them holds an address."""

import ipaddress
import socket
from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import Field, PlainValidator


def _parse_prefix(value: Any) -> str:
    try:
        interface = ipaddress.ip_interface(str(value).strip())
    except ValueError:
        raise ValueError('write a prefix, such as "192.0.2.0/24" or "2001:db8::/48"') from None
    if interface.ip != interface.network.network_address:
        raise ValueError(f'write "{interface.network}" for the prefix, or "{interface.ip}" alone')
    return str(interface.network)


Prefixes = Annotated[
    tuple[Annotated[str, PlainValidator(_parse_prefix)], ...], Field(max_length=1000)
]


def packed_address(address: str) -> bytes:
    """Of an address as a socket reports it. Many times faster than `ipaddress`."""
    if ":" in address:
        return socket.inet_pton(socket.AF_INET6, address.partition("%")[0])
    return socket.inet_pton(socket.AF_INET, address)


class PrefixList:
    """A look-up takes one step for each distinct prefix length, however long the list."""

    def __init__(self, prefixes: Iterable[str]) -> None:
        self._by_size_and_host_bits: dict[int, dict[int, set[int]]] = {4: {}, 16: {}}
        for prefix in map(ipaddress.ip_network, prefixes):
            host_bits = prefix.max_prefixlen - prefix.prefixlen
            by_host_bits = self._by_size_and_host_bits[prefix.max_prefixlen // 8]
            by_host_bits.setdefault(host_bits, set()).add(int(prefix.network_address) >> host_bits)

    def __contains__(self, address: str) -> bool:
        packed = packed_address(address)
        number = int.from_bytes(packed)
        for host_bits, networks in self._by_size_and_host_bits[len(packed)].items():
            if number >> host_bits in networks:
                return True
        return False
