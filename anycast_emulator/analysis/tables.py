"""The tables of a run and of a comparison, as text that the terminal and the report both show."""

from collections.abc import Sequence
from dataclasses import dataclass

from anycast_emulator.analysis.summary import Summary
from anycast_emulator.analysis.wording import amount, counted, listed, percent, share

MOST_UNSORTED = 10
"""With more nodes than this, a table lists those in most trouble first."""


@dataclass(frozen=True)
class Table:
    """The first column names the row; the others hold figures."""

    header: list[str]
    rows: list[list[str]]


def node_table(summary: Summary) -> Table:
    nodes = summary.nodes
    if len(nodes) > MOST_UNSORTED:
        nodes = sorted(nodes, key=lambda node: -(node.load_rps / node.capacity_rps))
    header = ["node", "demand req/s", "x", "optimal x", "load req/s", "capacity req/s"]
    header += ["used", "price ms"]
    rows = [
        [
            node.name,
            amount(node.demand_rps),
            share(node.x),
            share(node.optimal_x),
            amount(node.load_rps),
            amount(node.capacity_rps),
            percent(node.load_rps / node.capacity_rps, 0),
            amount(node.price_ms),
        ]
        for node in nodes
    ]
    return Table(header, rows)


def figures(summary: Summary) -> dict[str, str]:
    """A run's headline figures by name."""
    unbounded = summary.model_latency_ms is None
    return {
        "latency of served users": f"{amount(summary.mean_latency_ms)} ms",
        "model latency of the mean x": (
            "overloaded" if unbounded else f"{amount(summary.model_latency_ms)} ms"
        ),
        "optimal latency": f"{amount(summary.optimal_latency_ms)} ms",
        "gap to the optimum": percent(summary.gap, 2),
        "requests shed": percent(summary.shed_fraction, 2),
        "control overhead": percent(summary.control_overhead, 2),
        "requests over capacity, whole run": f"{summary.requests_over_capacity_whole_run:,.0f}",
        "overloaded proxies": listed(summary.overloaded, 4) or "none",
    }


COMPARISON_KEY = (
    "Latency is that of served users. Gap: the model latency of the mean x over the optimum; a "
    "dash means that x overloads a proxy. Over capacity counts the whole run, the rest its second "
    "half. Overhead: tickets or probes per request."
)


def comparison_table(summaries: Sequence[Summary]) -> Table:
    header = ["law", "latency ms", "gap", "shed", "requests over capacity"]
    header += ["overloaded proxies", "overhead"]
    rows = [
        [
            each.label,
            amount(each.mean_latency_ms),
            percent(each.gap, 2),
            percent(each.shed_fraction, 2),
            f"{each.requests_over_capacity_whole_run:,.0f}",
            str(len(each.overloaded)),
            percent(each.control_overhead),
        ]
        for each in summaries
    ]
    return Table(header, rows)


def comparison_setting(summary: Summary) -> str:
    return f"{setting(summary)} The optimum is {amount(summary.optimal_latency_ms)} ms."


def setting(summary: Summary) -> str:
    nodes = counted(len(summary.nodes), "node")
    return f"{nodes}, {summary.mode} for {summary.duration_s:,.0f} s, seed {summary.seed}."


def shared_warnings(summaries: Sequence[Summary]) -> list[str]:
    return list(dict.fromkeys(line for summary in summaries for line in summary.warnings))
