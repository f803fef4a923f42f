"""Holds each small reply back until the loop's turn has ended, and then sends them all.

A system call leaves the processor's caches cold. The interpreter works through a run of requests
faster when no write comes between them.
"""

import asyncio
from typing import Any

MAX_HELD_BYTES = 16 * 1024


class Outbox(asyncio.Transport):
    """The transport that aiohttp is given. Whatever could overtake a held write sends it first."""

    def __init__(self, transport: asyncio.Transport, holding: list["Outbox"]) -> None:
        """All connections share `holding`."""
        self._transport, self._holding = transport, holding
        self._held = b""

    def write(self, data: "bytes | bytearray | memoryview[Any]") -> None:
        if self._held or len(data) > MAX_HELD_BYTES:
            self.flush()
            self._transport.write(data)
            return
        self._held = bytes(data)
        if not self._holding:
            asyncio.get_running_loop().call_soon(_flush_all, self._holding)
        self._holding.append(self)

    def flush(self) -> None:
        held, self._held = self._held, b""
        if held and not self._transport.is_closing():
            self._transport.write(held)

    def write_eof(self) -> None:
        self.flush()
        self._transport.write_eof()

    def close(self) -> None:
        self.flush()
        self._transport.close()

    def abort(self) -> None:
        self.flush()
        self._transport.abort()

    def get_write_buffer_size(self) -> int:
        self.flush()
        return self._transport.get_write_buffer_size()

    def can_write_eof(self) -> bool:
        return self._transport.can_write_eof()

    def is_closing(self) -> bool:
        return self._transport.is_closing()

    def pause_reading(self) -> None:
        self._transport.pause_reading()

    def resume_reading(self) -> None:
        self._transport.resume_reading()

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._transport.get_protocol()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._transport.get_extra_info(name, default)


def _flush_all(holding: list[Outbox]) -> None:
    outboxes = holding.copy()
    holding.clear()
    for outbox in outboxes:
        outbox.flush()
