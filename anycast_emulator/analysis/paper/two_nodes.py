"""The paper's pictures of two nodes: the cost surface, and greedy's phase portraits."""

import numpy as np
import plotly.graph_objects as go
from scipy.integrate import solve_ivp
from scipy.special import expit, logit

from anycast_emulator.analysis.optima.by_node import solve
from anycast_emulator.analysis.paper.evaluation import paper_problem
from anycast_emulator.analysis.report.charts import COLORS, INK, add_line, chart
from anycast_emulator.scenario.problem import Array, Problem

# The paper gives the matrix of its example, but not its distances, nor its controllable pair.
EXAMPLE = paper_problem(np.array([[0.1, 0.9], [0.5, 0.5]]), np.ones(2), np.full(2, 0.5))
CONTROLLABLE = paper_problem(np.array([[0.8, 0.2], [0.3, 0.7]]), np.ones(2), np.full(2, 0.5))
STARTS = ((0.1, 0.1), (0.1, 0.9), (0.9, 0.15), (0.9, 0.95))


def trajectory(problem: Problem, start: tuple[float, ...], times: Array) -> Array:
    """The paper's dx/dt = −x(1 − x)(S − T) as [node, time], integrated in log-odds."""
    path = solve_ivp(
        lambda _, log_odds: problem.capacity_rps - problem.load_rps(expit(log_odds)),
        (0, times[-1]),
        logit(start),
        t_eval=times,
        rtol=1e-8,
        atol=1e-8,
    )
    return expit(np.asarray(path.y, dtype=float))


def cost_surface(problem: Problem) -> go.Figure:
    grid = np.linspace(0, 1, 101)
    total = problem.demand_rps.sum()
    cost = total * np.array([[problem.mean_latency_ms((a, b)) for a in grid] for b in grid])
    optimum = solve(problem)
    least = total * optimum.mean_latency_ms
    figure = _square()
    figure.add_contour(
        x=grid,
        y=grid,
        z=np.minimum(cost, 3 * least).round(3),
        contours={"start": np.ceil(least), "end": 2 * np.ceil(least), "size": 2},
        colorscale="Blues",
        line={"width": 0.5, "color": "#52606d"},
        colorbar={"title": "cost", "thickness": 10, "outlinewidth": 0},
    )
    for sends, capacity in zip(problem.correlation.T, problem.capacity_rps, strict=True):
        from_a, from_b = sends * problem.demand_rps
        if from_a + from_b > capacity:
            edge = [(capacity - from_a * a) / from_b for a in (0, 1)]
            figure.add_scatter(
                x=[0, 1, 1],
                y=[*edge, max(1, *edge)],
                name="a proxy is overloaded",
                mode="none",
                fill="toself",
                fillcolor="#f6c9ad",
            )
    _mark(figure, f"optimum, {least:.1f}", optimum.x)
    return figure


def phase_portrait(problem: Problem) -> go.Figure:
    figure = _square()
    grid = np.linspace(0.04, 0.96, 12)
    points = np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2)
    flow = points * (1 - points) * (problem.capacity_rps - problem.load_rps(points))
    shaft = 0.045 * flow / np.linalg.norm(flow, axis=1, keepdims=True)
    tips, across = points + shaft / 2, 0.2 * shaft[:, ::-1] * [1, -1]
    barbs = tips - 0.35 * shaft
    strokes = [points - shaft / 2, tips, barbs + across, tips, barbs - across, tips * np.nan]
    arrows = np.stack(strokes, axis=1).reshape(-1, 2)
    add_line(figure, "direction", *arrows.T, color="#9aa5b1", width=1)

    paths = [trajectory(problem, start, np.linspace(0, 20, 150) ** 2) for start in STARTS]
    joined = np.hstack([np.column_stack([path, [np.nan, np.nan]]) for path in paths])
    add_line(figure, "four trajectories", *joined, color=COLORS[0], width=2)
    end = paths[0][:, -1]
    _mark(figure, f"attractor ({end[0]:.2f}, {end[1]:.2f})", end)
    return figure


def _square() -> go.Figure:
    figure = chart("x of node a", "x of node b", height=420, range=[0, 1], showgrid=False)
    return figure.update_xaxes(range=[0, 1], showgrid=False)


def _mark(figure: go.Figure, name: str, x: Array) -> None:
    marker = {"color": COLORS[1], "size": 11, "line": {"color": INK, "width": 1}}
    figure.add_scatter(x=x[:1], y=x[1:], name=name, mode="markers", marker=marker, cliponaxis=False)
