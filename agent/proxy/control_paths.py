"""The paths under /.fastcontrol/, which carry prices. They are never queued, stored or load."""

from typing import Protocol

from agent.control_names import (
    BEACON_PATH,
    ECHO_LABEL,
    HEALTH_PATH,
    PROBE_LABEL,
    PROBE_PATH,
    TICKET_PREFIX,
)
from agent.proxy.messages import Reply, Request, local_reply
from agent.proxy.settings import AUTHORITY

_BEACON = """\
if (Math.random() < %(share).6g) {
  const port = location.port && ":" + location.port;
  // The redirect names a host with no address: the lookup is the point, and the fetch fails.
  fetch(location.protocol + "//%(host)s" + port + "%(path)s", {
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
    path = request.target.partition("?")[0]
    if path.startswith(TICKET_PREFIX) and "/" not in (ticket := path.removeprefix(TICKET_PREFIX)):
        hooks.receive_ticket(ticket)
        return local_reply(204, "control")
    if path == PROBE_PATH:
        return _redirect(request, hooks.issue_echo(), zone)
    if path == BEACON_PATH:
        blanks = {"share": hooks.probe_share(), "host": f"{PROBE_LABEL}.{zone}", "path": PROBE_PATH}
        return local_reply(
            200,
            "control",
            _BEACON % blanks,
            media_type="text/javascript",
            cache_control="private, max-age=60",
        )
    if path == HEALTH_PATH:
        return local_reply(204, "control")
    return local_reply(404, "control", "No such control path.")


def _redirect(request: Request, label: str | None, zone: str) -> Reply:
    if label is None:
        return local_reply(204, "control")
    # A browser refuses a redirect from https to http before it looks the name up.
    authority = AUTHORITY.fullmatch(request.host)
    port = (authority and authority["port"]) or ""
    location = f"{request.scheme}://{label}.{ECHO_LABEL}.{zone}{port}/"
    return local_reply(302, "control", fields=f"Location: {location}\r\n")
