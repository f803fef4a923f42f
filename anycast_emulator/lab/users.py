"""One region's users, as a program on their host: `python -m anycast_emulator.lab.users NAME`.

Each resolves through one of the region's Unbounds, and connects to the address that it gives. Two
small files join them to the lab: the factor on their demand, and what became of their requests.
"""

import asyncio
import json
import math
import sys
import time
from collections import Counter
from pathlib import Path
from typing import Any

from agent.inputs.schema import HostPort
from agent.runtime import process
from anycast_emulator.clients.browser import Target
from anycast_emulator.clients.tally import Outcome, Tally
from anycast_emulator.clients.users import Users
from anycast_emulator.lab import plan
from anycast_emulator.lab.plan import FOLDER, REGIONS, Region
from anycast_emulator.network.addressing import ZONE

_FACTOR_FILE = FOLDER / "demand-factor"
_REPORT_EVERY_S = 0.25


def set_demand_factor(factor: float) -> None:
    _replace(_FACTOR_FILE, str(factor))


def read_outcomes(region: Region) -> Counter[Outcome]:
    counts = _read_report(region).get("outcomes", {})
    return Counter({Outcome(name): count for name, count in counts.items()})


def read_last_loss_at(region: Region) -> float:
    """When the latest of the requests that failed or were shed began, by the monotonic clock."""
    return float(_read_report(region).get("last_loss_at", -math.inf))


class _LossTally(Tally):
    last_loss_at = -math.inf

    def record(self, outcome: Outcome, lag_s: float, latency_s: float) -> None:
        super().record(outcome, lag_s, latency_s)
        if outcome in (Outcome.FAILED, Outcome.SHED):
            self.last_loss_at = max(self.last_loss_at, time.monotonic() - latency_s)


async def _live(region: Region) -> None:
    """To `Users`, those who share a resolver are a region."""
    resolvers = region.resolvers
    first, *others = (HostPort(each.address, 53) for each in resolvers)
    addresses = (plan.EDGE_ADDRESS, plan.RING_ADDRESS, plan.DATACENTER_ADDRESS)
    target = Target(
        dns=first,
        other_dns=others,
        servers={at: HostPort(at, 80) for at in addresses},
        regions=[each.name for each in resolvers],
        edge_address=plan.EDGE_ADDRESS,
        ring_addresses=[plan.RING_ADDRESS],
        sites=[f"{label}.{ZONE}" for label in plan.LABELS],
        keep_alive=False,
    )

    def demand(_t_s: float) -> list[float]:
        factor = float(_FACTOR_FILE.read_text())
        return [each.demand_rps * factor for each in resolvers]

    users = Users(target, demand, seed=region.name, channel="echo")
    users.tally = users.measured = tally = _LossTally()
    async with process.alongside(users.run(math.inf)):
        while True:
            report = {"outcomes": tally.outcomes, "last_loss_at": tally.last_loss_at}
            _replace(_report_file(region), json.dumps(report))
            await asyncio.sleep(_REPORT_EVERY_S)


def _read_report(region: Region) -> dict[str, Any]:
    file = _report_file(region)
    return json.loads(file.read_text()) if file.exists() else {}


def _report_file(region: Region) -> Path:
    return FOLDER / region.host / "outcomes.json"


def _replace(file: Path, text: str) -> None:
    draft = file.with_suffix(".new")
    draft.write_text(text)
    draft.replace(file)


if __name__ == "__main__":
    process.run(_live(next(region for region in REGIONS if region.name == sys.argv[1])))
