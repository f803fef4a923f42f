"""`fastcontrol node FILE`, with a timer that finds the event loop's longest turn.

On SIGUSR1 it writes the longest so far to FILE.stalls, as CPU time and as elapsed time.
"""

import asyncio
import json
import signal
import sys
import time
from pathlib import Path

from agent import daemon
from agent.runtime import process
from anycast_emulator.cli.main import main

_PERIOD_S = 0.002
_START_S = 1.0
_run_node = daemon.run_node


async def _watch(file: Path) -> None:
    longest = {"cpu_s": 0.0, "elapsed_s": 0.0}

    def report() -> None:
        file.with_suffix(".new").write_text(json.dumps(longest))
        file.with_suffix(".new").replace(file.with_suffix(".stalls"))

    asyncio.get_running_loop().add_signal_handler(signal.SIGUSR1, report)
    await asyncio.sleep(0)
    await asyncio.sleep(_START_S)  # the node reads its files before it listens
    while True:
        cpu_s, at = time.process_time(), time.monotonic()
        await asyncio.sleep(_PERIOD_S)
        longest["cpu_s"] = max(longest["cpu_s"], time.process_time() - cpu_s)
        longest["elapsed_s"] = max(longest["elapsed_s"], time.monotonic() - at - _PERIOD_S)


async def _run_watched(file: Path, settings) -> None:
    await process.first_of(_run_node(file, settings), _watch(file))


if __name__ == "__main__":
    daemon.run_node = _run_watched
    sys.argv.insert(1, "node")
    main()
