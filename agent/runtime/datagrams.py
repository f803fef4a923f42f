"""Reads the datagrams that wait at a socket, many in one turn of the event loop."""

from collections.abc import Callable
from itertools import islice, repeat
from typing import TypeVar

_Datagram = TypeVar("_Datagram")


def read_waiting(receive: Callable[..., _Datagram], most: int, *sizes: int) -> list[_Datagram]:
    """Calls a non-blocking socket's `receive(*sizes)`. Fewer than `most` means that it ran dry.

    No Python runs between the system calls, which is faster than a loop.
    """
    batch: list[_Datagram] = []
    try:  # noqa: SIM105 (suppress() is slow)
        batch += islice(map(receive, *map(repeat, sizes)), most)  # keeps what came before an error
    except OSError:
        pass
    return batch
