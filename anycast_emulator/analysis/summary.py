"""The figures of a run, taken over its second half."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from agent.errors import UserError
from anycast_emulator.analysis import timeline
from anycast_emulator.analysis.record import Record
from anycast_emulator.scenario.problem import Array


@dataclass(frozen=True)
class NodeSummary:
    name: str
    x: float
    load_rps: float
    price_ms: float
    path_price_ms: float
    demand_rps: float
    capacity_rps: float
    shed_rps: float
    optimal_x: float
    optimal_load_rps: float


@dataclass(frozen=True)
class Summary:
    scenario: str
    mode: str
    law: str
    channel: str
    label: str
    seed: int
    duration_s: float
    nodes: list[NodeSummary]
    mean_latency_ms: float | None  # what served users saw; None if nobody was served
    model_latency_ms: float | None  # of the mean x; None if that overloads a proxy
    optimal_latency_ms: float
    gap: float | None  # model latency over the optimum, less 1
    shed_fraction: float
    control_overhead: float  # tickets or probes per request
    requests_over_capacity: float
    requests_over_capacity_whole_run: float
    overloaded: list[str]  # by the measured load, or by the model's at the mean x
    warnings: list[str]
    clients: Mapping[str, Any] | None

    def as_json(self) -> dict[str, Any]:
        plain: dict[str, Any] = finite(asdict(self))
        return plain


def finite(value: Any) -> Any:
    """The same data with None for NaN and infinity, which JSON cannot spell."""
    if isinstance(value, Mapping):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summarize(record: Record) -> Summary:
    if not len(record.t_s):
        raise UserError("the run ended before its first round; give it a longer --duration")
    half, round_s = record.second_half, record.round_s
    names = record.scenario.names
    steps = timeline.stretches(record, half)
    pools = timeline.pooled(steps)
    best = _against_optimum(record, steps)
    judged = best if len(pools) == len(steps) else _against_optimum(record, pools)

    def mean(series: Array) -> Array:
        return timeline.weighted_mean(series[half], round_s[half])

    capacity = timeline.capacity_rps(record)
    excess = np.nansum(np.maximum(0, record.load_rps - capacity), axis=1) * round_s
    demand, load, shed = mean(record.demand_rps), mean(record.load_rps), mean(record.shed_rps)
    overloaded = (judged.overloaded > 0) | (load >= mean(capacity))
    columns = [mean(record.x), load, mean(record.price_ms)]
    columns += [mean(record.path_price_ms), demand, mean(capacity), shed, best.x, best.load_rps]
    latency_ms = float(
        timeline.weighted_mean(record.latency_ms[half], (record.served_rps * round_s)[half])
    )
    shed_rps = float(np.nansum(shed))
    requests_rps = shed_rps + float(np.nan_to_num(mean(record.served_rps)))
    control_rps = float(np.nansum(mean(record.control_rps)))

    return Summary(
        scenario=record.scenario.name,
        mode=record.mode,
        law=record.scenario.control.law,
        channel=record.channel,
        label=record.label,
        seed=record.seed,
        duration_s=float(record.t_s[-1]),
        nodes=[
            NodeSummary(name, *row)
            for name, row in zip(names, np.column_stack(columns).tolist(), strict=True)
        ],
        mean_latency_ms=finite(latency_ms),
        model_latency_ms=finite(best.latency_ms * (1 + judged.gap)),
        optimal_latency_ms=best.latency_ms,
        gap=finite(judged.gap),
        shed_fraction=shed_rps / requests_rps if requests_rps else 0.0,
        control_overhead=control_rps / requests_rps if requests_rps else 0.0,
        requests_over_capacity=float(excess[half].sum()),
        requests_over_capacity_whole_run=float(excess.sum()),
        overloaded=[name for name, over in zip(names, overloaded, strict=True) if over],
        warnings=list(record.warnings),
        clients=record.clients,
    )


@dataclass(frozen=True)
class _Yardstick:
    """The optimum over some stretches, and how the run's mean x in each compares."""

    x: Array
    load_rps: Array
    latency_ms: float
    gap: float
    overloaded: Array


def _against_optimum(record: Record, stretches: list[timeline.Stretch]) -> _Yardstick:
    model_ms = optimal_ms = 0.0
    x, load_rps, overloaded = np.zeros((3, len(record.scenario.nodes)))
    for part in timeline.solve_stretches(record, stretches):
        problem, optimum = part.problem, part.optimum
        model_ms += part.request_share * problem.mean_latency_ms(part.stretch.x)
        optimal_ms += part.request_share * optimum.mean_latency_ms
        x += part.time_share * optimum.x
        load_rps += part.time_share * optimum.load_rps
        overloaded += problem.load_rps(part.stretch.x) >= problem.capacity_rps
    gap = max(0.0, model_ms / optimal_ms - 1) if optimal_ms else 0.0
    return _Yardstick(x, load_rps, optimal_ms, gap, overloaded)
