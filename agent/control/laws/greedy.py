"""The paper's Algorithm 2: offload while the node's own proxy is over its target.

    dx/dt = −b·x(1 − x)·(S − uT)

That is a plain integrator in the log-odds of x, which is how it is computed here. The log-odds
are bounded, or the law would hardly react after a quiet hour.

It fails when a proxy is filled by other nodes' users: x falls to 0 and the overload stays.
"""

import math

from agent.control.context import Context
from agent.control.decision import Decision, Observation
from agent.control.laws.base import Law

GAIN = 0.7
"""Log-odds per loop delay, at an excess of one capacity."""
WALL = 5.0
"""The highest log-odds. They would give x = 0.993, and count as x = 1."""
LARGEST_EXCESS = 4.0
"""In capacities."""


class Greedy(Law):
    def __init__(self, context: Context, start: Decision) -> None:
        super().__init__(context, start)
        x = min(max(start.x, 1e-12), 1 - 1e-12)
        self._log_odds = min(math.log(x / (1 - x)), WALL)

    def decide(self, seen: Observation) -> Decision:
        capacity_rps = self.context.costs.capacity_rps
        excess = seen.load_rps / capacity_rps - self.context.settings.target_utilization
        log_odds = self._log_odds - GAIN * self.round_share(seen) * min(excess, LARGEST_EXCESS)
        # The lower wall must leave the proxy nearly empty, however large the demand.
        lowest = -WALL - math.log(max(1.0, seen.demand_rps / capacity_rps))
        self._log_odds = min(max(log_odds, lowest), WALL)
        if excess <= 0:
            reason = "the proxy is under its target"
        elif log_odds > lowest:
            reason = "the proxy is over its target"
        else:
            reason = "the proxy is over its target, and this node has no more users to offload"
        x = 1.0 if log_odds >= WALL else 1 / (1 + math.exp(-self._log_odds))
        return Decision(x, 0.0, 0.0, reason, seen)
