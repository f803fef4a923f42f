"""Carries a channel's messages through clients that cannot be trusted, as signed tokens."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field

from agent.control.channels.base import Channel
from agent.control.channels.echo import Echo
from agent.control.channels.fastcontrol import ID_BYTES, FastControl
from agent.control.tokens import Notary, Result, Token

TICKETS_PER_ANSWER = 16
LARGEST_VALUE = 1e30
"""Fits the token's 32-bit float."""


def _by_result() -> dict[str, int]:
    return {result.value: 0 for result in Result}


@dataclass(slots=True)
class ControlCounters:
    tickets_issued: int = 0
    probes_answered: int = 0
    tickets_received: dict[str, int] = field(default_factory=_by_result)
    echoes_received: dict[str, int] = field(default_factory=_by_result)


class Courier:
    """It outlives channels, so that a reload makes no spent token good again.

    A good token for a channel that the node does not use counts as another category.
    """

    def __init__(self, keys: Sequence[bytes], rng: random.Random) -> None:
        self.counters = ControlCounters()
        self._tickets = Notary("ticket", keys, rng)
        self._echoes = Notary("echo", keys, rng)

    def rekey(self, keys: Sequence[bytes]) -> None:
        self._tickets.rekey(keys)
        self._echoes.rekey(keys)

    def advertise(self, channel: Channel | None, wall: float) -> list[str]:
        if isinstance(channel, Echo):
            return [f"probe={channel.probe_share:.9f}"]
        if not isinstance(channel, FastControl):
            return []
        tokens = [
            Token(category.node + channel.node, min(category.weight, LARGEST_VALUE), wall)
            for category in channel.take(TICKETS_PER_ANSWER, wall)
        ]
        self.counters.tickets_issued += len(tokens)
        return [f"t={self._tickets.sign(token)}" for token in tokens]

    def receive_ticket(self, channel: Channel | None, text: str, wall: float) -> None:
        category = channel.node if isinstance(channel, FastControl) else b""
        token = self._tickets.redeem(text, wall, category)
        result = token if isinstance(token, Result) else Result.OTHER_CATEGORY
        if isinstance(token, Token) and isinstance(channel, FastControl):
            channel.count(token.subject[ID_BYTES:], token.value)
            result = Result.ACCEPTED
        self.counters.tickets_received[result] += 1

    def issue_echo(self, channel: Channel | None, wall: float) -> str | None:
        if not isinstance(channel, Echo) or channel.answers_left < 1:
            return None
        channel.answers_left -= 1
        self.counters.probes_answered += 1
        price_ms = min(channel.price_ms, LARGEST_VALUE)
        return self._echoes.sign(Token(channel.name.encode(), price_ms, wall))

    def receive_echo(self, channel: Channel | None, text: str, wall: float) -> None:
        token = self._echoes.redeem(text, wall)
        result = token if isinstance(token, Result) else Result.OTHER_CATEGORY
        if isinstance(token, Token) and isinstance(channel, Echo):
            channel.count(token.subject.decode(), token.value, token.issued_at, wall)
            result = Result.ACCEPTED
        self.counters.echoes_received[result] += 1
