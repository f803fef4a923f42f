"""Arguments and flags that several commands share, and the scenario that they describe."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from anycast_emulator.scenario.model import Scenario, Trace

LONGEST_RUN_S = 1e7


def _check_duration(seconds: float | None) -> float | None:
    if seconds is not None and not (math.isfinite(seconds) and 0 < seconds <= LONGEST_RUN_S):
        raise typer.BadParameter(f"give seconds, above 0 and at most {LONGEST_RUN_S:,.0f}")
    return seconds


ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO", help="A TOML file, or a built-in name (see `fastcontrol scenarios`)."
    ),
]
Law = Annotated[
    str | None,
    typer.Option(
        "--law",
        metavar="dual|greedy|primal-dual|fixed",
        help="How nodes decide. Default: the scenario's, else dual.",
    ),
]
Channel = Annotated[
    str | None,
    typer.Option(
        "--channel",
        metavar="fastcontrol|echo",
        help="How prices travel. Default: the scenario's, else fastcontrol.",
    ),
]
Duration = Annotated[
    float | None,
    typer.Option("--duration", metavar="SECONDS", callback=_check_duration, help="How long."),
]
Seed = Annotated[int, typer.Option("--seed", metavar="N", min=0, help="Seeds the random draws.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override a scenario key, such as nodes.ams.capacity_rps=90. Repeatable.",
    ),
]
Series = Annotated[
    Path | None,
    typer.Option("--series", metavar="FILE.csv", help="Write a row per node and round."),
]
Report = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE.html", help="Write a self-contained page of plots."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")]

DEFAULT_PORT = 8000
DEFAULT_TESTBED = f"127.0.0.1:{DEFAULT_PORT}"
Port = Annotated[
    int,
    typer.Option(
        "--port",
        metavar="PORT",
        min=0,
        max=65_000,
        help="The dashboard's. DNS is 53 above it, the edge 80, the data center 81, and the admin "
        "ports from 100. With 0, any free ports.",
    ),
]
Testbed = Annotated[
    str, typer.Option("--testbed", metavar="HOST:PORT", help="The address of its dashboard.")
]

TracePath = Annotated[
    Path | None,
    typer.Option("--trace", metavar="FILE.csv", help="Take demand from a time-stamped CSV file."),
]
TraceScale = Annotated[
    float | None,
    typer.Option("--trace-scale", metavar="FACTOR", help="Multiply the trace's rates."),
]
TraceSpeed = Annotated[
    float | None,
    typer.Option("--trace-speed", metavar="FACTOR", help="Play faster: 60 is a minute a second."),
]
TraceStart = Annotated[
    str | None,
    typer.Option("--trace-start", metavar="TIME", help="Start at 14:00, a time stamp or a second."),
]
TraceEnd = Annotated[
    str | None, typer.Option("--trace-end", metavar="TIME", help="Stop before this time.")
]
TraceValues = Annotated[
    str | None,
    typer.Option(
        "--trace-values",
        metavar="counts|rates",
        help="Requests per row or per second, where the header does not say.",
    ),
]


@dataclass(frozen=True)
class TraceFlags:
    file: Path | None = None
    scale: float | None = None
    speed: float | None = None
    start: str | None = None
    end: str | None = None
    values: str | None = None

    def given(self) -> dict[str, str]:
        return {key: str(value) for key, value in asdict(self).items() if value is not None}

    def read(self, names: Sequence[str]) -> "Trace | None":
        """The trace for these regions, where there is no scenario file to add it to."""
        from agent.files import validate
        from anycast_emulator.scenario.trace import TraceSource, read_trace

        given = self.given()
        return read_trace(validate(TraceSource, given, "--trace"), names) if given else None


def scenario_from(
    argument: str,
    law: str | None = None,
    channel: str | None = None,
    sets: Sequence[str] | None = None,
    trace: TraceFlags | None = None,
) -> "Scenario":
    """A flag wins over --set, which wins over the file."""
    from anycast_emulator.scenario.loader import load_scenario

    flags = {"control.law": law, "control.channel": channel}
    flags |= {f"trace.{key}": value for key, value in (trace or TraceFlags()).given().items()}
    quoted = [
        f"{key}={json.dumps(value, ensure_ascii=False)}"
        for key, value in flags.items()
        if value is not None
    ]
    return load_scenario(argument, [*(sets or ()), *quoted])


def duration_of(scenario: "Scenario", duration_s: float | None, default_s: float) -> float:
    """--duration, else the length of the trace, else the command's default."""
    return duration_s or (scenario.trace.duration_s if scenario.trace else default_s)
