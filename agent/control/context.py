"""What a law or a channel is told about its node."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from agent.control.costs import Costs

if TYPE_CHECKING:  # The settings check names against the tables of laws and channels.
    from agent.control.settings import ControlSettings


@dataclass(frozen=True, slots=True)
class Context:
    name: str
    costs: Costs
    settings: "ControlSettings"
    ttl_s: float
