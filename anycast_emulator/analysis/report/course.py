"""A record cut down to what a plot can show, so that a day-long run makes a small page."""

import math
from dataclasses import dataclass

import numpy as np
import plotly.graph_objects as go

from agent.control.decision import EDGE
from anycast_emulator.analysis.report.charts import COLORS, GUIDE, INK, add_line, chart
from anycast_emulator.analysis.runs import timeline
from anycast_emulator.analysis.runs.record import Record
from anycast_emulator.scenario.problem import Array

MOST_POINTS = 600
MOST_EVENT_MARKS = 20


@dataclass(frozen=True)
class Course:
    """A run over time, each point the mean of `stride` rounds."""

    stride: int
    time_unit_s: float
    time: Array
    events: list[float]
    latency_ms: Array
    demand_rps: Array
    edge_rps: Array
    shed_rps: Array
    over_capacity_rps: Array
    # [point, node]
    utilization: Array
    x: Array
    price_ms: Array
    inner_rps: Array  # [point, inner ring]
    inner_x: Array  # [point, inner ring, node]

    def chart(self, y_title: str, *, height: int = 300, **y_axis: object) -> go.Figure:
        unit = "s" if self.time_unit_s == 1 else "h"
        means = f"; each point is the mean of {self.stride} rounds" if self.stride > 1 else ""
        figure = chart(f"time ({unit}){means}", y_title, height=height, **y_axis)
        for time in self.events:
            figure.add_vline(time, line={"color": "#7b8794", "width": 1, "dash": "dot"})
        return figure


def course_of(record: Record) -> Course:
    stride = math.ceil(len(record.t_s) / MOST_POINTS)
    starts = np.arange(0, len(record.t_s), stride)

    def thin(series: Array) -> Array:
        measured = np.isfinite(series)
        totals = np.add.reduceat(np.where(measured, series, 0.0), starts)
        with np.errstate(invalid="ignore"):
            means: Array = totals / np.add.reduceat(measured, starts, dtype=float)
        return means

    end_s = record.t_s[-1]
    unit_s = 3600.0 if end_s > 3 * 3600 else 1.0
    events = sorted({e.at_s / unit_s for e in record.scenario.events if e.at_s < end_s})
    capacity_rps, up = timeline.capacity_and_up(record)
    steers = up & (record.demand_rps.any(axis=0) | (not record.scenario.rings))
    ring_x = thin(np.where(steers[:, None], record.ring_x, np.nan))
    no_rings = np.zeros((len(record.t_s), 0))
    inner_rps = no_rings if record.inner_rps is None else record.inner_rps.sum(axis=2)
    edge_rps = np.nansum(record.load_rps, axis=1) - inner_rps.sum(axis=1)
    return Course(
        stride=stride,
        time_unit_s=unit_s,
        time=thin(record.t_s) / unit_s,
        events=events if len(events) <= MOST_EVENT_MARKS else [],
        latency_ms=thin(record.latency_ms),
        demand_rps=thin(np.nansum(record.demand_rps, axis=1)),
        edge_rps=thin(np.maximum(0, edge_rps)),
        shed_rps=thin(np.nansum(record.shed_rps, axis=1)),
        over_capacity_rps=thin(np.nansum(np.maximum(0, record.load_rps - capacity_rps), axis=1)),
        utilization=thin(record.load_rps / capacity_rps),
        x=ring_x[:, EDGE],
        inner_rps=thin(inner_rps),
        inner_x=ring_x[:, 1:],
        price_ms=thin(np.where(up, record.price_ms, np.nan)),
    )


def add_optimum(figure: go.Figure, record: Record, course: Course) -> None:
    """The optimal latency of the world in force at each time: with web users, both optima."""
    edges = np.append(0, record.t_s) / course.time_unit_s
    stretches = timeline.stretches(record)

    def draw(name: str, steps: list[tuple[timeline.Stretch, float]], color: str) -> None:
        times = [edges[at] for each, _ in steps for at in (each.rounds.start, each.rounds.stop)]
        latencies_ms = np.repeat([latency_ms or math.nan for _, latency_ms in steps], 2)
        add_line(figure, name, times, latencies_ms, **GUIDE | {"color": color})

    by_node = timeline.solve_stretches(record, stretches)
    name = "optimum by node" if record.scenario.users else "optimum"
    draw(name, [(part.stretch, part.optimum.mean_latency_ms) for part in by_node], INK)
    if by_resolver := list(timeline.solve_by_resolvers(record, stretches)):
        steps = [(part.stretch, optimum.mean_latency_ms) for part, optimum in by_resolver]
        draw("optimum by resolver", steps, COLORS[3])
