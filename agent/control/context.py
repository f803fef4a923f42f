"""What a law or a channel is told about its node."""

from dataclasses import dataclass

from agent.control.costs import Costs
from agent.control.parameters import NodeParameters


@dataclass(frozen=True, slots=True)
class Context:
    name: str
    costs: Costs
    settings: NodeParameters
    ttl_s: float
