"""What the name server asks of the control loop."""

import inspect
from typing import Any, Protocol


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
