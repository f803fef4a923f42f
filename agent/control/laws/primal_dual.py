"""A law for surges: the admitted rate y is state, so new demand waits for prices to invite it.

    y' = y + (r + 2k(A − y) − β)/(ρ + 2k)
    μ' = μ + α·(S − S*(μ')),  advertised as μ' + κ·(S − S*(μ'))

The fixed point is the dual's, and k may be 0. ρ, α and κ are relative: y moves by a share of
itself for the logarithm of the two prices' ratio, and μ by a share of itself for an excess relative
to capacity. The loop's gain is then a product of two averages, and depends little on the matrix,
the capacities and k.

It is slower than the dual to fill an idle edge, since y grows by a bounded share each round.
"""

import math
from dataclasses import dataclass

from agent.control.context import Context
from agent.control.decision import Decision, Observation
from agent.control.laws.comeback import Comeback
from agent.control.laws.priced import BLIND_UTILIZATION, LEAST_PRICE, PricedLaw, implicit_step
from agent.control.laws.stride import LARGEST_SAVING

ADMIT_GAIN = 0.3
"""The share by which y moves in one loop delay when the two prices differ by a factor of e."""
OPENING_ROUNDS = 3
"""A new node admits what its own proxy could serve, until it has had this many rounds of demand."""
USUAL_GAIN = 0.1
"""How fast the usual y follows y, per loop delay."""
CLIMB_GAIN = 0.1
"""How fast the usual path price follows the path price, per loop delay."""
RESUMED_SHARE, RESUMING_ROUNDS = 0.6, 3
"""A node that returns admits this share of its usual y, for this long. Others have the rest."""
SLACK_LOAD = 0.7
"""Of the load that the price asks for. Below it, the price is what a surge has left behind."""


@dataclass(frozen=True, slots=True)
class Gains:
    price: float
    """The share by which μ moves in one loop delay at an excess of one capacity."""
    damping: float
    """The share that such an excess adds to the advertised price."""
    largest_saving: float
    """y grows as if the edge were cheaper by at most this logarithm, so that prices keep up."""
    fall: float
    """A falling μ moves by a share of at least this much of the data center's price."""
    alarm: float
    """The excess, in capacities, that each second of queue counts as."""


SINGLE_REQUESTS = Gains(price=0.8, damping=2.5, largest_saving=LARGEST_SAVING, fall=1.0, alarm=0.0)
LASTING_VISITS = Gains(price=0.25, damping=1.2, largest_saving=0.2, fall=0.6, alarm=2.0)
"""Visits that were admitted cannot be called back, so y rises slowly and a queue weighs heavily."""
LARGEST_ALARM = 0.5
STANDING_ALARM = 3.0
"""How many times μ integrates it, unless the overload is already on its way out.

The price's gain is low, since a quicker one makes load rock. This gives it speed in a surge.
"""


