"""`matrix from-logs` on a million lines and on ten million: time in proportion, memory flat."""

import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

from tests.benchmarks.harness import BenchmarkError, Row
from tests.end_to_end.commands import FASTCONTROL

PACKAGES = {}

_DNS = (
    "Jun  3 14:00:00 pop{} named[811]: client @0x7f1 192.0.2.9#5353 ({name}): "
    "query: {name} IN A -E(0)DC (192.0.2.1)\n"
)
_PROXY = (
    '192.0.2.7 - - [03/Jun/2024:14:00:00 +0000] "GET /p.gif HTTP/1.1" 200 43 '
    '"https://www.example.com/" "Mozilla/5.0" "{name}" pop{}\n'
)


def rows(directory: Path) -> Iterator[Row]:
    (small_s, small_mb), (large_s, large_mb) = (_join(directory, n) for n in (10**6, 10**7))
    work, peer = "from-logs, ten million lines", "one million"
    yield Row(work, f"{large_s:.0f} s", peer, f"{small_s:.1f} s", 10 * small_s / large_s, 0.8)
    yield Row(work, f"{large_mb:.0f} MB", peer, f"{small_mb:.0f} MB", small_mb / large_mb, 0.8)


def _join(directory: Path, lines: int) -> tuple[float, float]:
    """The CPU time and the peak memory. Half the lines are of DNS, and each has a new name."""
    for path, form, nodes in ((directory / "dns", _DNS, 60), (directory / "proxy", _PROXY, 59)):
        with path.open("w") as file:
            file.writelines(
                form.format(at % nodes, name=f"u{at:x}.m.example.com") for at in range(lines // 2)
            )
    command = [*FASTCONTROL, "matrix", "from-logs", directory / "dns", directory / "proxy"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        said = process.stderr.read()
        _, _, usage = os.wait4(process.pid, 0)
    if f"Joined {lines // 2:,} names" not in said:
        raise BenchmarkError(said)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000
