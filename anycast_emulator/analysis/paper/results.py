"""The evaluation's results, as a table and as a page of plots."""

from collections.abc import Callable, Sequence
from itertools import groupby

import plotly.graph_objects as go

from anycast_emulator.analysis.paper import two_nodes
from anycast_emulator.analysis.paper.evaluation import NODES, Point
from anycast_emulator.analysis.report import page
from anycast_emulator.analysis.report.charts import chart
from anycast_emulator.analysis.report.tables import Table
from anycast_emulator.wording import amount, counted, percent

KEY = (
    "Means over the trials, with standard deviations. Worst gap: the dual's cost over the central "
    "solver's. Uncontrollable: proxies that greedy leaves overloaded by other nodes' users. Gap at "
    "0.85: that of greedy at this target utilization, in the trials where it overloads no proxy."
)


def setting(trials: int, seed: int) -> str:
    return (
        f"{NODES} nodes on a synthetic matrix, the paper's costs and units, "
        f"{counted(trials, 'trial')} a point, seed {seed}."
    )


def results_table(points: Sequence[Point]) -> Table:
    header = ["self correlation", "mean demand", "dual cost", "worst gap"]
    header += ["greedy uncontrollable", "at most", "gap at 0.85"]
    rows = [
        [
            f"{point.self_correlation:g}",
            f"{point.mean_demand:g}",
            f"{amount(point.dual_cost_mean)} ± {amount(point.dual_cost_deviation)}",
            percent(point.dual_worst_gap, 4),
            f"{point.greedy_uncontrollable_mean:.2f} ± {point.greedy_uncontrollable_deviation:.2f}",
            str(point.greedy_uncontrollable_most),
            percent(point.fair_greedy_gap),
        ]
        for point in points
    ]
    return Table(header, rows)


def paper_report(points: Sequence[Point], trials: int, seed: int) -> str:
    cost = _curves(points, "cost", lambda p: (p.dual_cost_mean, p.dual_cost_deviation))
    overload = _curves(
        points,
        f"proxies, of {NODES}",
        lambda p: (p.greedy_uncontrollable_mean, p.greedy_uncontrollable_deviation),
    )
    spread = "Mean and standard deviation over the trials."
    sections = [
        page.plot("dual-cost", "The dual's cost", spread, cost),
        page.plot("greedy-overload", "Greedy's uncontrollable overloads", spread, overload),
        page.plot(
            "controllable",
            "Greedy with self-correlations of 0.8 and 0.7",
            "Every start ends with both proxies exactly full.",
            two_nodes.phase_portrait(two_nodes.CONTROLLABLE),
        ),
        page.plot(
            "uncontrollable",
            "Greedy with self-correlations of 0.1 and 0.5",
            "The paper's example: b offloads all its users, and a's still overload it.",
            two_nodes.phase_portrait(two_nodes.EXAMPLE),
        ),
        page.plot(
            "cost-surface",
            "The cost surface of the paper's example",
            "Convex, and infinite where a proxy is overloaded.",
            two_nodes.cost_surface(two_nodes.EXAMPLE),
            wide=True,
        ),
        page.table("Results", KEY, results_table(points)),
    ]
    subtitle = f"The evaluation of Sinha, Mani, Liu, Flavel and Maltz: {setting(trials, seed)}"
    title = "Distributed Load Management Algorithms in Anycast-based CDNs"
    return page.page(title, subtitle, sections)


def _curves(
    points: Sequence[Point], title: str, measure: Callable[[Point], tuple[float, float]]
) -> go.Figure:
    figure = chart("mean demand (a proxy's capacity is 0.7)", title, height=340)
    for self_correlation, group in groupby(points, lambda point: point.self_correlation):
        demands, means, deviations = zip(
            *((p.mean_demand, *measure(p)) for p in group), strict=True
        )
        figure.add_scatter(
            x=demands,
            y=means,
            error_y={"array": deviations, "thickness": 1, "width": 3},
            name=f"self-correlation {self_correlation:g}",
            mode="lines+markers",
        )
    return figure.update_layout(showlegend=True).update_yaxes(rangemode="nonnegative")
