"""Estimates the matrix by joining a DNS log and a proxy log on names that are used only once.

A page fetches a name made up for that visit. The DNS log shows which node answered for it, and the
proxy log shows which proxy the same user then reached: one sample of that node's row.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from agent.errors import InputError
from agent.files import MEGABYTE
from agent.schema import NODE_NAME_PATTERN
from anycast_emulator.scenario.importers.table import (
    HEADER_WITHIN_ROWS,
    Row,
    Table,
    open_table,
    quote,
    words,
)
from anycast_emulator.scenario.model import MOST_NODES

LOG_LIMIT_BYTES = 1000 * MEGABYTE
MOST_NAMES = 5_000_000

_NODE_WORDS = ("node", "pop", "colo", "site", "proxy", "edge", "server")
_NAME_WORDS = ("qname", "name", "host", "hostname", "query", "domain", "url")
_HOST = re.compile(r"(?:[a-z]+://)?([^/:]*)")
_CONFLICT, _JOINED = "<conflict>", "<joined>"


@dataclass(frozen=True)
class Log:
    path: Path
    columns: tuple[str, str] | None = None
    """The headings of the unique name and of the node, where they cannot be guessed."""


@dataclass
class Join:
    counts: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """Names joined, by DNS node and then by proxy."""
    skipped: Counter[str] = field(default_factory=Counter)
    """What was left out, by a phrase that says why."""


def join_logs(dns_log: Log, proxy_log: Log) -> Join:
    """Each name counts once, at the first proxy to log it."""
    _check_order(dns_log, proxy_log)
    join = Join()
    answered_by: dict[str, str] = {}
    for name, node in _entries(dns_log, join):
        if answered_by.setdefault(name, node) != node:
            answered_by[name] = _CONFLICT
        if len(answered_by) > MOST_NAMES:
            raise InputError(f"{dns_log.path}: has over {MOST_NAMES:,} names; use a shorter period")
    for name, proxy in _entries(proxy_log, join):
        dns_node = answered_by.get(name)
        if dns_node is None:
            join.skipped["requests for names that the DNS log lacks"] += 1
        elif dns_node == _JOINED:
            join.skipped["further requests for a name"] += 1
        elif dns_node != _CONFLICT:
            join.counts[dns_node][proxy] += 1
            answered_by[name] = _JOINED
    for dns_node in answered_by.values():
        if dns_node == _CONFLICT:
            join.skipped["names that several DNS nodes answered"] += 1
        elif dns_node != _JOINED:
            join.skipped["names that were looked up and never fetched"] += 1
    if not join.counts:
        raise InputError(
            f"{dns_log.path} and {proxy_log.path} share no name that just one DNS node answered; "
            "they should cover the same period, with a new name for each visit"
        )
    return join


def _check_order(dns_log: Log, proxy_log: Log) -> None:
    """Swapped logs would give the transposed matrix, and counts do not show that."""
    if dns_log.columns and proxy_log.columns:
        return
    of_dns, of_proxy = (_name_heading(log) for log in (dns_log, proxy_log))
    if of_dns & {"url", "host"} and of_proxy & {"qname"}:
        raise InputError(
            f"{dns_log.path} is headed like a proxy's log, and {proxy_log.path} like a DNS log; "
            "give the DNS log first, or confirm the order with --dns-columns and --proxy-columns"
        )


def _name_heading(log: Log) -> set[str]:
    with open_table(log.path, LOG_LIMIT_BYTES) as table:
        header, name_column, _ = _find_header(table, log.columns)
    return words(header.cell(name_column))


def _entries(log: Log, join: Join) -> Iterator[tuple[str, str]]:
    """Each row's name and node, in lower case: resolvers vary the case of names."""
    with open_table(log.path, LOG_LIMIT_BYTES) as table:
        header, name_column, node_column = _find_header(table, log.columns)
        nodes: dict[str, str] = {}
        for row in table.rows:
            name, node = _host(row.cell(name_column)), row.cell(node_column).casefold().rstrip(".")
            if row.cells == header.cells:
                continue
            if not name or not node:
                join.skipped["rows with no name or no node"] += 1
                continue
            if node not in nodes and not re.fullmatch(NODE_NAME_PATTERN, node):
                problem = f"{quote(node)} is not a node's name (letters, digits, '.', '-' and '_')"
                raise table.fault(problem, row, node_column)
            node = nodes.setdefault(node, node)  # so that millions of names share one string
            if len(nodes) > MOST_NODES:
                problem = f"makes over {MOST_NODES:,} nodes; is this the right column?"
                raise table.fault(problem, row, node_column)
            yield name, node


def _host(cell: str) -> str:
    match = _HOST.match(cell.casefold())
    return match[1].rstrip(".") if match else ""


def _find_header(table: Table, wanted: tuple[str, str] | None) -> tuple[Row, int, int]:
    for row in islice(table.rows, HEADER_WITHIN_ROWS):
        if wanted:
            name, node = (
                [at for at, cell in enumerate(row.cells) if cell.casefold() == heading.casefold()]
                for heading in wanted
            )
        else:
            headings = [set() if "." in cell else words(cell) for cell in row.cells]
            node = _best(headings, _NODE_WORDS)
            name = _best([set() if at in node else h for at, h in enumerate(headings)], _NAME_WORDS)
        if len(name) == len(node) == 1:
            return row, name[0], node[0]
    first, second = map(quote, wanted or ("name", "node"))
    raise table.fault(
        f"needs a header with one column {first} (the unique name) and one {second}; "
        "--dns-columns and --proxy-columns choose other headings"
    )


def _best(headings: list[set[str]], clues: tuple[str, ...]) -> list[int]:
    """The columns that have the likeliest clue that any of them has."""
    matches = ([at for at, heading in enumerate(headings) if clue in heading] for clue in clues)
    return next(filter(None, matches), [])
