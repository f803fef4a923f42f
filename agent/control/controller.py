"""One node's control loop: listeners count, a tick decides, and listeners follow the decision.

It has no clock and no sockets, so a live node and the simulator drive the same code. `now` is a
monotonic time in seconds. `wall` is Unix time, and serves only to pace, stamp and check tokens.
"""

import math
import random
from collections.abc import Mapping, Sequence

from agent.control.channels import CHANNELS
from agent.control.channels.base import Channel
from agent.control.channels.echo import Echo
from agent.control.context import Context
from agent.control.costs import Costs
from agent.control.courier import Courier
from agent.control.decision import Decision, Observation
from agent.control.laws import LAWS
from agent.control.meters import DemandMeter
from agent.control.settings import ControlSettings
from agent.control.state import ControlState

SHORTEST_ROUND = 0.2
"""In ticks. A shorter round has too few counts to decide on, and joins the next."""
LONGEST_ROUND = 3.0
"""In ticks. A longer round was a freeze: it counted too little, and the next will too much."""
ALLOWANCE_DEVIATIONS = 3.0
"""The room above a limit that keeps chance alone from reaching it."""


class Controller:
    decision: Decision
    """The law's latest."""
    x: float
    """The share of edge answers in force: the decision's, unless it is pinned."""
    edge_answers_left: float
    """The edge answers that the decision's limit still allows in this round."""
    spreads_answers: bool
    """Edge answers are evenly spaced, not drawn one by one."""
    _draw: float

    def __init__(
        self,
        name: str,
        costs: Costs,
        settings: ControlSettings,
        *,
        ttl_s: float,
        keys: Sequence[bytes],
        rng: random.Random,
        now: float,
    ) -> None:
        self._context = Context(name, costs, settings, ttl_s)
        self._random = rng.random
        self._courier = Courier(keys, rng)
        self.counters = self._courier.counters
        self._demand = DemandMeter()
        self._queries = 0.0
        self._arrivals = 0.0
        self._round_began = now
        self._frozen = False
        self._pinned_x: float | None = None
        self.channel = self._new_channel()
        self._start_from(Decision(settings.x, 0.0, 0.0, "the node has just started", Observation()))

    def steer(self, counted: bool) -> bool:
        """Whether to answer one DNS query with the edge. Only `counted` queries are demand."""
        if not counted:
            return self._random() < self.x and self.edge_answers_left >= 1
        self._queries += 1
        self._draw = (self._draw + self.x) % 1 if self.spreads_answers else self._random()
        if self._draw < self.x and self.edge_answers_left >= 1:
            self.edge_answers_left -= 1
            return True
        return False

    def count_queries(self, count: float) -> None:
        """Queries that the caller has answered itself, by `x` and `edge_answers_left`."""
        self._queries += count

    def arrive(self) -> None:
        self._arrivals += 1

    def arrive_many(self, count: float) -> None:
        self._arrivals += count

    def tick(self, now: float) -> Decision:
        """Ends a round. If its counts are of no use, the same decision object is returned again."""
        settings = self._context.settings
        elapsed_s = now - self._round_began
        if elapsed_s < SHORTEST_ROUND * settings.tick_s:
            return self.decision
        queries, arrivals = self._queries, self._arrivals
        self._queries, self._arrivals, self._round_began = 0.0, 0.0, now
        path_price_ms, delay_s = None, settings.feedback_delay_s
        if self.channel:
            path_price_ms = self.channel.measure(elapsed_s, self.decision.price_ms)
            delay_s = max(delay_s, self.channel.observed_delay_s)
        thawing, self._frozen = self._frozen, elapsed_s > max(LONGEST_ROUND * settings.tick_s, 1.0)
        if self._frozen != thawing:
            self._follow(self.decision)
            return self.decision
        query_rate = self._demand.update(queries, elapsed_s, self._context.ttl_s)
        return self.decide(
            Observation(
                elapsed_s,
                query_rate * settings.requests_per_query,
                arrivals / elapsed_s,
                path_price_ms,
                delay_s,
                self._pinned_x is not None,
            )
        )

    def decide(self, observation: Observation) -> Decision:
        """The second half of a tick. Given a node's observations, it repeats its decisions."""
        self._follow(self._law.decide(observation))
        return self.decision

    def pin(self, x: float | None) -> None:
        """Makes the answers follow x, or the law again. The law goes on deciding either way."""
        if x != self._pinned_x:
            self._pinned_x = x
            self._steer_by_decision()

    def advertise(self, wall: float) -> list[str]:
        """The TXT strings that tell a cooperating client what control traffic to send."""
        return self._courier.advertise(self.channel, wall)

    def receive_ticket(self, ticket: str, wall: float) -> None:
        self._courier.receive_ticket(self.channel, ticket, wall)

    def issue_echo(self, wall: float) -> str | None:
        """The DNS label for a probe that has reached this proxy."""
        return self._courier.issue_echo(self.channel, wall)

    def receive_echo(self, label: str, wall: float) -> None:
        self._courier.receive_echo(self.channel, label, wall)

    @property
    def probe_share(self) -> float:
        return self.channel.probe_share if isinstance(self.channel, Echo) else 0.0

    @property
    def learned_row(self) -> Mapping[str, float]:
        """Where this node's users land, by the proxies' `wire_name`. Only echo learns it."""
        return self.channel.row.shares if isinstance(self.channel, Echo) else {}

    @property
    def channel_silent(self) -> bool:
        """The node has users to steer, and no prices to steer them by."""
        steering = self.decision.observation.demand_rps > 0
        return steering and self.channel is not None and self.channel.hearing.silent

    def reconfigure(
        self, costs: Costs, settings: ControlSettings, *, ttl_s: float, keys: Sequence[bytes]
    ) -> None:
        """A new law starts from the latest decision. A channel that stays keeps its estimates."""
        self._courier.rekey(keys)
        before, context = (
            self._context.settings,
            Context(self._context.name, costs, settings, ttl_s),
        )
        self._context = context
        if self.channel and LAWS[settings.law].priced and settings.channel == before.channel:
            self.channel.configure(context)
        else:
            self.channel = self._new_channel()
        if settings.law == before.law:
            self._law.context = context
        else:
            self._start_from(self.decision)

    def save(self) -> ControlState:
        return ControlState(
            x=self.decision.x,
            price_ms=self.decision.price_ms,
            demand_rps=self.decision.observation.demand_rps,
            learned_row={name: min(share, 1.0) for name, share in self.learned_row.items()},
        )

    def restore(self, state: ControlState) -> None:
        if isinstance(self.channel, Echo):
            self.channel.row.restore(state.learned_row)
        seen = Observation(demand_rps=state.demand_rps)
        self._start_from(Decision(state.x, state.price_ms, 0.0, "restored after a restart", seen))

    def _new_channel(self) -> Channel | None:
        settings = self._context.settings
        return CHANNELS[settings.channel](self._context) if LAWS[settings.law].priced else None

    def _start_from(self, decision: Decision) -> None:
        self._law = LAWS[self._context.settings.law](self._context, decision)
        self._follow(self._law.opening(decision))

    def _follow(self, decision: Decision) -> None:
        self.decision = decision
        self._steer_by_decision()
        if self.channel:
            self.channel.publish(decision.price_ms, decision.observation.demand_rps)

    def _steer_by_decision(self) -> None:
        self.x = self.decision.x if self._pinned_x is None else self._pinned_x
        settings = self._context.settings
        # Where one answer steers many requests, a run of luck would overload a proxy. Even spacing
        # from a random start avoids that, and each answer still names the edge with probability x.
        self.spreads_answers = settings.requests_per_query > 1
        self._draw = self._random()
        self.edge_answers_left = math.inf
        if self._pinned_x is None and self.decision.limit_rps is not None:
            answers = self.decision.limit_rps * settings.tick_s / settings.requests_per_query
            self.edge_answers_left = answers + ALLOWANCE_DEVIATIONS * math.sqrt(answers) + 1
