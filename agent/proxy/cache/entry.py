"""One stored response, and the requests that it may answer (RFC 9111, section 4)."""

from dataclasses import dataclass, field
from typing import Self

from aiohttp.hdrs import AUTHORIZATION
from multidict import CIMultiDict

from agent.proxy.cache import rules
from agent.proxy.headers import Headers, combined, members, passes_unchanged
from agent.proxy.messages import Reply, Request, render_head
from agent.proxy.origin import OriginResponse

Selection = tuple[tuple[str, str | None], ...]
"""The request fields that a response's Vary names, with their values."""


@dataclass(slots=True, eq=False)
class Body:
    """Bytes that count against the cache's budget while an entry or a client holds them."""

    data: bytes | bytearray = field(default_factory=bytearray)
    holders: int = 0


@dataclass(slots=True, eq=False)
class Entry:
    status: int
    reason: str
    headers: Headers
    """Without Age and Content-Length, which each reply states for itself."""
    head: str
    body: Body
    selection: Selection
    directives: rules.Directives
    born: float
    """The monotonic time at which the response's age was zero."""
    lifetime_s: int
    varies_by_ours: bool
    """Whether Vary names a field that the proxy sets or removes."""
    hit: Reply | None = None
    """The reply to a plain request. It holds until the age, in whole seconds, moves on."""
    hit_until: float = 0.0

    @classmethod
    def of(
        cls, response: OriginResponse, body: Body, sent: Headers, now: float, wall: float
    ) -> Self:
        headers = response.headers.copy()
        headers.popall("Age", None)
        headers.popall("Content-Length", None)
        varied = members(headers, "Vary")
        return cls(
            response.status,
            response.reason,
            headers,
            render_head(response.status, response.reason, headers),
            body,
            tuple((name, combined(sent, name)) for name in varied),
            rules.response_directives(headers),
            now - rules.initial_age_s(response.headers, wall, response.delay_s),
            int(rules.lifetime_s(headers, wall)),
            not all(map(passes_unchanged, varied)),
        )

    def select(self, sent: Headers) -> Selection:
        return tuple([(name, combined(sent, name)) for name, _ in self.selection])

    def is_open_to(self, request: Request) -> bool:
        return AUTHORIZATION not in request.headers or self.directives.allows_authorized

    def ttl_s(self, now: float) -> float:
        """How long it stays fresh. Negative once it is stale."""
        return self.born + self.lifetime_s - now

    def satisfies(self, asked: rules.Directives, now: float) -> bool:
        """Whether it may be served without a word from the origin."""
        too_old = asked.max_age is not None and now - self.born > asked.max_age
        if too_old or "no-cache" in asked.names:
            return False
        return self.ttl_s(now) + self._grace_s(asked.max_stale) > (asked.min_fresh or 0)

    def covers_error(self, asked: rules.Directives, now: float) -> bool:
        """Whether it may be served in place of the origin's error (RFC 5861, section 4)."""
        grace_s = max(self.directives.stale_if_error or 0, self._grace_s(asked.stale_if_error))
        return grace_s > 0 and not self.directives.forbids_stale and self.ttl_s(now) + grace_s > 0

    def _grace_s(self, asked_s: int | None) -> int:
        """A response that was never fresh may be one user's page: no client can ask for it."""
        return 0 if self.directives.forbids_stale or not self.lifetime_s else asked_s or 0

    def make_conditional(self, sent: CIMultiDict[str]) -> None:
        """Ask about this response, in place of the one that the client may hold."""
        for condition, validator in (
            ("If-None-Match", "ETag"),
            ("If-Modified-Since", "Last-Modified"),
        ):
            sent.popall(condition, None)
            if validator in self.headers:
                sent[condition] = self.headers[validator]

    def is_confirmed_by(self, not_modified: Headers) -> bool:
        """A 304 with another tag speaks of another response (section 4.3.4)."""
        ours = self.headers.get("ETag", "")
        return not_modified.get("ETag", ours).removeprefix("W/") == ours.removeprefix("W/")

    def updated_by(self, not_modified: OriginResponse) -> OriginResponse:
        """The stored head with the fields of a 304 (section 3.2)."""
        headers, update = CIMultiDict(self.headers), not_modified.headers.copy()
        update.popall("Content-Encoding", None)  # the stored bytes stay as they are
        headers.update(update)
        return OriginResponse(self.status, self.reason, headers, b"", not_modified.delay_s)
