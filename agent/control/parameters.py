"""The settings that laws and channels read. `settings` adds the names that choose among them."""

from typing import Annotated, Any, Literal

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from agent.inputs.schema import Count, Model, NodeName, NonNegative, Positive, Share

ROW_TOLERANCE = 0.02


def _explain_step(value: Any, parse: ValidatorFunctionWrapHandler) -> Any:
    try:
        return parse(value)
    except ValueError:
        raise ValueError('write "auto", "theorem" or a positive number') from None


class Parameters(Model):
    x: Share = 1.0
    """The fixed law's share of edge answers. Other laws start from it."""
    step: Annotated[Literal["auto", "theorem"] | Positive, WrapValidator(_explain_step)] = "auto"
    """The dual law's α, in ms per request/s."""
    epsilon_ms: Positive = 0.5
    """How near to the optimal mean latency the theorem's step must come."""
    target_utilization: Annotated[Positive, Field(le=1)] = 1.0
    """The share of its capacity that the greedy law aims at."""
    tick_s: Annotated[Positive, Field(ge=0.01, le=3600)] = 1.0
    requests_per_query: Positive = 1.0
    """If it is not set, a node that hears echoes measures its demand by them."""
    feedback_delay_s: Annotated[NonNegative, Field(le=3600)] = 0.0
    """How long a ticket or an echo is known to travel."""
    tickets_per_ms: Positive = 10.0
    """γ: the tickets a second that stand for a price of 1 ms."""
    ticket_budget_rps: Positive = 60.0
    probe_budget_rps: Positive = 400.0


class TheoremBounds(Model):
    """What the paper's step size needs to know of the whole network."""

    nodes: Count
    total_demand_rps: NonNegative
    largest_capacity_rps: Positive


class NodeParameters(Parameters):
    row: dict[NodeName, Share] = Field(default_factory=dict)
    """C_ij by j: where this node's users land. Only FastControl needs it."""
    column: dict[NodeName, Share] = Field(default_factory=dict)
    """C_ji by j: the share of each node's users that land here. Only FastControl needs it."""
    bounds: TheoremBounds | None = None

    @model_validator(mode="after")
    def _check(self) -> "NodeParameters":
        if self.step == "theorem" and self.bounds is None:
            raise ValueError(
                'step = "theorem" needs [control.bounds], '
                "with nodes, total_demand_rps and largest_capacity_rps"
            )
        total = sum(self.row.values())
        if self.row and abs(total - 1) > ROW_TOLERANCE:
            raise ValueError(f"the shares in row sum to {total:g}; make them sum to 1")
        return self
