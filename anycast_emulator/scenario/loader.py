"""From a path or a built-in name, and overrides, to a scenario; and back to TOML."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import Any

import tomli_w

from agent.errors import InputError
from agent.inputs.files import read_toml, set_key, suggest, validate
from anycast_emulator.scenario.importers.matrix import read_matrix
from anycast_emulator.scenario.importers.traces.demand import TraceSource, read_trace
from anycast_emulator.scenario.model import Roster, Scenario

_BUILTIN = Path(__file__).with_name("builtin")
_ROW_KEY = re.compile(r"(rings\.[^.=]+\.)?correlation\.")


def builtins() -> dict[str, str]:
    """Each built-in scenario's name, and the first line of its file, which describes it."""
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ")
        for path in sorted(_BUILTIN.glob("*.toml"))
    }


def load_scenario(
    source: str | os.PathLike[str],
    overrides: Sequence[str] = (),
    outputs: Sequence[Path] = (),
    tell: Callable[[str], None] = lambda _: None,
) -> Scenario:
    """Each override is KEY=VALUE. A path in one starts from the working directory.

    `outputs` are the files that the caller will write, and so must not be among those read.
    `tell` hears how a trace was read, a line at a time.
    """
    path = _locate(os.fspath(source))
    data = read_toml(path)
    data.setdefault("name", path.stem)
    for table in _matrix_tables(data):
        _anchor(table, "correlation", path.parent)
    _anchor(data.get("trace"), "file", path.parent)
    label = f"{source} (with your overrides)" if overrides else str(source)

    # Rows are set last, by name, whatever form the matrix came in.
    row_overrides = [text for text in overrides if _ROW_KEY.match(text)]
    _override(data, [text for text in overrides if text not in row_overrides])
    matrices = [table.get("correlation") for table in _matrix_tables(data)]
    _refuse_overwriting(outputs, path, *matrices, _table(data, "trace").get("file"))
    _read_named_files(data, label, tell)
    scenario = validate(Scenario, data, label)
    if not row_overrides:
        return scenario
    for layer, table in enumerate(_matrix_tables(data)):
        table["correlation"] = scenario.sparse_correlation(layer)
    _override(data, row_overrides)
    return validate(Scenario, data, label)


def scenario_toml(scenario: Scenario) -> str:
    """One file that loads as `scenario`, with its matrices and its trace inside."""
    data = scenario.model_dump(mode="json", exclude_defaults=True, exclude={"correlation", "rings"})
    nodes, events = data.pop("nodes"), data.pop("events", [])
    parts = [
        tomli_w.dumps({key: value for key, value in data.items() if value != {} or key == "users"})
    ]
    parts += [f"[[nodes]]\n{_entries(node)}" for node in nodes]
    parts += [f"[[events]]\n{_entries(event)}" for event in events]
    parts.append(f"[correlation]\n{_entries(scenario.sparse_correlation())}")
    for layer, ring in enumerate(scenario.rings, 1):
        parts.append(f"[[rings]]\n{_entries(ring.model_dump(exclude={'correlation'}))}")
        parts.append(f"[rings.correlation]\n{_entries(scenario.sparse_correlation(layer))}")
    return "\n".join(parts)


def _entries(table: dict[str, Any]) -> str:
    """A line for each key, with tables inline, so that a sparse row reads as a row."""
    return "".join(f"{_entry(key, value)}\n" for key, value in table.items())


def _entry(key: str, value: Any) -> str:
    if not isinstance(value, dict):
        return tomli_w.dumps({key: value}).rstrip()
    inner = ", ".join(_entry(*item) for item in value.items())
    return f"{_entry(key, 0).removesuffix('0')}{{ {inner} }}"


def _locate(source: str) -> Path:
    path = Path(source)
    if source in builtins() and not path.is_file():
        return _BUILTIN / f"{source}.toml"
    if path.suffix.casefold() in {".csv", ".tsv"}:
        raise InputError(
            f"{source}: a scenario is a TOML file; name one, "
            "and add --set correlation=FILE for a matrix or --trace FILE for demand"
        )
    if source == path.name and not os.path.lexists(path):
        raise InputError(
            f"{source}: is neither a file nor a built-in scenario; " + suggest(source, builtins())
        )
    return path


def _anchor(table: Any, key: str, directory: Path) -> None:
    if isinstance(table, dict) and isinstance(table.get(key), str):
        table[key] = str(directory / table[key].replace("\\", "/"))


def _override(data: dict[str, Any], overrides: Sequence[str]) -> None:
    for override in overrides:
        key, equals, value = override.partition("=")
        if not equals:
            raise InputError(f"--set {override}: write KEY=VALUE, such as control.law=greedy")
        if key == "trace.file" and "t_s" in _table(data, "trace"):
            del data["trace"]
        set_key(data, key, value.strip())


def _refuse_overwriting(outputs: Sequence[Path], *inputs: object) -> None:
    for output, each in product(outputs, inputs):
        with suppress(OSError, ValueError):  # one of the two is not there
            if isinstance(each, str | Path) and output.samefile(each):
                raise InputError(f"{output}: is an input of this run; name another file to write")


def _read_named_files(data: dict[str, Any], label: str, tell: Callable[[str], None]) -> None:
    for table in _matrix_tables(data):
        if isinstance(table.get("correlation"), str):
            roster = validate(Roster, data, label)
            idle = {node.name for node in roster.nodes if node.demand_rps == 0}
            file, rings = Path(table["correlation"]), bool(data.get("rings"))
            table["correlation"] = read_matrix(
                file, roster.names, idle, rings=rings, inner=table is not data
            )
    if (trace := _table(data, "trace")) and "t_s" not in trace:
        source = validate(TraceSource, trace, f"{label}: trace")
        roster = validate(Roster, data, label)
        stated_rps = [node.demand_rps for node in roster.nodes]
        data["trace"] = read_trace(source, roster.names, stated_rps, tell)


def _matrix_tables(data: dict[str, Any]) -> list[dict[str, Any]]:
    """The tables that hold a `correlation`: the file itself for the edge, and each ring."""
    rings = data["rings"] if isinstance(data.get("rings"), list) else []
    return [data, *(ring for ring in rings if isinstance(ring, dict))]


def _table(data: dict[str, Any], key: str) -> dict[str, Any]:
    table = data.get(key)
    return table if isinstance(table, dict) else {}
