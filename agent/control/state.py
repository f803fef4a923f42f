"""What a node keeps across a restart."""

from typing import Annotated, Literal

from pydantic import Field

from agent.schema import Model, Share

_Amount = Annotated[float, Field(ge=0, le=1e60)]


class ControlState(Model):
    version: Literal[1] = 1
    x: Share
    price_ms: _Amount
    demand_rps: _Amount
    learned_row: dict[str, Share] = Field(default_factory=dict)
