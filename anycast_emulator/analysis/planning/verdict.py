"""The first lines of `solve`, for someone who has not read the paper."""

import math
from collections.abc import Iterator

from anycast_emulator.analysis.planning.plan import Plan
from anycast_emulator.analysis.planning.trial import WEB_S, Trial
from anycast_emulator.wording import amount, counted, listed, percent

NEARLY_FULL = 0.95


def _greedy(plan: Plan) -> str:
    layer = "the next ring inward" if plan.rings else "the data center"
    return f"each site sends users to {layer} when its own proxy is busy"


def _prices(plan: Plan) -> str:
    layer = "an inner ring or the data center" if plan.rings else "the data center"
    return (
        f"each proxy tells the other sites how busy it is, and they send users to {layer} "
        "before they would overload it"
    )


def verdict(plan: Plan) -> str:
    trial, greedy = plan.trial, plan.recommendation.law == "greedy"
    if trial and not trial.safe:
        return _failure(plan, trial)
    if greedy:
        enough = "is enough" if trial is None or trial.holds else "did best"
        text = f"The simple rule, greedy, {enough}: {_greedy(plan)}."
    else:
        text = f"Use prices: {_prices(plan)}."
    if trial is None:
        return f"{text} This was not tried: it rests on the model alone."
    gap = max(0.0, trial.gap or 0)
    return (
        f"{text} In {_length(trial)} no proxy was overloaded, {_shed(trial)}, and users "
        f"waited {amount(trial.mean_latency_ms)} ms on average, "
        f"{'' if trial.holds else 'which is still '}{percent(gap)} above the best possible."
    )


def _failure(plan: Plan, trial: Trial) -> str:
    seen = (
        f"In {_length(trial)} of it, {trial.fullest} was over its capacity "
        f"{percent(trial.fullest_time_over_capacity, 0)} of the time, at "
        f"{percent(trial.fullest_utilization, 0)} on average, and {_shed(trial)}."
    )
    if not plan.shortfalls:
        return f"The model points to {trial.label}, but the trial was too short to tell. {seen}"
    needs = [
        f"{amount(each.enough_rps)} req/s at {each.node} (now {amount(each.capacity_rps)})"
        for each in plan.shortfalls
    ]
    remedy = "That was tried, and was safe."
    if not plan.shortfalls[0].tried:
        remedy = "That has room for every user who can land there."
    names = listed([each.node for each in plan.shortfalls], 4)
    return (
        f"Nothing that was tried keeps {names} from overload; {trial.label} came nearest. {seen} "
        f"It would take a capacity of {listed(needs, 4)}. {remedy}"
    )


def _length(trial: Trial) -> str:
    if trial.duration_s % 60:
        return f"{trial.duration_s:,g} simulated seconds"
    return counted(round(trial.duration_s / 60), "simulated minute")


def _shed(trial: Trial) -> str:
    if trial.shed_fraction < 5e-5:
        return f"{'under 0.01% of' if trial.shed_fraction else 'no'} requests were refused"
    return f"{percent(trial.shed_fraction, 2)} of requests were refused"


def gain(plan: Plan) -> str:
    """Against doing nothing; and for prices, against greedy at its best."""
    ours_ms = plan.optimal_latency_by_resolver_ms or plan.optimal_latency_ms
    if plan.trial:
        ours_ms = plan.trial.mean_latency_ms or 0.0
    if over := plan.unmanaged_overloaded:
        text = f"With every user sent to the edge, {listed(over, 4)} would be overloaded."
    else:
        text = (
            f"With every user sent to the edge, latency is {amount(plan.unmanaged_latency_ms)} ms."
        )
    if plan.recommendation.law == "greedy":
        saving = max(0.0, 1 - plan.optimal_latency_ms / ours_ms) if ours_ms else 0.0
        known = plan.trial and plan.trial.safe and plan.users == "ideal"
        more = f" Prices could save at most {percent(saving)} more." if known else ""
        return text + more

    fair, best = plan.greedy[1], plan.greedy[-1]
    simple = f"The simple rule, greedy ({_greedy(plan)}),"
    if fair.uncontrollable:
        names = listed([each.node for each in fair.uncontrollable], 4)
        simple += f" overloads {names} with other sites' users."
        if math.isfinite(best.latency_ms):
            simple += " Tuned to this very demand it"
    if math.isfinite(best.latency_ms):
        simple += f" gives {amount(best.latency_ms)} ms at best"
        saving = 1 - ours_ms / best.latency_ms if best.latency_ms else 0.0
        failed = plan.trial is not None and not plan.trial.safe
        if saving > 0.005 and not failed:
            simple += f", so prices {'save' if plan.trial else 'could save'} {percent(saving, 0)}"
        if any(each.flags.startswith("--law greedy") for each in plan.trials):
            simple += " in the model, but did worse when tried"
        simple += "."
    elif not fair.uncontrollable:
        simple += " fills a proxy to its capacity."
    return f"{simple} {text}"


def ring_gains(plan: Plan) -> Iterator[str]:
    demand_rps = sum(node.demand_rps for node in plan.nodes)
    optimum = "optimum by node" if plan.users == "web" else "optimum"
    for ring in plan.rings:
        without_ms = ring.optimal_latency_without_ms
        saving = 1 - plan.optimal_latency_ms / without_ms if without_ms else 0.0
        if not ring.sites:
            yield f"{ring.name} has no site up."
        elif saving < 0.001:
            yield f"{ring.name} gains nothing at this demand: the {optimum} is as fast without it."
        else:
            yield (
                f"{ring.name} ({listed(ring.sites, 4)}) lowers the {optimum} from "
                f"{amount(without_ms)} to {amount(plan.optimal_latency_ms)} ms, by "
                f"{percent(saving)}. It takes {amount(ring.requests_rps)} req/s, "
                f"{percent(ring.requests_rps / demand_rps, 0)} of the demand."
            )


def cautions(plan: Plan) -> Iterator[str]:
    used = {node.name: node.load_rps / node.capacity_rps for node in plan.nodes if node.up}
    if full := sorted((n for n in used if used[n] >= NEARLY_FULL), key=lambda n: -used[n]):
        yield (
            f"The optimum leaves {listed([f'{name} {used[name]:.1%}' for name in full], 4)} full, "
            "with little room for a burst. For more, state a lower capacity_rps, or the "
            "service_ms that you measure at an idle proxy."
        )
    if trial := plan.trial:
        longer_s = max(2 * trial.duration_s, WEB_S if plan.users == "web" else 0)
        longer = f"--duration {longer_s:.12g} tries it for longer"
        if trial.settled is False:
            cut = "was cut short to save time, and " if trial.cut_short else ""
            yield f"The trial {cut}had not settled, so its figures may change; {longer}."
        elif trial.cut_short:
            yield f"The trial was cut short to save time; {longer}."
        if plan.moment:
            yield "The trial held this moment's demand steady. `simulate` plays every change."
    if plan.users == "ideal":
        yield (
            "These figures assume ideal users, who follow a DNS answer at once or within its TTL. "
            "Browsers lag and come in lumps; --set 'users={}' --set dns.ttl_s=20 tries such users."
        )
    else:
        yield "The optima and greedy's figures assume users who follow DNS at once. Trials do not."
