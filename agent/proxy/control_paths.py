"""The paths under /.fastcontrol/, which carry prices. They are never queued, stored or load."""

from typing import Protocol

from agent.proxy.messages import Reply, Request, local_reply
from agent.proxy.settings import AUTHORITY

PREFIX = "/.fastcontrol/"

_BEACON = """\
if (Math.random() < %(share).6g) {
  const port = location.port && ":" + location.port;
  // The redirect names a host with no address: the lookup is the point, and the fetch fails.
  fetch(location.protocol + "//probe.%(zone)s" + port + "/.fastcontrol/probe", {
    mode: "no-cors", cache: "no-store", credentials: "omit", referrerPolicy: "no-referrer",
  }).catch(() => {});
}"""


class ProxyHooks(Protocol):
    """What the proxy tells the controller and asks of it. None of these may block."""

    def arrive(self) -> None: ...
    def receive_ticket(self, ticket: str) -> None: ...
    def issue_echo(self) -> str | None: ...
    def probe_share(self) -> float: ...


def answer_control(request: Request, hooks: ProxyHooks, zone: str) -> Reply:
    if request.method not in ("GET", "HEAD"):
        return local_reply(405, "control", "Use GET.", fields="Allow: GET, HEAD\r\n")
    match request.target.removeprefix(PREFIX).partition("?")[0].split("/"):
        case ["ticket", ticket]:
            hooks.receive_ticket(ticket)
            return local_reply(204, "control")
        case ["probe"]:
            return _redirect(request, hooks.issue_echo(), zone)
        case ["beacon.js"]:
            return local_reply(
                200,
                "control",
                _BEACON % {"share": hooks.probe_share(), "zone": zone},
                media_type="text/javascript",
                cache_control="private, max-age=60",
            )
        case ["health"]:
            return local_reply(204, "control")
    return local_reply(404, "control", "No such control path.")


def _redirect(request: Request, label: str | None, zone: str) -> Reply:
    if label is None:
        return local_reply(204, "control")
    # A browser refuses a redirect from https to http before it looks the name up.
    authority = AUTHORITY.fullmatch(request.host)
    port = (authority and authority["port"]) or ""
    location = f"{request.scheme}://{label}.echo.{zone}{port}/"
    return local_reply(302, "control", fields=f"Location: {location}\r\n")
