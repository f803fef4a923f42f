"""Keeps other web pages out. The dashboard holds the admin token, and asks for no password."""

from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp import web

from agent.errors import InputError, UserError
from agent.runtime.web import Handler

# Load generators and health checks ask for these, from containers that know the dashboard by name.
_UNDER_ANY_NAME = ("/healthz", "/world", "/scenario")

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


@web.middleware
async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Bad input becomes a 400, and a part of the testbed that fails becomes a 502."""
    host = request.headers.get("Host", "")
    if request.path not in _UNDER_ANY_NAME and _can_be_rebound(host):
        raise web.HTTPForbidden(text="open the dashboard by its IP address, or as localhost\n")
    if request.method not in ("GET", "HEAD"):
        origin = request.headers.get("Origin")
        if origin is not None and origin != f"http://{host}":
            raise web.HTTPForbidden(text="other web pages may not make changes\n")
        # No form can send this type, and another site's script would need our consent.
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="send Content-Type: application/json\n")
    try:
        return await handler(request)
    except InputError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None
    except UserError as error:
        raise web.HTTPBadGateway(text=f"{error}\n") from None


def _can_be_rebound(host: str) -> bool:
    """Whoever owns a name can point it here, and their pages are then of our origin."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
        if name != "localhost":
            ip_address(name)
    except ValueError:
        return True
    return False
