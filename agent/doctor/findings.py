"""What a check has found."""

from dataclasses import dataclass
from typing import Literal

Verdict = Literal["ok", "skipped", "warning", "failed"]
_LONGEST_TEXT = 1000


@dataclass(frozen=True, slots=True)
class Finding:
    check: str
    verdict: Verdict
    text: str
    remedy: str = ""


@dataclass(frozen=True, slots=True)
class Check:
    """Makes the findings of one check. A failure cannot be made without its remedy."""

    name: str

    def ok(self, text: str) -> Finding:
        return self._finding("ok", text, "")

    def skipped(self, text: str) -> Finding:
        return self._finding("skipped", text, "")

    def warning(self, text: str, remedy: str) -> Finding:
        return self._finding("warning", text, remedy)

    def failed(self, text: str, remedy: str) -> Finding:
        return self._finding("failed", text, remedy)

    def _finding(self, verdict: Verdict, text: str, remedy: str) -> Finding:
        """Some of the text comes from other servers, and all of it goes to a terminal."""
        plain = "".join(each if each.isprintable() else " " for each in text[:_LONGEST_TEXT])
        return Finding(self.name, verdict, plain, remedy)


def reason(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return "no reply in time"
    return "connection refused" if isinstance(error, ConnectionRefusedError) else str(error)
