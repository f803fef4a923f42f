"""Streams the text of a file or a pipe, gzipped or not, within bounds."""

import gzip
import io
import os
import stat
import sys
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

from agent.errors import InputError
from agent.inputs.files import MEGABYTE, detect_encoding, open_file

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

STANDARD_INPUT = Path("-")
LONGEST_LINE = 1_000_000
MOST_INFLATION = 200
"""Logs shrink 10 to 50 times. Only text that repeats itself shrinks this much."""
WRITER_WAIT_S = 2.0

_INFLATION_JUDGED_FROM_BYTES = 20 * MEGABYTE
_CHUNK_BYTES = 1 << 18
_OTHER_ARCHIVES = {
    (b"PK\3\4", b"\xd0\xcf\x11\xe0"): "is a workbook or an archive; save or unpack it as CSV",
    tuple(b"BZh%d1AY" % level for level in range(1, 10)): "is packed by bzip2; unpack it first",
    (b"\xfd7zXZ",): "is packed by xz; unpack it first",
    (b"\x28\xb5\x2f\xfd",): "is packed by zstd; unpack it first",
}


class _Metered(io.RawIOBase):
    """Tells `count` how many bytes each read gave. `head` is known before any is read."""

    def __init__(self, read: Callable[[int], bytes], count: Callable[[int], None]) -> None:
        self._read, self._count = read, count
        self.head = self._unread = read(8)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        data, self._unread = self._unread[: len(view)], self._unread[len(view) :]
        data = data or self._read(len(view))
        view[: len(data)] = data
        self._count(len(data))
        return len(data)


@contextmanager
def open_text(
    path: Path, limit_bytes: int, progress: Callable[[int], None] = lambda _: None
) -> Iterator[TextIO]:
    """`progress` is told of the bytes just read, before they are inflated."""
    stored_bytes = text_bytes = 0

    def count_stored(size: int) -> None:
        nonlocal stored_bytes
        stored_bytes += size
        progress(size)
        refuse_past_limit(stored_bytes, "is larger than")

    def count_text(size: int) -> None:
        nonlocal text_bytes
        text_bytes += size
        refuse_past_limit(text_bytes, "inflates to more than")
        if text_bytes > max(_INFLATION_JUDGED_FROM_BYTES, MOST_INFLATION * stored_bytes):
            raise InputError(
                f"{path}: inflates to over {MOST_INFLATION} times its size, the limit for gzip; "
                "if you trust it, unpack it first"
            )

    def refuse_past_limit(size: int, verb: str) -> None:
        if size > limit_bytes:
            limit = f"{limit_bytes / MEGABYTE:g} MB"
            raise InputError(f"{path}: {verb} {limit}, the limit for such a file")

    try:
        with _open(path, limit_bytes) as read:
            raw = _Metered(read, count_stored)
            if raw.head.startswith(b"\x1f\x8b"):
                raw = _Metered(_inflater(path, raw), count_text)
            for marks, problem in _OTHER_ARCHIVES.items():
                if raw.head.startswith(marks):
                    raise InputError(f"{path}: {problem}")
            # Names and numbers are ASCII, so a legacy code page can only spoil unused text.
            buffered = io.BufferedReader(raw, _CHUNK_BYTES)
            with io.TextIOWrapper(buffered, detect_encoding(raw.head), errors="replace") as text:
                yield text
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def _inflater(path: Path, packed: _Metered) -> Callable[[int], bytes]:
    file = gzip.GzipFile(fileobj=io.BufferedReader(packed, _CHUNK_BYTES))

    def read(size: int) -> bytes:
        try:
            return file.read(size)
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise InputError(f"{path}: is a gzip file that is cut short or damaged") from None

    return read


def lines_of(path: Path, text: TextIO, first: str = "") -> Iterator[str]:
    """`first` is a line that was already read."""
    line = first or text.readline(LONGEST_LINE)
    while line:
        if "\0" in line:
            raise InputError(
                f"{path}: is not text; export it as plain text, or drop a log's NULs by tr -d"
            )
        if len(line) == LONGEST_LINE:
            raise InputError(f"{path}: has a line of {LONGEST_LINE:,} characters, the limit")
        yield line
        line = text.readline(LONGEST_LINE)


@contextmanager
def _open(path: Path, limit_bytes: int) -> Iterator[Callable[[int], bytes]]:
    if path == STANDARD_INPUT:
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("-: stands for standard input, and nothing is piped in")
        yield sys.stdin.buffer.read
    elif _is_pipe(path):
        with _open_pipe(path) as read:
            yield read
    else:
        with open_file(path, limit_bytes) as stream:
            yield stream.read


def _is_pipe(path: Path) -> bool:
    try:
        return stat.S_ISFIFO(path.stat().st_mode)
    except (OSError, ValueError):
        return False


@contextmanager
def _open_pipe(path: Path) -> Iterator[Callable[[int], bytes]]:
    """Waits as long as a writer likes, but not for ever for there to be one."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    with os.fdopen(descriptor, "rb") as stream:
        deadline_s = time.monotonic() + WRITER_WAIT_S
        early = [b""]
        try:
            while not (first := os.read(descriptor, 1)):
                if time.monotonic() > deadline_s:
                    raise InputError(f"{path}: is a pipe that nothing was written to")
                time.sleep(0.02)
            early = [first]
        except BlockingIOError:  # a writer is there, and has yet to write
            pass
        os.set_blocking(descriptor, True)

        def read(size: int) -> bytes:
            start = early.pop() if early else b""
            return start + stream.read(size - len(start))

        yield read
