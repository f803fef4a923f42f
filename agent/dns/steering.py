"""What the name server asks of the control loop, and how A and AAAA make one user."""

import inspect
from typing import Any, Protocol

from agent.dns.names import Name

_LARGEST_LEAD = 256
_PAIRING_S = 0.5
_MOST_UNPAIRED = 4096


class Steering(Protocol):
    def steer(self, counted: bool, source: str) -> bool:
        """Whether to answer the resolver at `source` with the edge. A counted query is demand."""

    def advertise(self) -> list[str]:
        """The TXT strings for a client that asks for `_fastcontrol.<zone>`."""

    def receive_echo(self, label: str, source: str) -> None:
        """Takes the first label of `<label>.echo.<zone>`, in lower case and unchecked."""


class _WithoutSources:
    """Serves a Steering whose methods take no `source`."""

    def __init__(self, steering: Any) -> None:
        self._steering = steering
        self.advertise = steering.advertise

    def steer(self, counted: bool, source: str) -> bool:
        return bool(self._steering.steer(counted))

    def receive_echo(self, label: str, source: str) -> None:
        self._steering.receive_echo(label)


def taking_sources(steering: Steering) -> Steering:
    try:
        inspect.signature(steering.steer).bind(True, "")
        inspect.signature(steering.receive_echo).bind("", "")
    except TypeError:
        return _WithoutSources(steering)
    return steering


class DualStack:
    """Steers a zone that has both kinds of address, where most users ask twice.

    Demand is the larger of the two streams of queries: a query counts only if its type is level
    with the other or ahead of it. That needs no memory of who asked, so it also holds for a farm
    of resolvers that sends a user's two queries from two addresses.

    Where both do come from one address, the second gets the layer of the first. A client that
    held one address of each layer would race them, and the nearer edge would win too often.
    """

    def __init__(self, steering: Steering) -> None:
        self._steering = steering
        self._ipv4_lead = 0
        self._unpaired: dict[tuple[str, Name], tuple[bool, bool, float]] = {}

    def steer(self, name: Name, ipv6: bool, source: str, now: float) -> bool:
        step = -1 if ipv6 else 1
        edge = self._steering.steer(self._ipv4_lead * step >= 0, source)
        if abs(self._ipv4_lead + step) <= _LARGEST_LEAD:
            self._ipv4_lead += step

        if first := self._unpaired.pop((source, name), None):
            first_ipv6, first_edge, asked_at = first
            if first_ipv6 != ipv6 and now - asked_at <= _PAIRING_S:
                return first_edge
        if len(self._unpaired) >= _MOST_UNPAIRED:
            self._unpaired.clear()
        self._unpaired[source, name] = (ipv6, edge, now)
        return edge
