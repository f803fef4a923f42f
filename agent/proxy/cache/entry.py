"""One stored response, and the requests that it may answer (RFC 9111, section 4)."""

from dataclasses import dataclass, field
from typing import Protocol, Self

from multidict import CIMultiDict

from agent.proxy.cache import rules, vary
from agent.proxy.cache.directives import Directives, response_directives
from agent.proxy.headers import Headers, members, passes_unchanged
from agent.proxy.messages import Reply, Request, Stream
from agent.proxy.outbound.origin import OriginResponse

UNREACHABLE_GRACE_S = 86_400
"""How stale a response may be served for an origin that does not answer, if nothing else says."""


class Arrival(Protocol):
    """A body on its way from the origin."""

    length: int | None

    def follow(self, span: range | None) -> Stream: ...


@dataclass(slots=True, eq=False)
class Body:
    """Bytes that count against the cache's budget while an entry or a client holds them."""

    data: bytes | bytearray = field(default_factory=bytearray)
    holders: int = 0
    arrival: Arrival | None = None
    """Set until all of the data is here."""


@dataclass(slots=True, eq=False)
class Entry:
    status: int
    reason: str
    headers: Headers
    """Without Age and Content-Length, which each reply states for itself."""
    body: Body
    selection: vary.Selection
    directives: Directives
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
            body,
            vary.select(varied, sent),
            response_directives(headers),
            now - rules.initial_age_s(response.headers, wall, response.delay_s),
            int(rules.lifetime_s(headers, wall)),
            not all(map(passes_unchanged, varied)),
        )

    def select(self, sent: Headers) -> vary.Selection:
        return vary.select([name for name, _ in self.selection], sent)

    def is_open_to(self, request: Request) -> bool:
        return "Authorization" not in request.headers or self.directives.allows_authorized

    @property
    def is_reusable(self) -> bool:
        """Whether it may ever answer another request without a word from the origin."""
        return self.lifetime_s > 0 or self._revalidation_grace_s > 0

    def ttl_s(self, now: float) -> float:
        """How long it stays fresh. Negative once it is stale."""
        return self.born + self.lifetime_s - now

    def satisfies(self, asked: Directives, now: float) -> bool:
        """Whether it may be served without a word from the origin."""
        return self._is_within(self._grace_s(asked.max_stale), asked, now)

    def covers_revalidation(self, asked: Directives, now: float) -> bool:
        """Whether it may be served while the origin is asked about it (RFC 5861, section 3)."""
        return self._is_within(self._revalidation_grace_s, asked, now)

    def covers_error(self, asked: Directives, now: float, *, answered: bool) -> bool:
        """Whether it may stand in for an error (RFC 5861) or for no answer (section 4.2.4)."""
        allowed_s = self.directives.stale_if_error
        if allowed_s is None and asked.stale_if_error is None:
            return not answered and self._is_within(self._grace_s(UNREACHABLE_GRACE_S), asked, now)
        grace_s = max(allowed_s or 0, self._grace_s(asked.stale_if_error))
        return grace_s > 0 and not self.directives.forbids_stale and self.ttl_s(now) + grace_s > 0

    @property
    def _revalidation_grace_s(self) -> int:
        return 0 if self.directives.forbids_stale else self.directives.stale_while_revalidate or 0

    def _is_within(self, grace_s: int, asked: Directives, now: float) -> bool:
        too_old = asked.max_age is not None and now - self.born > asked.max_age
        if too_old or "no-cache" in asked.names:
            return False
        return self.ttl_s(now) + (0 if asked.min_fresh else grace_s) > (asked.min_fresh or 0)

    def _grace_s(self, asked_s: int | None) -> int:
        """A response that was never fresh may be one user's page: no client can ask for it."""
        return 0 if self.directives.forbids_stale or not self.lifetime_s else asked_s or 0

    def ask_about(self, sent: Headers) -> CIMultiDict[str]:
        """The fields that ask about all of this response, in place of what the client may hold."""
        asking = whole_and_unconditional(sent)
        for condition, validator in (
            ("If-None-Match", "ETag"),
            ("If-Modified-Since", "Last-Modified"),
        ):
            if validator in self.headers:
                asking[condition] = self.headers[validator]
        return asking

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


def whole_and_unconditional(headers: Headers) -> CIMultiDict[str]:
    kept = CIMultiDict(headers)
    for name in ("Range", "If-Range", "If-None-Match", "If-Modified-Since"):
        kept.popall(name, None)
    return kept
