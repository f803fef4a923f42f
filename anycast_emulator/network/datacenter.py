"""The data center's web server, which is also the proxies' origin. The emulator adds its delay."""

import contextlib
import logging

from aiohttp import web

from agent.inputs.schema import HostPort
from agent.runtime.logs import log
from agent.runtime.process import stop_signal
from agent.runtime.web import serve_http

_PAGE = (
    b"""<!doctype html>
<meta charset="utf-8">
<title>fastcontrol testbed</title>
<link rel="icon" href="data:,">
<p>A synthetic page of the fastcontrol testbed.
""".ljust(1023)
    + b"\n"
)


async def answer(request: web.BaseRequest) -> web.Response:
    """The same cacheable kilobyte at every path."""
    await request.release()
    return web.Response(
        body=_PAGE, content_type="text/html", headers={"Cache-Control": "public, max-age=3600"}
    )


async def run_datacenter(listen: HostPort) -> None:
    stop = stop_signal()
    async with contextlib.AsyncExitStack() as stack:
        address = await serve_http(answer, listen, "the data center", stack)
        log(logging.INFO, "listening", http=str(address))
        await stop.wait()
