"""Response rate limiting, so that forged queries cannot aim our replies at a victim.

Each prefix has a debt, in seconds, that replies raise and time pays off. Above one second its
queries get no answer: every second one gets a truncated reply, which sends a real resolver to TCP.
They still raise the debt, so a flood stays limited for as long as it lasts.

Prefixes share a fixed table by a hash that is secret to the process. No flood can grow it, push
its own debt out of it, or choose whom it shares with.
"""

from array import array
from enum import Enum

from agent.control.prefixes import prefix_of
from agent.dns.prefix_list import PrefixList
from agent.dns.settings import DnsSettings

_SLOTS = 1 << 16
_ALLOWED_DEBT_S = 1.0
_LARGEST_DEBT_S = 3.0
_BYTES_OF_A_REPLY = 32
"""A reply counts once for each time that it exceeds its query by this much, and at least once."""
_REMEMBERED_SOURCES = 4096


class Refusal(Enum):
    DROP = "rate_limited"
    TRUNCATE = "rate_truncated"


class RateLimiter:
    def __init__(self, settings: DnsSettings) -> None:
        self._paid_off_at = array("d", bytes(8 * _SLOTS))
        self._last_cost_s = array("d", bytes(8 * _SLOTS))
        self._dropped_last = bytearray(_SLOTS)
        self.configure(settings)

    def configure(self, settings: DnsSettings) -> None:
        self._reply_s = 1 / settings.rate_limit_qps
        self._exempt = PrefixList(settings.rate_limit_exempt)
        self._accounts: dict[str, int] = {}

    def account(self, source: str) -> int:
        """The slot of the source's prefix, or 0 if it is exempt."""
        if (slot := self._accounts.get(source)) is None:
            if len(self._accounts) >= _REMEMBERED_SOURCES:
                self._accounts.clear()
            slot = 0 if source in self._exempt else 1 + hash(prefix_of(source)) % (_SLOTS - 1)
            self._accounts[source] = slot
        return slot

    def refusal(self, slot: int, now: float) -> Refusal | None:
        debt_s = self._paid_off_at[slot] - now
        if debt_s <= _ALLOWED_DEBT_S:
            return None
        if debt_s > _LARGEST_DEBT_S + 1:  # the clock was set back
            self._paid_off_at[slot] = now
            return None
        self._paid_off_at[slot] = now + min(debt_s + self._last_cost_s[slot], _LARGEST_DEBT_S)
        self._dropped_last[slot] ^= 1
        return Refusal.DROP if self._dropped_last[slot] else Refusal.TRUNCATE

    def charge(self, slot: int, extra_bytes: int, now: float) -> None:
        cost_s = self._reply_s
        if extra_bytes > _BYTES_OF_A_REPLY:
            cost_s = min(
                cost_s * extra_bytes / _BYTES_OF_A_REPLY, _LARGEST_DEBT_S - _ALLOWED_DEBT_S
            )
        self._last_cost_s[slot] = cost_s
        paid_off_at = self._paid_off_at[slot]
        self._paid_off_at[slot] = (paid_off_at if paid_off_at > now else now) + cost_s
