"""Which node logged which name, kept on disk so that memory does not grow with the logs.

A name is kept as a 64-bit hash. Among 100 million names, the odds that any two collide are 1 in
4,000, and a collision costs one sample.
"""

import tempfile
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from agent.errors import UserError

PARTS = 256
BATCH = 100_000
Records = NDArray[Any]

_RECORD = np.dtype([("name", "i8"), ("node", "u2"), ("file", "u2"), ("lines", "u4")])
_PART_STARTS = (np.arange(PARTS, dtype=np.int64) - PARTS // 2) << 56


class Ledger:
    """Each batch is written sorted by hash, so that one part of the names can be read from all."""

    def __enter__(self) -> Self:
        self._file = tempfile.SpooledTemporaryFile(BATCH * _RECORD.itemsize)
        self._batches: list[NDArray[np.int64]] = []  # where each part of each starts, in bytes
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, hashes: list[int], nodes: list[int], file: int) -> None:
        """Lines in the order of the log. Of a name's repeats at one node, only the count stays."""
        if not hashes:
            return
        records = np.zeros(len(hashes), _RECORD)
        records["name"], records["node"], records["file"] = hashes, nodes, file
        records = by_name(records)
        starts = np.flatnonzero(changes(records["name"]) | changes(records["node"]))
        records = records[starts]
        records["lines"] = np.diff(starts, append=len(hashes))
        bounds = np.append(np.searchsorted(records["name"], _PART_STARTS), len(records))
        self._batches.append(self._file.tell() + bounds * _RECORD.itemsize)
        try:
            self._file.write(records.tobytes())
            self._file.flush()
        except OSError as error:
            raise UserError(
                f"cannot write a temporary file: {error.strerror}; "
                f"set TMPDIR to a folder with {_RECORD.itemsize} bytes free for each line of log"
            ) from None

    def part(self, index: int) -> Records:
        """The records of one part of the names: by name, and then in the order of the logs."""
        pieces = []
        for bounds in self._batches:
            self._file.seek(int(bounds[index]))
            pieces.append(self._file.read(int(bounds[index + 1] - bounds[index])))
        return by_name(np.frombuffer(b"".join(pieces), _RECORD))


def by_name(records: Records) -> Records:
    return records[np.argsort(records["name"], kind="stable")]


def changes(values: NDArray[Any]) -> NDArray[np.bool_]:
    """True at the first of each run of equal values."""
    first = np.ones(len(values), dtype=bool)
    first[1:] = values[1:] != values[:-1]
    return first
