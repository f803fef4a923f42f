"""An operator's override, and who has the last word on x."""

from dataclasses import dataclass

from agent.schema import Model, Share


class Override(Model):
    x: Share | None = None
    drain: bool = False
    """Not ready, so that the route is withdrawn; meanwhile, answer with the data center."""
    until: float | None = None
    """Unix time, so that it means the same after a restart."""


@dataclass(frozen=True, slots=True)
class Pin:
    """An x that the answers follow in place of the law's."""

    x: float
    reason: str


def choose_pin(
    override: Override | None,
    *,
    shadow_x: float | None,
    datacenter_up: bool,
    held_x: float | None,
) -> Pin | None:
    """In order of precedence. A drain yields to a dead data center: anycast moves its users."""
    if override and override.x is not None:
        return Pin(override.x, "an operator has pinned x")
    if override and override.drain and datacenter_up:
        return Pin(0.0, "the node is drained")
    if shadow_x is not None:
        return Pin(shadow_x, "shadow mode")
    if not datacenter_up:
        return Pin(1.0, "the data center is down")
    if held_x is not None:
        return Pin(held_x, "the load counter cannot be read")
    return None
