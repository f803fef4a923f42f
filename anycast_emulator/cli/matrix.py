"""`fastcontrol matrix`: measure the correlation matrix."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.errors import InputError
from anycast_emulator.cli import output

FEW_SAMPLES = 100

app = typer.Typer(no_args_is_help=True, help="Measure the correlation matrix, as CSV.")


@app.command()
def from_logs(
    dns_log: Annotated[Path, typer.Argument(help="CSV: each unique name, and who answered it.")],
    proxy_log: Annotated[Path, typer.Argument(help="CSV: each unique name, and who served it.")],
    dns_columns: Annotated[
        str | None, typer.Option(metavar="NAME,NODE", help="The DNS log's two headings.")
    ] = None,
    proxy_columns: Annotated[
        str | None, typer.Option(metavar="NAME,NODE", help="The proxy log's two headings.")
    ] = None,
) -> None:
    """Join a DNS log and a proxy log on a unique name."""
    from anycast_emulator.scenario.importers.logs.join import Log, join_logs
    from anycast_emulator.scenario.importers.matrix import matrix_csv

    join = join_logs(Log(dns_log, _pair(dns_columns)), Log(proxy_log, _pair(proxy_columns)))
    print(matrix_csv(join.counts, counts=True), end="")

    samples = {proxy: 0 for row in join.counts.values() for proxy in row}
    samples |= {node: row.total() for node, row in join.counts.items()}
    notes = [f"Joined {sum(samples.values()):,} names, over {len(samples):,} nodes."]
    notes += [f"Left out {reason}: {count:,}" for reason, count in sorted(join.skipped.items())]
    if thin := [f"{node} ({n})" for node, n in sorted(samples.items()) if n < FEW_SAMPLES]:
        notes.append(f"Rows of under {FEW_SAMPLES} samples, which are rough: {', '.join(thin)}")
    print("\n".join(notes), file=sys.stderr)


@app.command()
def gather(
    admins: Annotated[
        list[str], typer.Argument(metavar="HOST:PORT...", help="Every node's admin address.")
    ],
) -> None:
    """Collect the rows that running nodes have learned from echo."""
    from anycast_emulator.cli.live import run_interruptibly
    from anycast_emulator.scenario.importers.matrix import matrix_csv
    from anycast_emulator.testbed.gather import gather_rows

    rows, warnings = run_interruptibly(gather_rows(admins))
    print(matrix_csv(rows), end="")
    output.warn(warnings)


def _pair(headings: str | None) -> tuple[str, str] | None:
    if headings is None:
        return None
    name, _, node = (part.strip() for part in headings.partition(","))
    if not name or not node or name.casefold() == node.casefold():
        raise InputError(f"{headings!r}: give two headings, the name's first, such as qname,pop")
    return name, node