class PrimalDual(PricedLaw):
    def __init__(self, context: Context, start: Decision) -> None:
        super().__init__(context, start)
        self._admitted_rps = start.x * start.observation.demand_rps
        self._invited_rps = self._admitted_rps
        self._opening = 0 if start.observation.demand_rps > 0 else OPENING_ROUNDS
        self._usual_rps = self._admitted_rps
        self._resuming = 0
        self._comeback = Comeback()
        self._usual_level: float | None = None

    def update_price(self, seen: Observation) -> float:
        costs, gains = self.context.costs, _gains(seen)
        capacity_rps, ceiling_ms = costs.capacity_rps, self.ceiling_ms(seen)
        load_rps = min(self.pressure_rps(seen), 3 * capacity_rps)
        alarm_rps = min(gains.alarm * self.backlog, LARGEST_ALARM * capacity_rps)
        stands = seen.load_rps + seen.pending_rps > capacity_rps
        # In a surge the node's own data center path shows how high the price will have to go.
        offload_ms = costs.offload_price_ms(max(0.0, seen.demand_rps - self._admitted_rps))
        if load_rps < costs.best_load_rps(self.price_ms):
            offload_ms *= gains.fall
        ms_per_rps = (max(self.price_ms, offload_ms) + costs.service_ms) / capacity_rps
        step = gains.price * self.round_share(seen) * ms_per_rps
        lasting_rps = load_rps + stands * STANDING_ALARM * alarm_rps
        self.price_ms = min(implicit_step(costs, self.price_ms, lasting_rps, step), ceiling_ms)
        if seen.visits_last:
            self._unwind(seen, max(load_rps, seen.load_rps))
        damping = gains.damping * ms_per_rps
        return min(implicit_step(costs, self.price_ms, load_rps + alarm_rps, damping), ceiling_ms)

    def admit_rps(self, seen: Observation, path_price_ms: float, most_rps: float) -> float:
        costs, demand_rps = self.context.costs, seen.demand_rps
        if self._opening:
            self._usual_rps = self._admitted_rps = min(
                demand_rps, BLIND_UTILIZATION * costs.capacity_rps
            )
            self._opening -= demand_rps > 0
        self._resume_after_absence(seen)
        admitted_rps = min(self._admitted_rps, demand_rps)
        offload_ms = costs.offload_price_ms(demand_rps - admitted_rps)
        saving = self.saving(offload_ms, path_price_ms)
        stride_rps = self.stride_rps(seen, admitted_rps, saving)
        self._comeback.update(self._usual_rps, saving, self.round_share(seen))
        if seen.visits_last and saving > 0:
            stride_rps = max(stride_rps, self._comeback.stride_rps(admitted_rps, demand_rps))
        reach_rps = ADMIT_GAIN * self.round_share(seen) * stride_rps
        # The step is implicit in k: admitting more makes the data center cheaper.
        dearer_ms = max(offload_ms, path_price_ms) + LEAST_PRICE * costs.service_ms
        stiffness = 2 * costs.congestion_ms_per_rps / dearer_ms
        counted = min(saving, self._largest_saving(seen, path_price_ms))
        move_rps = reach_rps * counted / (1 + reach_rps * stiffness)
        # y before it is cut to the demand, so that a cheap edge has room for demand to grow.
        self._invited_rps = max(0.0, admitted_rps + move_rps)
        self._admitted_rps = min(self._invited_rps, most_rps)
        return self._admitted_rps

    def _unwind(self, seen: Observation, load_rps: float) -> None:
        """At the low gain of lasting visits, a surge's price would take minutes to fall."""
        costs = self.context.costs
        surplus_ms = self.price_ms - costs.offload_price_ms(seen.demand_rps)
        if surplus_ms > 0 and load_rps < SLACK_LOAD * costs.best_load_rps(self.price_ms):
            self.price_ms -= self.round_share(seen) * surplus_ms

    def _largest_saving(self, seen: Observation, path_price_ms: float) -> float:
        """Where visits last, y also waits while the path price is climbing.

        A surge makes the data center so dear that y would go on rising at its fastest, long after
        the proxies are full, and their prices would have to multiply before it stopped.
        """
        level = math.log(path_price_ms + self.context.costs.datacenter_rtt_ms + LEAST_PRICE)
        usual = level if self._usual_level is None else self._usual_level
        self._usual_level = usual + CLIMB_GAIN * self.round_share(seen) * (level - usual)
        climb = max(0.0, level - usual) if seen.visits_last else 0.0
        return max(0.0, _gains(seen).largest_saving - climb)

    def _resume_after_absence(self, seen: Observation) -> None:
        """Without a route or under a pin y falls to 0, from where it would only crawl back."""
        if seen.pinned or seen.demand_rps <= 0:
            self._resuming = RESUMING_ROUNDS
        elif self._resuming:
            self._resuming -= 1
            self._admitted_rps = max(self._admitted_rps, RESUMED_SHARE * self._usual_rps)
        else:
            pull = USUAL_GAIN * self.round_share(seen)
            self._usual_rps += pull * (self._admitted_rps - self._usual_rps)

    def limit_rps(self) -> float:
        return self._invited_rps


def _gains(seen: Observation) -> Gains:
    return LASTING_VISITS if seen.visits_last else SINGLE_REQUESTS
