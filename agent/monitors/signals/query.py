"""The answer of a Prometheus server to a query. Each series in it stands for one server."""

import math
import re

from pydantic import BaseModel, Field, ValidationError
from yarl import URL

from agent.monitors.pages import MOST_SERIES
from agent.monitors.signals.base import Page, Reading, Signal

_API_PATH = "/api/v1/query"
_RANGE = re.compile(r"\[((?:\d{1,6}(?:ms|s|m|h))+)[\]:]")
_UNITS_S = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
_LONGEST_WINDOW_S = 600.0


class _Sample(BaseModel):
    value: tuple[float, float]


class _Data(BaseModel):
    result: list[_Sample] | tuple[float, float] = Field(max_length=MOST_SERIES)


class _Answer(BaseModel):
    data: _Data


class Query(Signal):
    takes = ("query", "servers")

    def address(self, url: URL) -> URL:
        path = url.path.rstrip("/").removesuffix(_API_PATH) + _API_PATH
        return url.with_path(path, keep_query=True).update_query(query=self.selector.query)

    @property
    def window_s(self) -> float:
        """The query's longest range."""
        spans_s = [
            sum(int(count) * _UNITS_S[unit] for count, unit in re.findall(r"(\d+)(\D+)", span))
            for span in _RANGE.findall(self.selector.query)
        ]
        return min(max(spans_s, default=0.0), _LONGEST_WINDOW_S)

    def read(self, page: Page) -> Reading:
        try:
            result = _Answer.model_validate_json(page.text).data.result
        except ValidationError:
            raise ValueError(
                f"the answer is not a number or an instant vector of up to {MOST_SERIES} series"
            ) from None
        values = [each.value[1] for each in result] if isinstance(result, list) else [result[1]]
        if not (numbers := tuple(filter(math.isfinite, values))):
            raise ValueError("the query gives no number")
        return Reading(numbers)
