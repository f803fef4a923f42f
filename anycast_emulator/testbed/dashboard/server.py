"""The dashboard's routes."""

from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path

from aiohttp import web
from pydantic import SecretStr

from agent.errors import UserError
from agent.schema import HostPort
from agent.web import serve_http
from anycast_emulator.testbed.remote import new_session, read_scenario, read_world

_STATIC = Path(__file__).with_name("static")


async def serve_dashboard(
    listen: HostPort,
    emulator_api: HostPort,
    admin_urls: Sequence[str],
    token: SecretStr | None,
    stack: AsyncExitStack,
) -> HostPort:
    """Serves until `stack` closes, and returns the address as bound.

    `admin_urls` are in the scenario's order. The emulator and the nodes need not be up yet.
    """
    session = await stack.enter_async_context(new_session())

    async def page(_: web.Request) -> web.FileResponse:
        return web.FileResponse(_STATIC / "index.html")

    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def pass_through(request: web.Request) -> web.Response:
        read = read_world if request.path == "/world" else read_scenario
        try:
            return web.json_response(text=(await read(session, emulator_api)).model_dump_json())
        except UserError:
            raise web.HTTPBadGateway(text="the emulator does not answer\n") from None

    app = web.Application()
    app.router.add_get("/", page)
    app.router.add_get("/healthz", healthz)
    app.router.add_get("/world", pass_through)
    app.router.add_get("/scenario", pass_through)
    return await serve_http(app, listen, "the dashboard", stack)
