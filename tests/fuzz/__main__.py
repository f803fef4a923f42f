"""Feeds damaged DNS queries, tickets and echoes to the code that reads them, without sockets."""

import argparse
import contextlib
import gc
import random
import sys
import time

from tests.fuzz.campaign import LIMIT_MS, Campaign
from tests.fuzz.targets import TARGETS

_SHOWN_BYTES = 64


def main() -> None:
    parser = argparse.ArgumentParser("python -m tests.fuzz", description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    options = parser.parse_args()
    print(f"Fuzzing for {options.seconds:g} s; --seed {options.seed} repeats it.", flush=True)
    campaigns = {name: Campaign(target, options.seed) for name, target in TARGETS.items()}
    gc.freeze()  # or a full collection of the fuzzer's own libraries lands on some input
    deadline = time.monotonic() + options.seconds
    with contextlib.suppress(KeyboardInterrupt):
        while time.monotonic() < deadline and not any(c.failure for c in campaigns.values()):
            for campaign in campaigns.values():
                campaign.step()
    for name, campaign in campaigns.items():
        _report(name, campaign)
    if any(each.failure or each.slowest_ms > LIMIT_MS for each in campaigns.values()):
        sys.exit(f"Failed: a fault, or an input that takes over {LIMIT_MS:g} ms.")
    print(f"No fault, and no input that takes over {LIMIT_MS:g} ms.")


def _report(name: str, campaign: Campaign) -> None:
    outcomes = ", ".join(f"{count:,} {kind}" for kind, count in campaign.target.outcomes.items())
    slowest = campaign.slowest
    whole = len(slowest) <= _SHOWN_BYTES or campaign.slowest_ms > LIMIT_MS
    print(f"{name}: {campaign.inputs:,} inputs ({outcomes})")
    print(
        f"  slowest: {campaign.slowest_ms:.2f} ms of CPU time when repeated;"
        f" the longest single reading of any input was {campaign.longest_reading_ms:.2f} ms"
    )
    shown = slowest.hex() if whole else f"{slowest[:_SHOWN_BYTES].hex()}..."
    print(f"  {len(slowest)} bytes: {shown}")
    if campaign.failure:
        print(campaign.failure)


if __name__ == "__main__":
    main()
