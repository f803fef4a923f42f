"""Each answer names the edge with probability x, whoever asks."""

import math
import random

ALLOWANCE_DEVIATIONS = 3.0
"""The room above a limit that keeps chance alone from reaching it."""


class ByShare:
    def __init__(self, rng: random.Random) -> None:
        self.x = 1.0
        self.spreads = False
        """Edge answers are evenly spaced, not drawn one by one."""
        self.edge_answers_left = math.inf
        self._random = rng.random
        self._draw = 0.0

    def follow(self, x: float, spreads: bool, most_answers: float | None) -> None:
        """Starts a round, in which about `most_answers` may name the edge.

        Where one answer steers many requests, a run of luck would overload a proxy. Even spacing
        from a random start avoids that, and each answer still names the edge with probability x.
        """
        self.x, self.spreads, self._draw = x, spreads, self._random()
        self.edge_answers_left = math.inf
        if most_answers is not None:
            room = ALLOWANCE_DEVIATIONS * math.sqrt(most_answers) + 1
            self.edge_answers_left = most_answers + room

    def answer(self, counted: bool) -> bool:
        """Whether to name the edge. Only counted answers are spaced, and use up the limit."""
        if not counted:
            return self._random() < self.x and self.edge_answers_left >= 1
        self._draw = (self._draw + self.x) % 1 if self.spreads else self._random()
        if self._draw < self.x and self.edge_answers_left >= 1:
            self.edge_answers_left -= 1
            return True
        return False
