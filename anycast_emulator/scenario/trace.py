"""Demand from a time-stamped CSV file: turned into rates, sliced, scaled and sped up."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from agent.files import MEGABYTE, validate
from agent.schema import Model, Positive
from anycast_emulator.scenario.model import Trace
from anycast_emulator.scenario.numerals import read_numbers
from anycast_emulator.scenario.table import open_table, quote, words
from anycast_emulator.scenario.timestamps import DAY_S, has_date, parse_timestamp
from anycast_emulator.scenario.trace_file import (
    COUNT_WORDS,
    RATE_WORDS,
    TraceFile,
    parse_trace,
    unit_s,
)

TRACE_LIMIT_BYTES = 50 * MEGABYTE

_Moment = Annotated[str, BeforeValidator(str)]
"""Seconds into the trace, a clock time or a time stamp; TOML has a type of its own for each."""


class TraceSource(Model):
    """A scenario's [trace], or the --trace flags."""

    file: Path
    values: Literal["counts", "rates"] | None = None
    scale: Positive = 1
    speed: Positive = 1
    start: _Moment | None = None
    end: _Moment | None = None


def read_trace(source: TraceSource, names: Sequence[str]) -> Trace:
    with open_table(source.file, TRACE_LIMIT_BYTES) as table:
        file = parse_trace(table, names)
    interval_s = float(np.quantile(np.diff(file.times_s), 0.5, method="lower"))
    start_s, end_s = _window(file, source, interval_s)
    first = int(np.searchsorted(file.times_s, start_s, side="right")) - 1
    last = int(np.searchsorted(file.times_s, end_s))

    per_s = _rate_unit_s(file, source.values, interval_s)
    if per_s is None:
        _refuse_gaps(file, interval_s, first, last)
    values = read_numbers(table, file.rows, list(file.columns.values()), counts=per_s is None)
    rates = np.array(values[first:last]) / (per_s or interval_s) * source.scale
    by_column = dict(zip(file.columns, rates.T.tolist(), strict=True))
    trace = {
        "t_s": (np.maximum(file.times_s[first:last] - start_s, 0) / source.speed).tolist(),
        "duration_s": (end_s - start_s) / source.speed,
        "total_rps": by_column.pop(None, None),
        "node_rps": by_column,
    }
    return validate(Trace, trace, f"{source.file}, once scaled and sped up")


def _window(file: TraceFile, source: TraceSource, interval_s: float) -> tuple[float, float]:
    first_s, last_s = float(file.times_s[0]), float(file.times_s[-1]) + interval_s
    start_s = first_s if source.start is None else _moment(file, source.start, first_s)
    end_s = last_s if source.end is None else _moment(file, source.end, start_s + 1e-3)
    start_s, end_s = max(start_s, first_s), min(end_s, last_s)
    if start_s >= end_s:
        raise file.table.fault(
            f"has nothing from {source.start or 'its start'} to {source.end or 'its end'}; "
            f"it covers {last_s - first_s:g} s, in lines {file.rows[0].line} to "
            f"{file.rows[-1].line}"
        )
    return start_s, end_s


def _moment(file: TraceFile, text: str, not_before_s: float) -> float:
    """A bare clock time means the first such time from `not_before_s` on."""
    if re.fullmatch(r"\d{1,12}(\.\d*)?", text):
        return float(file.times_s[0]) + float(text)
    try:
        time_s = parse_timestamp(text, day_first=True)
    except ValueError:
        time_s = None
    if time_s is None or (has_date(text) and not re.match(r"\d{4}", text)):
        raise file.table.fault(
            f"cannot be cut at {quote(text)}; write seconds from its start, "
            "a time such as 14:00, or 2024-06-30T14:00"
        )
    return time_s if has_date(text) else time_s + DAY_S * math.ceil((not_before_s - time_s) / DAY_S)


def _rate_unit_s(file: TraceFile, values: str | None, interval_s: float) -> float | None:
    """The seconds that each value is a rate over, or None if it counts its row's requests."""
    heading = file.header.cell(file.columns[None]) if None in file.columns else ""
    per = re.search(r"(?:per|/)[ _]?([a-z]+)", heading, re.IGNORECASE)
    stated_s = unit_s(per[1]) if per else None
    if values is not None:
        return None if values == "counts" else stated_s or 1
    if stated_s or words(heading) & RATE_WORDS:
        return stated_s or 1
    if words(heading) & COUNT_WORDS or interval_s == 1:
        return None
    raise file.table.fault(
        f"does not say whether it counts requests per {interval_s:g} s or gives rates per second; "
        "set trace.values (--trace-values) to counts or rates"
    )


def _refuse_gaps(file: TraceFile, interval_s: float, first: int, last: int) -> None:
    """A count beside a gap might cover the gap, or the gap might be idle, or unrecorded."""
    steps_s = np.diff(file.times_s[first : last + 1])
    for index in np.flatnonzero(np.abs(steps_s / interval_s - 1) > 0.25)[:1]:
        raise file.table.fault(
            f"comes {steps_s[index]:g} s after the row before it, where most come after "
            f"{interval_s:g} s; counts need even steps, so fill the gap, cut around it, "
            "or give rates",
            file.rows[first + index + 1],
        )
