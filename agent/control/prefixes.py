"""A resolver or a client is known by its network prefix, since one machine has many addresses."""

from functools import lru_cache
from ipaddress import AddressValueError, IPv6Address


def prefix_of(address: str) -> str:
    """The /24 of an IPv4 address or the /48 of an IPv6 one. Empty for what is neither."""
    if ":" in address:
        return _ipv6_prefix(address)
    network = address.rpartition(".")[0]
    return f"{network}.0/24" if network else ""


@lru_cache(maxsize=4096)
def _ipv6_prefix(text: str) -> str:
    try:
        address = IPv6Address(text)
    except AddressValueError:
        return ""
    if address.ipv4_mapped:
        return prefix_of(str(address.ipv4_mapped))
    return f"{IPv6Address(int(address) >> 80 << 80)}/48"
