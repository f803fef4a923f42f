"""The paths under /.fastcontrol/, which carry prices. They are never queued, stored or load."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from inspect import signature
from ipaddress import ip_address
from typing import Any, Protocol, runtime_checkable
from urllib.parse import parse_qs

from agent.control.names import (
    BEACON_PATH,
    CONTROL_PREFIX,
    ECHO_LABEL,
    HEALTH_PATH,
    PROBE_LABEL,
    PROBE_PATH,
    TICKET_PREFIX,
    probe_label,
)
from agent.proxy.headers import members
from agent.proxy.messages import Reply, Request, local_reply
from agent.proxy.settings import AUTHORITY
from agent.runtime.web import is_loopback

_BEACON_JSON_PATH = f"{CONTROL_PREFIX}beacon.json"
_BEACON = """\
if (Math.random() < %(share)r) {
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
    def issue_echo(self, share: float | None, client: str) -> str | None: ...
    def probe_share(self) -> float: ...


@runtime_checkable
class RingHooks(Protocol):
    """What hooks have besides, if they know of inner rings."""

    def ring_probe_shares(self) -> Mapping[str, float]: ...
    def issue_ring_echo(self, ring: str, share: float | None, client: str) -> str | None: ...


def answer_control(request: Request, hooks: ProxyHooks, zone: str) -> Reply:
    if request.method not in ("GET", "HEAD"):
        return local_reply(405, "control", "Use GET.", fields={"Allow": "GET, HEAD"})
    path, _, query = request.target.partition("?")
    if path.startswith(TICKET_PREFIX) and "/" not in (ticket := path.removeprefix(TICKET_PREFIX)):
        hooks.receive_ticket(ticket)
        return local_reply(204, "control")
    if path == PROBE_PATH:
        return _redirect(request, _issue_echo(hooks, request, query), zone)
    if path in (BEACON_PATH, _BEACON_JSON_PATH):
        return _beacon(hooks, zone, as_script=path == BEACON_PATH)
    if path == HEALTH_PATH:
        return local_reply(204, "control")
    return local_reply(404, "control", "No such control path.")


def _beacon(hooks: ProxyHooks, zone: str, *, as_script: bool) -> Reply:
    """A probe says at which share it was sampled, as it may land on a node that has another."""
    edge = _errand(hooks.probe_share())
    ring_shares = hooks.ring_probe_shares() if isinstance(hooks, RingHooks) else {}
    rings = [
        {"name": ring, "host": f"{probe_label(ring)}.{zone}", **_errand(share, f"&ring={ring}")}
        for ring, share in ring_shares.items()
    ]
    if as_script:
        errands = [edge | {"host": f"{PROBE_LABEL}.{zone}"}, *rings]
        text, media_type = "\n".join(_BEACON % errand for errand in errands), "text/javascript"
    else:
        text, media_type = (
            json.dumps(edge | ({"rings": rings} if rings else {})),
            "application/json",
        )
    kept = "private, max-age=60"
    return local_reply(200, "control", text, media_type=media_type, cache_control=kept)


def _errand(share: float, more_query: str = "") -> dict[str, Any]:
    return {"share": float(share), "path": f"{PROBE_PATH}?share={float(share)!r}{more_query}"}


def _issue_echo(hooks: ProxyHooks, request: Request, query: str) -> str | None:
    """Hooks that a program brings itself may take no arguments. An unknown ring gets no echo."""
    asked = parse_qs(query)
    share, client = _sampled_at(asked), _user(request)
    if "ring" in asked:
        ring = asked["ring"][0]
        return hooks.issue_ring_echo(ring, share, client) if isinstance(hooks, RingHooks) else None
    issue: Callable[..., str | None] = hooks.issue_echo
    return issue(share, client) if signature(issue).parameters else issue()


def _sampled_at(asked: Mapping[str, list[str]]) -> float | None:
    try:
        share = float(asked["share"][0])
    except (KeyError, ValueError):
        return None
    return share if 0 < share <= 1 else None


def _user(request: Request) -> str:
    """The client's address. Only another proxy on this host is believed about it."""
    if is_loopback(request.client):
        with suppress(IndexError, ValueError):
            return str(ip_address(members(request.headers, "X-Forwarded-For")[-1]))
    return request.client


def _redirect(request: Request, label: str | None, zone: str) -> Reply:
    if label is None:
        return local_reply(204, "control")
    # No scheme: a browser refuses a redirect from https to http before it looks the name up, and
    # behind a proxy that ends TLS, the scheme that the browser used is not known here.
    authority = AUTHORITY.fullmatch(request.host)
    port = (authority and authority["port"]) or ""
    location = f"//{label}.{ECHO_LABEL}.{zone}{port}/"
    return local_reply(302, "control", fields={"Location": location})
