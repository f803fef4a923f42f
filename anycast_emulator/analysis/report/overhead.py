"""The overhead study as a table, and as a page with one plot."""

import math
from collections.abc import Callable, Sequence

import plotly.graph_objects as go

from agent.control.channels import CHANNELS
from anycast_emulator.analysis.report import page
from anycast_emulator.analysis.report.charts import COLORS, chart
from anycast_emulator.analysis.report.tables import Table
from anycast_emulator.analysis.simulator.overhead import IMPAIRED, Point, Sweep
from anycast_emulator.wording import percent

LEAST_GAP, OVERLOADED = 0.01, 100.0
"""The ends of the plot's axis, in percent."""

_PANELS: dict[Sweep, tuple[int, Callable[[Point], float]]] = {
    Sweep.BUDGET: (1, lambda point: 100 * point.control_overhead),
    Sweep.IMPAIRED_BUDGET: (1, lambda point: 100 * point.control_overhead),
    Sweep.LOSS: (2, lambda point: 100 * point.control_loss),
    Sweep.DELAY: (3, lambda point: point.feedback_delay_s),
}
_CAPTION = (
    "The model latency of the second half's mean x, over the optimum. Loss and delay are varied "
    f"at the scenario's budgets. Gaps under {LEAST_GAP}% are drawn at {LEAST_GAP}%, "
    "and an overloaded proxy at the top."
)


def overhead_table(points: Sequence[Point]) -> Table:
    rows = [
        [
            point.channel,
            percent(point.control_loss, 0),
            f"{point.feedback_delay_s:g}",
            percent(point.control_overhead, 2),
            percent(point.gap, 2) if math.isfinite(point.gap) else "overloaded",
            percent(point.shed_fraction, 2),
        ]
        for point in points
    ]
    return Table(["channel", "loss", "delay s", "overhead", "gap", "shed"], rows)


def overhead_report(title: str, setting: str, points: Sequence[Point]) -> str:
    plot = page.plot("overhead", "Gap to the optimum", _CAPTION, _figure(points), wide=True)
    return page.page(title, setting, [plot, page.table("All points", "", overhead_table(points))])


def _figure(points: Sequence[Point]) -> go.Figure:
    figure = chart("", "", height=360).set_subplots(1, 3, shared_yaxes=True)
    impaired = f", {IMPAIRED.control_loss:.0%} lost and {IMPAIRED.feedback_delay_s:g} s late"
    for channel, color in zip(CHANNELS, COLORS, strict=False):
        for sweep, (column, position) in _PANELS.items():
            line = [point for point in points if (point.channel, point.sweep) == (channel, sweep)]
            dashed = sweep is Sweep.IMPAIRED_BUDGET
            figure.add_scatter(
                x=[position(point) for point in line],
                y=[min(max(100 * point.gap, LEAST_GAP), OVERLOADED) for point in line],
                name=channel + impaired * dashed,
                showlegend=column == 1,
                mode="lines+markers",
                line={"color": color, "width": 1.7, "dash": "dot" if dashed else "solid"},
                row=1,
                col=column,
            )
    figure.update_yaxes(
        type="log",
        range=[math.log10(LEAST_GAP) - 0.2, math.log10(OVERLOADED) + 0.2],
        tickvals=[LEAST_GAP, 0.1, 1, 10, OVERLOADED],
        ticktext=[f"{LEAST_GAP}%", "0.1%", "1%", "10%", "100%+"],
    )
    figure.update_yaxes(title="gap to the optimum", col=1)
    figure.update_xaxes(title="tickets or probes per 100 requests", type="log", dtick=1, col=1)
    figure.update_xaxes(title="control packets lost, %", col=2)
    figure.update_xaxes(title="feedback delay, s", col=3)
    return figure
