"""The paper's FastControl: the network adds up the path price from packets that it routes.

Node i issues tickets of category j at the rate r_ij = γ·μ_i·C_ji/C_ij. Its users carry them to the
edge, a share C_ij arrives at proxy j, and j counts its own category: β_j = R_j/γ.

Past its budget, and at prices too low to be heard, a node keeps a category's rate constant and
gives each ticket the weight r_ij/rate, so that R stays unbiased. The chance of routing is then in
the count and the news is in the weight: the receiver averages the one and follows the other.

It cannot carry i's price to j if C_ij = 0, or if no client asks i for tickets. Lost tickets read
as a lower price, and a stale C as a wrong one.
"""

import hashlib
import math
from dataclasses import dataclass, field

from agent.control.channels.base import Channel
from agent.control.context import Context
from agent.control.meters import RateMeter
from agent.control.meters.row import MOST_PEERS
from agent.control.tokens import Token

HEARTBEAT = 0.2
"""The share of its budget that a node spends at any price, so that silence means a fault."""
LEAST_CLAIM = 0.2
"""The least part of the budget for a category, as a share of the mean part. A node that leaks
thinly onto this one needs few tickets for accuracy, but must hear this price soon."""
STEADY_MEMORY_S = 300.0
MOVING_MEMORY_S = 2.0
FORGOTTEN_AFTER_S = 600.0
CARRIED_S = 1.0
"""How long a ticket waits for a client to ask."""
ID_BYTES = 8
TICKETS_PER_ANSWER = 16


def node_id(name: str) -> bytes:
    return hashlib.blake2s(name.lower().encode(), digest_size=ID_BYTES).digest()


@dataclass(slots=True)
class Category:
    """The tickets that this node issues for one other node, or for itself."""

    node: bytes
    ratio: float
    """C_ji/C_ij."""
    budget_rps: float
    rate_rps: float = 0.0
    weight: float = 0.0
    due: float = 0.0
    """Tickets that should have been issued by now."""


@dataclass(slots=True)
class _Issuer:
    """The tickets that arrive from one node."""

    meter: RateMeter = field(default_factory=RateMeter)
    weight: float = 0.0
    count: float = 0.0
    weight_sum: float = 0.0
    quiet_s: float = 0.0
    metered: bool = False


class FastControl(Channel):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.node = self.ticket_prefix = node_id(context.name)
        self.categories = _categories(context)
        self._issuers: dict[bytes, _Issuer] = {}
        self._count = 0.0
        self._asked_at = math.inf
        self._path_price_ms: float | None = None

    def configure(self, context: Context) -> None:
        if context.settings != self.context.settings:
            self.categories = _categories(context)
        super().configure(context)

    def publish(self, price_ms: float, demand_rps: float) -> None:
        settings = self.context.settings
        for category in self.categories:
            paper_rps = settings.tickets_per_ms * price_ms * category.ratio
            budget_rps = category.budget_rps
            category.rate_rps = min(max(paper_rps, HEARTBEAT * budget_rps), budget_rps)
            category.weight = paper_rps / category.rate_rps

    def issue_tickets(self, wall: float) -> list[Token]:
        taken = self.take(TICKETS_PER_ANSWER, wall)
        return [Token(category.node + self.node, category.weight, wall) for category in taken]

    def receive_ticket(self, token: Token) -> bool:
        self.count(token.subject[ID_BYTES:], token.value)
        return True

    def take(self, most: int, wall: float) -> list[Category]:
        """The category of each ticket to hand to one client."""
        since_s, self._asked_at = max(0.0, wall - self._asked_at), wall
        for each in self.categories:
            each.due = min(each.due + each.rate_rps * since_s, each.rate_rps * CARRIED_S + 1)
        taken = []
        for _ in range(most):
            category = max(self.categories, key=lambda c: c.due, default=None)
            if category is None or category.due < 1:
                break
            category.due -= 1
            taken.append(category)
        return taken

    def count(self, issuer: bytes, weight: float, count: float = 1.0) -> None:
        """Tickets of this node's category have arrived at its proxy."""
        source = self._issuers.get(issuer)
        if source is None:
            if len(self._issuers) >= MOST_PEERS:
                return
            source = self._issuers[issuer] = _Issuer()
        source.count += count
        source.weight_sum += count * weight
        self._count += count

    def measure(self, elapsed_s: float, price_ms: float) -> float | None:
        span_s = self.hearing.update(self._count, elapsed_s)
        self._count = 0.0
        if not self.hearing.heard:
            self._issuers.clear()
            self._path_price_ms = None
        elif span_s:
            self._path_price_ms = self._weigh_arrivals(span_s)
        return self._path_price_ms

    def _weigh_arrivals(self, span_s: float) -> float | None:
        """R/γ, or None if no issuer has been heard for a whole round yet."""
        weighted_rps, known = 0.0, False
        for name, source in list(self._issuers.items()):
            source.quiet_s += span_s
            if source.count:
                weight = source.weight_sum / source.count
                if (weight > 1) != (source.weight > 1):
                    source.meter = RateMeter()
                source.weight, source.quiet_s = weight, 0.0
            # The round of an issuer's first ticket is left out: it is never empty, so it is biased.
            if source.metered:
                memory_s = MOVING_MEMORY_S if source.weight == 1 else STEADY_MEMORY_S
                weighted_rps += source.weight * source.meter.update(source.count, span_s, memory_s)
                known = True
            source.count, source.weight_sum, source.metered = 0.0, 0.0, True
            if source.quiet_s > FORGOTTEN_AFTER_S:
                del self._issuers[name]
        return weighted_rps / self.context.settings.tickets_per_ms if known else None


def _categories(context: Context) -> list[Category]:
    """Splits the budget by C_ji/√C_ij, which minimizes the summed variance of the others' β."""
    settings = context.settings
    row = {node_id(name): share for name, share in settings.row.items()}
    column = {node_id(name): share for name, share in settings.column.items()}
    if not row:  # A node on its own.
        row = column = {node_id(context.name): 1.0}
    claims = {j: column[j] / math.sqrt(row[j]) for j in row if row[j] > 0 and column.get(j, 0) > 0}
    least = LEAST_CLAIM * sum(claims.values()) / (len(claims) or 1)
    claims = {j: max(claim, least) for j, claim in claims.items()}
    rps_per_claim = settings.ticket_budget_rps / (sum(claims.values()) or 1.0)
    return [Category(j, column[j] / row[j], claim * rps_per_claim) for j, claim in claims.items()]
