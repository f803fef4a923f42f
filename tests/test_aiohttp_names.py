"""The source keeps to what aiohttp documents, so that it can take that library's next release."""

import ast
import asyncio
import socket
from pathlib import Path

import aiohttp
import pytest
from aiohttp import web

ROOT = Path(__file__).parents[1]
DOCUMENTED = set((ROOT / "tests/aiohttp_documented.txt").read_text().partition("\n")[2].split())
HANDED_OUT = (
    *(web.Application, web.Request, web.RequestHandler, web.Response, web.Server),
    *(web.WebSocketResponse, aiohttp.ClientRequest, aiohttp.ClientResponse, aiohttp.ClientSession),
    *(aiohttp.ClientWebSocketResponse, aiohttp.StreamReader, aiohttp.TCPConnector),
)
MEMBERS = {
    name
    for kind in HANDED_OUT
    for base in kind.__mro__
    if base.__module__.startswith("aiohttp")
    for name in (*vars(base), *vars(base).get("__annotations__", ()))
    if not name.startswith("__")
}
STANDARD = {
    name
    for kind in (asyncio.Protocol, asyncio.Transport, asyncio.StreamWriter, socket.socket)
    for name in dir(kind)
}


def defined(source):
    """The names of a file's own functions, fields and attributes."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            yield node.name
        elif isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            yield node.target.id
        elif isinstance(node, ast.Attribute) and _is_set_on_self(node):
            yield node.attr


def _owner(attribute):
    """The variable that an attribute is taken from. `aiohttp.web` stands for `aiohttp`."""
    value = attribute.value
    return _owner(value) if getattr(value, "attr", "") == "web" else getattr(value, "id", "")


def _is_set_on_self(node):
    return isinstance(node.ctx, ast.Store) and _owner(node) == "self"


def undocumented(source, others=frozenset()):
    """Imports, names under `aiohttp` and `web`, and members of the objects that it hands out.

    A member that has a namesake in the file or among `others` counts only on an argument that is
    annotated with one of aiohttp's classes.
    """
    nodes = list(ast.walk(ast.parse(source)))
    used, modules = set(), set()
    for node in nodes:
        if isinstance(node, ast.Import):
            ours = [alias for alias in node.names if alias.name.split(".")[0] == "aiohttp"]
            used |= {alias.name for alias in ours}
            modules |= {alias.asname or "aiohttp" for alias in ours}
        elif isinstance(node, ast.ImportFrom) and (node.module or "").split(".")[0] == "aiohttp":
            used |= {node.module, *(alias.name for alias in node.names)}
            modules |= {alias.asname or "web" for alias in node.names if alias.name == "web"}
    if not used:
        return set()
    suspects = MEMBERS - set(defined(source)) - others
    annotated = {
        node.arg
        for node in nodes
        if isinstance(node, ast.arg) and node.annotation
        if ast.unparse(node.annotation).split(".")[0] in modules | used
    }
    for node in nodes:
        if isinstance(node, ast.Attribute):
            owner = _owner(node)
            if owner in modules or node.attr in (MEMBERS if owner in annotated else suspects):
                used.add(node.attr)
    return used - DOCUMENTED - {"aiohttp", "aiohttp.web"}


def test_no_source_uses_an_undocumented_name():
    folders = ("agent", "anycast_emulator", "deploy")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*.py")]
    texts = {str(file.relative_to(ROOT)): file.read_text() for file in files}
    public = {name for text in texts.values() for name in defined(text) if name[0] != "_"}
    found = {
        name: undocumented(text, public | STANDARD)
        for name, text in texts.items()
        if "aiohttp" in text
    }
    assert len(found) > 10
    assert {name: names for name, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("source", "names"),
    [
        ("from aiohttp.http import StreamWriter", {"aiohttp.http", "StreamWriter"}),
        ("import aiohttp.hdrs", {"aiohttp.hdrs"}),
        ("import aiohttp as a; a.web.RequestHandler", {"RequestHandler"}),
        ("from aiohttp import web; request._payload_writer.drain()", {"_payload_writer", "drain"}),
        ("import aiohttp; response.content.on_eof(f)", {"on_eof"}),
        ("from aiohttp import web\ndef writer(r: web.Request): r.writer", {"writer"}),
        ("from aiohttp import web; web.Response(request.headers)", set()),
    ],
)
def test_the_check_finds_each_way_in(source, names):
    assert undocumented(source) == names
