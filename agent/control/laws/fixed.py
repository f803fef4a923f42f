"""No control: x is what the settings say."""

from agent.control.decision import Decision, Observation
from agent.control.laws.base import Law


class Fixed(Law):
    def opening(self, start: Decision) -> Decision:
        return self.decide(start.observation)

    def decide(self, seen: Observation) -> Decision:
        return Decision(self.context.settings.x, 0.0, 0.0, "x is fixed by the settings", seen)
