"""What echoes tell a node of its users: how many they are, who resolves for them, where they land.

Queries measure demand best while each stands for one request. They stop doing so when users share
cached answers, or when a page view brings many requests. Demand is then views times their size.
"""

import math
from dataclasses import dataclass

from agent.control.meters.resolvers import ResolverTable
from agent.control.meters.row import LearnedRow
from agent.control.meters.view_rate import ViewRate
from agent.control.meters.view_size import Round, ViewSize

EVIDENCE_S = 60.0
VIEWS_PER_QUERY, REQUESTS_PER_VIEW = 1.5, 2.0
"""Clearly above either, a query is no request."""


@dataclass(slots=True)
class Sample:
    """Page views, as estimated from a sample of them."""

    views: float = 0.0
    variance: float = 0.0

    def add(self, count: float, views_each: float) -> None:
        self.views += count * views_each
        self.variance += count * views_each * views_each

    def fade_in(self, fresh: "Sample", keep: float) -> None:
        self.views = keep * self.views + fresh.views
        self.variance = keep * self.variance + fresh.variance

    @property
    def unit(self) -> float:
        """The views that one sampled view stands for."""
        return self.variance / self.views if self.views else 1.0

    @property
    def margin(self) -> float:
        """The factor by which the estimate may be off by chance."""
        return 1 + 4 * math.sqrt(self.variance) / self.views if self.views else math.inf


class Audience:
    """As one ring's echoes show it. There, "the edge" means that ring."""

    def __init__(self, outermost: "Audience | None" = None) -> None:
        """Demand is measured once, by the outermost ring's audience. The others add to it."""
        self._outermost = outermost or self
        self.row = LearnedRow()
        self.resolvers = ResolverTable()
        self.view_rate = ViewRate()
        self.view_size: ViewSize = outermost.view_size if outermost else ViewSize()
        self.edge_views = 0.0
        """Last round's, of users whose resolver had been sent to the edge."""
        self.queries_mislead = False
        self._fresh, self._own, self._landed = Sample(), Sample(), Sample()
        self._fresh_edge_views = 0.0
        self._served_views: dict[str, float] = {}
        """By proxy, through any ring."""
        self._fresh_inner, self._in_reach = Sample(), Sample()
        """The views that inner rings, and that any ring, would bring to this node's proxy."""
        self._queries = self._arrivals = 0.0
        self._traffic = (0.0, 0.0)
        self._strangers_at_edge = 1.0
        self._first_x: float | None = None

    @property
    def demand_rps(self) -> float:
        return self.view_rate.per_s * self.view_size.requests_per_view

    @property
    def visits_last(self) -> bool:
        return self.queries_mislead and self.view_size.requests_per_view > REQUESTS_PER_VIEW

    def note_answer(self, prefix: str, edge: bool) -> None:
        if not self.resolvers.note_answer(prefix, edge):
            self._strangers_at_edge += 0.02 * (edge - self._strangers_at_edge)

    def note_share(self, x: float) -> None:
        """For answers that were not given one by one."""
        self._strangers_at_edge = x

    def count(self, proxy: str, prefix: str, echoes: float, views_each: float | None) -> bool:
        """Whether the echoes count. Without `views_each` they tell only where users land."""
        unit, at_edge = views_each or self._own.unit, self._strangers_at_edge
        if prefix:
            resolver = self.resolvers.by_prefix.get(prefix)
            if resolver and resolver.at_edge is not None:
                at_edge = resolver.at_edge
            if not self.resolvers.count(prefix, proxy, unit, self.row.shares.get(proxy, 0.0)):
                return False
        self.row.count(proxy, echoes, unit)
        if views_each:
            self._fresh.add(echoes, views_each)
            views, served = echoes * at_edge * unit, self._outermost._served_views
            self._fresh_edge_views += views
            served[proxy] = served.get(proxy, 0.0) + views
        return True

    def count_traffic(self, queries: float, arrivals: float, x: float) -> None:
        """The round's, at this node's own name server and proxy."""
        self._traffic = (queries, arrivals)
        self._first_x = x if self._first_x is None else self._first_x

    def end_round(self, elapsed_s: float, landed: Sample, heard: bool) -> None:
        """`landed` is the views at this node's proxy. A channel that is cut changes no estimate."""
        if self._outermost is not self:
            self._outermost._fresh_inner.fade_in(landed, 1.0)
        inner, self._fresh_inner = self._fresh_inner, Sample()
        served_views, self._served_views = self._served_views, {}
        if not heard:
            return
        fresh, self._fresh = self._fresh, Sample()
        self.edge_views, self._fresh_edge_views = self._fresh_edge_views, 0.0
        keep = math.exp(-elapsed_s / EVIDENCE_S)
        self._own.fade_in(fresh, keep)
        self.view_rate.update(fresh.views, elapsed_s, self._own.unit)
        self.row.end_round(elapsed_s)
        self.resolvers.end_round(elapsed_s)
        if self._outermost is not self:
            return
        queries, arrivals = self._traffic
        self._landed.fade_in(landed, keep)
        self._in_reach.fade_in(landed, keep)
        self._in_reach.fade_in(inner, 1.0)
        self._queries = keep * self._queries + queries
        self._arrivals = keep * self._arrivals + arrivals
        reach = self._landed.views / self._own.views if self._own.views else 1.0
        earlier_per_s = (self._first_x or 0.0) * self.view_rate.per_s
        echoes = fresh.views / fresh.unit
        self.view_size.end_round(
            Round(elapsed_s, arrivals, echoes, served_views, earlier_per_s, reach)
        )
        self._judge_queries()

    def _judge_queries(self) -> None:
        own, landed = self._own, self._in_reach
        if not own.views:
            return
        shared = own.views / (VIEWS_PER_QUERY * self._queries + 1)
        heavy = self._arrivals / (REQUESTS_PER_VIEW * landed.views) if landed.views else 0.0
        if shared > own.margin or heavy > landed.margin:
            self.queries_mislead = True
        elif shared * own.margin < 1 and not heavy * landed.margin >= 1:
            self.queries_mislead = False
