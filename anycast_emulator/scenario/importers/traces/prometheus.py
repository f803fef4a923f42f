"""The series in a reply of Prometheus's /api/v1/query_range, or of `promtool query range`."""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from agent.errors import InputError
from agent.inputs.schema import LARGEST
from anycast_emulator.scenario.importers.table import quote
from anycast_emulator.scenario.importers.traces.series import MOST_CELLS, MOST_SERIES, Series

_REMEDY = "save a reply of Prometheus's /api/v1/query_range, or export CSV"


def parse_prometheus(path: Path, text: str) -> list[Series]:
    if text.count("[") > MOST_CELLS or text.count("{") > 4 * MOST_SERIES:
        raise InputError(
            f"{path}: is past the limit of {MOST_CELLS:,} samples and {MOST_SERIES:,} series; "
            "take a longer step, or sum by node"
        )
    try:
        reply = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON; {_REMEDY}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: is not valid JSON; {_REMEDY}") from None
    try:
        return [_series(path, number, each) for number, each in enumerate(_result(path, reply), 1)]
    except (AttributeError, LookupError, OverflowError, TypeError, ValueError):
        raise InputError(f"{path}: is JSON of another kind; {_REMEDY}") from None


def _result(path: Path, reply: Any) -> Any:
    if isinstance(reply, dict):
        if reply.get("status") == "error":
            raise InputError(f"{path}: holds Prometheus's error {str(reply['error'])[:200]!r}")
        reply = reply.get("data", reply)["result"]
    if not reply:
        raise InputError(f"{path}: holds no series; check the query and its range of time")
    if "value" in reply[0]:
        raise InputError(f"{path}: holds one instant; {_REMEDY}")
    return reply


def _series(path: Path, number: int, entry: Any) -> Series:
    labels = {str(key): str(value) for key, value in entry["metric"].items()}
    samples = np.array([(float(time_s), float(value)) for time_s, value in entry["values"]])
    times_s, values = samples[np.argsort(samples[:, 0], kind="stable")].T
    fault = partial(_fault, path, number)
    if not ((times_s >= 0) & (times_s < 1e11)).all() or not np.diff(times_s).all():
        raise fault("needs a different time for each sample, in Unix seconds", None)
    values[np.isinf(values)] = np.nan
    for index in np.flatnonzero((values < 0) | (values > LARGEST))[:1]:
        raise fault(f"{quote(f'{values[index]:g}')} is not from 0 to {LARGEST:g}", int(index))
    return Series(labels.pop("__name__", ""), labels, times_s, values, fault)


def _fault(path: Path, number: int, problem: str, index: int | None) -> InputError:
    sample = "" if index is None else f", sample {index + 1}"
    return InputError(f"{path}, series {number}{sample}: {problem}")
