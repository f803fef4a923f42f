"""The addresses that the zone gives for a name server when no record does."""

from collections.abc import Sequence, Set
from ipaddress import ip_address

from agent.dns.prefix_list import PrefixList
from agent.inputs.schema import HostPort

_ONE_HOST = PrefixList(["127.0.0.0/8", "::1", "169.254.0.0/16", "fe80::/10"])
_ONE_NETWORK = PrefixList(
    ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "100.64.0.0/10", "fc00::/7"]
)


def reach(address: str) -> int:
    """From how far an address can be reached: 0 on its host or link, 1 in its network, 2 beyond."""
    return 0 if address in _ONE_HOST else 1 if address in _ONE_NETWORK else 2


def own_addresses(listen: Sequence[HostPort], edge: Sequence[str], taken: Set[str]) -> list[str]:
    """Those of `listen` that reach farthest, but for what other name servers have `taken`.

    A wildcard stands for the edge's addresses of its IP version, unless as good a one is listed.
    """
    bound = [host for host, _ in listen if not ip_address(host).is_unspecified]
    wildcards = {":" in host for host, _ in listen if host not in bound}
    implied = [
        address
        for address in edge
        if (":" in address) in wildcards
        and all(reach(host) < reach(address) for host in bound if (":" in host) == (":" in address))
    ]
    candidates = [*bound, *implied] or list(edge)
    farthest = max(map(reach, candidates))
    best = [address for address in candidates if reach(address) == farthest]
    return [address for address in best if address not in taken] or best
