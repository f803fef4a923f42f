"""`fastcontrol resolvers`"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from ipaddress import ip_interface
from typing import TYPE_CHECKING, Annotated

import typer

from agent.errors import InputError, UserError
from anycast_emulator.cli.admin_ports import Timeout, admin_url
from anycast_emulator.cli.output import MOST_ROWS
from anycast_emulator.wording import amount, counted, percent

if TYPE_CHECKING:
    from yarl import URL

    from anycast_emulator.scenario.importers.fleet.readings import ResolverReading, SteeringReading

_PROXIES_SHOWN = 3


def resolvers(
    node: Annotated[str, typer.Argument(metavar="NODE", help="Its admin port, as HOST:PORT.")],
    address: Annotated[
        str | None, typer.Argument(metavar="[ADDRESS]", help="A resolver's IP address or prefix.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the node's own JSON.")] = False,
    timeout_s: Timeout = 10,
) -> None:
    """Show a node's largest resolvers, or explain the answer that one address gets."""
    from anycast_emulator.cli.live import run_interruptibly
    from anycast_emulator.scenario.importers.fleet.client import plain

    url, source = admin_url(node, "NODE"), None if address is None else _source(address)
    lines, page = run_interruptibly(_ask(url, source, timeout_s))
    print(json.dumps(json.loads(page), indent=2) if as_json else "\n".join(map(plain, lines)))


def _source(text: str) -> str:
    try:
        return str(ip_interface(text).ip)
    except ValueError:
        raise InputError(f"ADDRESS: {text!r} is no IP address; write one like 192.0.2.1") from None


async def _ask(url: URL, source: str | None, timeout_s: float) -> tuple[list[str], str]:
    from anycast_emulator.scenario.importers.fleet import readings
    from anycast_emulator.scenario.importers.fleet.client import new_session, read_page

    async with new_session(timeout_s) as session:
        status, _ = await read_page(session, url / "status", readings.Reading)
        if status.steering is None:
            raise UserError(f"{status.name} runs a release that knows no resolvers; upgrade it")
        if source:
            one, page = await read_page(
                session, url / "resolvers" / source, readings.ResolverReading
            )
            return list(_explanation(status.name, one)), page
        table, page = await read_page(session, url / "resolvers", readings.SteeringReading)
        return [*_heading(status.name, table), *_table(table)], page


def _heading(name: str, table: SteeringReading) -> Iterator[str]:
    yield f"{name} steers by {table.by}: {table.reason}."
    if not table.known_resolvers:
        yield 'It knows no resolver. It learns them from echoes, which take channel = "echo".'
        return
    known = counted(table.known_resolvers, "resolver")
    yield f"It knows {known}, with {percent(1 - table.unknown_share)} of its users."
    if table.margin_price_ms is not None:
        yield f"Small ones get the edge below a price of about {amount(table.margin_price_ms)} ms."


def _table(table: SteeringReading) -> Iterator[str]:
    rows = [
        (each.prefix, percent(each.size), amount(each.price_ms), _layer(each), _row(each.row))
        for each in table.largest[:MOST_ROWS]
    ]
    if rows:
        rows.insert(0, ("resolver", "size", "price ms", "layer", "where its users land"))
        a, b, c, d, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
        yield ""
        for prefix, size, price, layer, row in rows:
            yield f"{prefix:<{a}}  {size:>{b}}  {price:>{c}}  {layer:<{d}}  {row}"
    if len(table.largest) > MOST_ROWS:
        yield f"--json lists the {len(table.largest)} largest."


def _explanation(name: str, one: ResolverReading) -> Iterator[str]:
    yield f"resolver  {one.prefix}, at {name}"
    yield f"layer     {_layer(one)}"
    yield f"why       {one.reason}"
    yield f"size      {percent(one.size, 2)} of the node's users; echoes: {one.echoes:,.0f}"
    yield f"price     {amount(one.price_ms)} ms"
    yield f"row       {_row(one.row, 16) or 'not learned'}"


def _layer(one: ResolverReading) -> str:
    if one.layer == "both":
        return f"{percent(one.edge_share, 0)} edge" if one.edge_share else "split, no edge"
    return {"edge": "edge", "datacenter": "data center"}.get(one.layer, f"ring {one.layer}")


def _row(row: Mapping[str, float], most: int = _PROXIES_SHOWN) -> str:
    ranked = sorted(row.items(), key=lambda item: -item[1])
    shown = [(name, share) for name, share in ranked[:most] if share >= 0.005]
    if (rest := sum(share for _, share in ranked[len(shown) :])) >= 0.005:
        shown.append(("others", rest))
    return ", ".join(f"{name} {percent(share, 0)}" for name, share in shown)
