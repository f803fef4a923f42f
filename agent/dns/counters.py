"""What the name server has done since it started."""

from dataclasses import dataclass, field

from agent.dns.message import Rcode

DROP_REASONS = (
    "not_a_query",  # shorter than a header, or a response
    "overflow",  # the kernel's receive buffer was full (Linux tells; others do not)
    "proxy_header",  # malformed, or from a peer that may not send one
    "rate_limited",
    "rate_truncated",  # limited too, but told to ask over TCP
    "send_failed",
    "tcp_evicted",
    "tcp_idle",
    "tcp_oversized",
)


@dataclass(frozen=True, slots=True)
class DnsCounters:
    """Every key is there from the start, at zero."""

    answers: dict[str, int] = field(default_factory=lambda: {"edge": 0, "datacenter": 0})
    responses: dict[str, int] = field(default_factory=lambda: dict.fromkeys(Rcode.__members__, 0))
    dropped: dict[str, int] = field(default_factory=lambda: dict.fromkeys(DROP_REASONS, 0))
