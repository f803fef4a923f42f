"""Pages of metrics in Prometheus's text format."""

import math
import re
from collections.abc import Mapping

from prometheus_client.parser import text_string_to_metric_families

MOST_SERIES = 10_000

Labels = frozenset[tuple[str, str]]

_PAGE_START = re.compile(r"\s*(#|\Z|[A-Za-z_:][\w:]*(\{|[ \t]+([-+.\d]|NaN)))")


def read_series(page: str, metric: str, labels: Mapping[str, str]) -> dict[Labels, float]:
    """The series that have `labels`. Only the metric's own lines are parsed: a proxy's page may
    have tens of thousands of others."""
    if not _PAGE_START.match(page):
        raise ValueError("the page is not in Prometheus's text format")
    lines = re.findall(rf"\n({re.escape(metric)}[{{ \t][^\r\n]*)", "\n" + page)
    if len(lines) > MOST_SERIES:
        raise ValueError(f"{metric} has more than {MOST_SERIES} series")
    try:
        series = {
            frozenset(sample.labels.items()): float(sample.value)
            for family in text_string_to_metric_families("\n".join(lines))
            for sample in family.samples
            if labels.items() <= sample.labels.items()
        }
    except (ValueError, LookupError, OverflowError):
        raise ValueError(f"a line of {metric} is not in Prometheus's text format") from None
    if not math.isfinite(sum(series.values())):
        raise ValueError(f"{metric} is not a finite number")
    return series


def mentions(page: str, metric: str) -> bool:
    """Whether the server knows the metric, even if it has no series of it yet."""
    return re.search(rf"\n(# TYPE )?{re.escape(metric)}[{{ \t]", "\n" + page) is not None


def no_series(metric: str) -> str:
    return f"the page has no series of {metric} with those labels"
