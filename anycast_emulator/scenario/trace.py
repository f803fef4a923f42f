"""The path by which programs for version 0.1 import these. They live in `importers`."""

from anycast_emulator.scenario.importers.traces.demand import (
    TRACE_LIMIT_BYTES,
    TraceSource,
    read_trace,
)

__all__ = ["TRACE_LIMIT_BYTES", "TraceSource", "read_trace"]
