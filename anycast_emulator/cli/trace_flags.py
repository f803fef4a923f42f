"""The six flags that take demand from a trace, which a command receives as one argument."""

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from anycast_emulator.scenario.model import Trace


def tell(line: str) -> None:
    """Says how a trace was read, apart from the results."""
    print(line, file=sys.stderr)


def _flag(name: str, metavar: str, meaning: str) -> object:
    return typer.Option(name, metavar=metavar, help=meaning)


@dataclass(frozen=True)
class TraceFlags:
    file: Annotated[
        Path | None, _flag("--trace", "FILE", "Take demand from CSV, or from Prometheus's JSON.")
    ] = None
    scale: Annotated[
        float | None, _flag("--trace-scale", "FACTOR", "Multiply the trace's rates.")
    ] = None
    speed: Annotated[
        float | None, _flag("--trace-speed", "FACTOR", "Play faster: 60 is a minute a second.")
    ] = None
    start: Annotated[
        str | None, _flag("--trace-start", "TIME", "Start at 14:00, a time stamp or a second.")
    ] = None
    end: Annotated[str | None, _flag("--trace-end", "TIME", "Stop before this time.")] = None
    values: Annotated[
        str | None,
        _flag(
            "--trace-values",
            "counts|rates|counter",
            "Requests per row, per second or in all so far, where the file does not say.",
        ),
    ] = None

    def given(self) -> dict[str, str]:
        return {key: str(value) for key, value in asdict(self).items() if value is not None}

    def as_arguments(self) -> list[list[str]]:
        """Each flag that was given, with its value."""
        given = self.given().items()
        return [["--trace" if key == "file" else f"--trace-{key}", value] for key, value in given]

    def read(self, names: Sequence[str], stated_rps: Sequence[float] = ()) -> "Trace | None":
        """The trace for these regions, where there is no scenario file to add it to."""
        from agent.inputs.files import validate
        from anycast_emulator.scenario.importers.traces.demand import TraceSource, read_trace

        given = self.given()
        if not given:
            return None
        return read_trace(validate(TraceSource, given, "--trace"), names, stated_rps, tell)


def with_trace_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer the flags in place of the command's `trace`."""
    flags = {f"trace_{each.name}": each for each in fields(TraceFlags)}

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        trace = TraceFlags(*(given.pop(name) for name in flags))
        command(**given, trace=trace)

    own = inspect.signature(command).parameters.values()
    parameters = [each for each in own if each.name != "trace"] + [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=each.type)
        for name, each in flags.items()
    ]
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    gathered.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathered
