"""The requests that the proxy answers itself, because they must not reach the origin."""

from urllib.parse import urlsplit

from agent.proxy.headers import members
from agent.proxy.messages import Reply, Request, local_reply
from agent.proxy.settings import AUTHORITY


def screen(request: Request, name: str) -> Reply | None:
    """The reply to such a request. Any other is left with a path as its target and a valid host."""
    method, headers = request.method, request.headers
    if method in ("CONNECT", "TRACE"):
        return local_reply(501, "refused", f"{method} is not supported.")
    if method == "OPTIONS" and (request.target == "*" or headers.get("Max-Forwards") == "0"):
        return local_reply(204, "options")
    if request.target[:1] != "/" and not _split_absolute_target(request):
        return local_reply(400, "refused", "The target is not a path or an HTTP URL.")
    if not AUTHORITY.fullmatch(request.host):
        return local_reply(400, "refused", "The host is not valid.")
    if request.body and members(headers, "Transfer-Encoding") not in ([], ["chunked"]):
        return local_reply(501, "refused", "The only transfer coding supported is chunked.")
    if "Via" in headers and any(
        hop.split()[1:2] == [name.lower()] for hop in members(headers, "Via")
    ):
        return local_reply(508, "loop", "The request has passed this node before.")
    return None


def _split_absolute_target(request: Request) -> bool:
    """The URL's host replaces Host (RFC 9112, section 3.2.2). It never chooses the server."""
    try:
        url = urlsplit(request.target)
    except ValueError:
        return False
    request.host = url.netloc.lower()
    request.target = (url.path or "/") + (f"?{url.query}" if url.query else "")
    return url.scheme in ("http", "https")
