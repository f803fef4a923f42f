"""Names and addresses of the emulated Internet, and how a client says where it is."""

from ipaddress import IPv4Address

from agent.control_names import PROBE_LABEL, TICKETS_LABEL

ZONE = "cdn.test"
SITE_LABEL = "www"
SITE = f"{SITE_LABEL}.{ZONE}"
PROBE_NAME = f"{PROBE_LABEL}.{ZONE}"
TICKETS_NAME = f"{TICKETS_LABEL}.{ZONE}"

# What the nodes put in their DNS answers. Only 127.0.0.1 exists on macOS and through Docker's
# published ports, so the emulator also lists a port of its own for each.
EDGE_ADDRESS = "127.0.0.1"
DATACENTER_ADDRESS = "127.0.0.2"

REGION_HEADER = "X-Region"

_BEFORE_FIRST_REGION = IPv4Address("198.18.0.0")  # reserved for benchmarks; never sent to
# An EDNS client-subnet option (RFC 7871) for an IPv4 /32, up to the address's last two bytes.
_SUBNET_OPTION = bytes([0, 8, 0, 8, 0, 1, 32, 0]) + _BEFORE_FIRST_REGION.packed[:2]


def region_subnet(region: int) -> IPv4Address:
    """The client subnet by which a DNS query names its region."""
    return _BEFORE_FIRST_REGION + region + 1


def region_of_query(query: bytes) -> int | None:
    """Found by search, not by parsing: a router passes on malformed queries too."""
    _, option, rest = query.rpartition(_SUBNET_OPTION)
    number = int.from_bytes(rest[:2]) if option and len(rest) >= 2 else 0
    return number - 1 if number else None
