"""One scenario under each law."""

from anycast_emulator.analysis.greedy import FAIR_TARGET
from anycast_emulator.scenario.model import Scenario


def contenders(scenario: Scenario, channel: str | None = None) -> list[Scenario]:
    """Greedy at the paper's target, the fair one and the scenario's; then each priced law."""
    targets = sorted({1.0, FAIR_TARGET, scenario.control.target_utilization}, reverse=True)
    channels = [channel] if channel else ["fastcontrol", "echo"]
    changes: list[dict[str, str | float]] = [
        {"law": "greedy", "target_utilization": target} for target in targets
    ]
    changes += [{"law": law, "channel": way} for law in ("dual", "primal-dual") for way in channels]
    return [
        scenario.model_copy(update={"control": scenario.control.model_copy(update=change)})
        for change in changes
    ]
