"""What a law or a channel is told about its node."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from agent.control.costs import Costs

if TYPE_CHECKING:  # pydantic is slow to load, and --help lists the laws.
    from agent.control.parameters import NodeParameters


@dataclass(frozen=True, slots=True)
class Context:
    name: str
    costs: Costs
    settings: "NodeParameters"
    ttl_s: float
