"""`fastcontrol gather` on a live testbed in shadow mode, against the scenario that it really runs.

python -m tests.benchmarks.gathered_scenario [MINUTES [TOTAL_RPS]]
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from agent.runtime.process import alongside
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.scaling import rescaled
from anycast_emulator.testbed.background import BackgroundUsers
from anycast_emulator.testbed.local import local_testbed
from tests.anycast_emulator.scenario.importers.fleet.shadow import optima_ms
from tests.end_to_end.commands import finished, status

SHADOW_X = 0.25
"""As in the guide."""


def gather(admins, file):
    assert all(status(admin)["x"] == SHADOW_X for admin in admins)
    done = finished("gather", *admins)
    assert done.returncode == 0, done.stderr
    file.write_text(done.stdout)
    return load_scenario(file)


def row(label, scenario, true_ms):
    optima = zip(optima_ms(scenario), true_ms, strict=True)
    cells = " | ".join(f"{ms:.1f} ({ms / true - 1:+.1%})" for ms, true in optima)
    return f"| {label} | {sum(node.demand_rps for node in scenario.nodes):.0f} | {cells} |"


async def main(folder, minutes=10, total_rps=800):
    true = rescaled(load_scenario("web", [f"control.x={SHADOW_X}"]), total_rps)
    true_ms = optima_ms(true)
    print("| Scenario | Demand, requests/s | Optimum by node, ms | By resolver, ms |")
    print(row("true", true, true_ms))
    async with local_testbed(true, environment={"FASTCONTROL_SHADOW": "true"}) as testbed:
        admins = [f"{node.host}:{node.admin_port}" for node in testbed.nodes]
        background, clock = (
            BackgroundUsers(testbed.emulator.api, seed=1),
            asyncio.get_running_loop(),
        )
        began, gathered = clock.time(), {}
        async with alongside(background.run()):
            for minute in sorted({minutes // 2, minutes}):
                await asyncio.sleep(began + 60 * minute - clock.time())
                gathered[minute] = await asyncio.to_thread(gather, admins, folder / "mine.toml")
        print(background.users.tally.report(clock.time() - began).warning or "The users kept up.")
    for minute, scenario in gathered.items():
        print(row(f"after {minute} minutes", scenario, true_ms))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(main(Path(folder), *map(int, sys.argv[1:])))
