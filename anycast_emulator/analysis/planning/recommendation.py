"""Which law and channel to run, and why, in plain words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from anycast_emulator.analysis.advice import fastcontrol_blind_spots, uncongested
from anycast_emulator.analysis.planning.moment import total_demand_rps
from anycast_emulator.analysis.planning.outcome import GreedyOutcome
from anycast_emulator.analysis.planning.stability import Polytope
from anycast_emulator.analysis.wording import amount, listed, percent
from anycast_emulator.scenario.model import Scenario

AS_GOOD = 0.02
"""Within this gap, prices are not worth their control traffic."""
SURGE = 1.25
"""Total demand that grows by this factor is a surge."""


@dataclass(frozen=True)
class Recommendation:
    law: str
    channel: str | None
    flags: str
    reasons: list[str]


def recommend(
    scenario: Scenario, outcomes: Sequence[GreedyOutcome], polytope: Polytope, optimal_ms: float
) -> Recommendation:
    """`outcomes` has greedy at the paper's target, at the fair one, and then at any better one."""
    # A target picked in hindsight, a step away from an overload, is no advice.
    for outcome in outcomes[1:]:
        if outcome.gap <= AS_GOOD and not outcomes[1].uncontrollable:
            return _greedy(outcome, polytope, changes=bool(scenario.events or scenario.trace))
    law, law_reason = _law(scenario)
    channel, channel_reasons = _channel(scenario)
    reasons = [_what_prices_buy(outcomes[1:], optimal_ms), law_reason, *channel_reasons]
    return Recommendation(law, channel, f"--law {law} --channel {channel}", reasons)


def _greedy(outcome: GreedyOutcome, polytope: Polytope, *, changes: bool) -> Recommendation:
    target = outcome.target_utilization
    reasons = [
        f"Greedy is as good as prices here. At a target utilization of {target:g} it overloads no "
        f"proxy and is {percent(outcome.gap)} from the optimum, with no control traffic."
    ]
    if polytope.inside and not polytope.safe_at_any_demand and polytope.growth_factor < math.inf:
        reasons.append(f"Solve again before demand is {polytope.growth_factor:,.2f} times this.")
    elif not polytope.safe_at_any_demand and not polytope.inside:
        reasons.append("Outside the polytope this is no guarantee: solve again when demand shifts.")
    if changes:
        reasons.append(
            "That holds for this moment; `fastcontrol compare` plays the whole scenario."
        )
    flags = f"--law greedy --set control.target_utilization={target:g}"
    return Recommendation("greedy", None, flags, reasons)


def _what_prices_buy(outcomes: Sequence[GreedyOutcome], optimal_ms: float) -> str:
    fair, best = outcomes[0], outcomes[-1]
    opening = f"Use prices. Greedy at {fair.target_utilization:g}"
    if fair.uncontrollable:
        names = listed([overload.node for overload in fair.uncontrollable], 4)
        text = f"{opening} overloads {names}, by {amount(fair.over_capacity_rps)} req/s"
    elif math.isfinite(fair.gap):
        text = f"{opening} is {percent(fair.gap)} slower than the optimum"
    else:
        text = f"{opening} fills a proxy to its capacity"
    if best is not fair:
        text += (
            f"; tuned to this very demand (a target of {best.target_utilization:g}) "
            f"it comes within {percent(best.gap)}"
        )
    return f"{text}. Prices can reach {amount(optimal_ms)} ms with no proxy overloaded."


def _law(scenario: Scenario) -> tuple[str, str]:
    if uncongested(scenario):
        return "primal-dual", "Pick primal-dual: it is made for congestion_ms_per_rps = 0."
    if _surges(scenario):
        return "primal-dual", (
            "Pick primal-dual: demand surges here, and dual lets a surge reach the edge "
            "until prices have climbed."
        )
    return "dual", "Dual suits steady demand; pick primal-dual if you expect flash crowds."


def _surges(scenario: Scenario) -> bool:
    """In the network as a whole, or at one node by an event."""
    demands = {node.name: [node.demand_rps] for node in scenario.nodes}
    for event in sorted(scenario.events, key=lambda event: event.at_s):
        if event.demand_rps is not None:
            demands[event.node].append(event.demand_rps)
    totals = list(total_demand_rps(scenario).values())
    sudden = any(b > SURGE * a for each in demands.values() for a, b in pairwise(each))
    return sudden or max(totals) > SURGE * min(totals[: totals.index(max(totals)) + 1])


def _channel(scenario: Scenario) -> tuple[str, list[str]]:
    if blind_spots := fastcontrol_blind_spots(scenario):
        return "echo", ["Pick echo, which needs no matrix and survives loss.", *blind_spots]
    return "fastcontrol", [
        "FastControl can carry every price of this matrix, if the clients are your own. "
        "Pick echo for browsers, or if the matrix drifts."
    ]
