"""The laws that are set side by side, and what they are called there."""

from agent.control.channels import CHANNELS
from agent.control.laws import LAWS
from agent.control.settings import ControlTuning
from anycast_emulator.analysis.optima.greedy import FAIR_TARGET
from anycast_emulator.scenario.model import Scenario


def law_label(law: str, target_utilization: float) -> str:
    return f"greedy at {target_utilization:g}" if law == "greedy" else law


def law_choices(tuning: ControlTuning) -> list[ControlTuning]:
    """Every law once, but greedy at the paper's target, the fair one and that of `tuning`."""
    own = tuning.target_utilization
    return [
        tuning.model_copy(update={"law": law, "target_utilization": target})
        for law in LAWS
        for target in (sorted({1.0, FAIR_TARGET, own}, reverse=True) if law == "greedy" else [own])
    ]


def contenders(scenario: Scenario, channel: str | None = None) -> list[Scenario]:
    """The laws that need no prices, and then the others. `fixed` is no rival."""
    field = _web_field if scenario.users else _whole_field
    controls = field(scenario.control, channel)
    return [
        scenario.model_copy(update={"control": control})
        for control in controls
        if can_run(scenario, control)
    ]


def can_run(scenario: Scenario, control: ControlTuning) -> bool:
    """Not every channel can carry the prices of inner rings."""
    try:
        if scenario.rings:
            control.check_rings()
    except ValueError:
        return False
    return True


def _whole_field(tuning: ControlTuning, channel: str | None) -> list[ControlTuning]:
    choices = [each for each in law_choices(tuning) if each.law != "fixed"]
    return [each for each in choices if not LAWS[each.law].priced] + [
        each.model_copy(update={"channel": way})
        for each in choices
        if LAWS[each.law].priced
        for way in ([channel] if channel else CHANNELS)
    ]


def _web_field(tuning: ControlTuning, channel: str | None) -> list[ControlTuning]:
    """Web users are slow to simulate, so only four run, and the scenario's own law if another."""
    changes: list[dict[str, object]] = [
        {"law": "greedy", "target_utilization": FAIR_TARGET},
        {"law": "dual", "channel": "fastcontrol"},
        {"law": "primal-dual", "channel": "echo", "steer_by": "share"},
        {"law": "primal-dual", "channel": "echo", "steer_by": "resolver"},
    ]
    controls = [tuning.model_copy(update=change) for change in changes]
    if tuning.law != "fixed" and tuning not in controls:
        controls.append(tuning)
    kept = [c for c in controls if not LAWS[c.law].priced or channel in (None, c.channel)]
    return sorted(kept, key=lambda control: LAWS[control.law].priced)
