"""`fastcontrol demo`"""

from typing import TYPE_CHECKING

from anycast_emulator.cli import options, output
from anycast_emulator.cli.run import run_live

if TYPE_CHECKING:
    from anycast_emulator.analysis.report.tables import Table
    from anycast_emulator.analysis.runs.summary import Summary

_DURATION_S = {"greedy": 24.0, "dual": 40.0}
_INTRODUCTION = (
    "The paper's two-node example, live on loopback, for about 70 s. Each node has 200 requests/s "
    "from synthetic, ideal users and can serve 140. Anycast lands 90% of a's users on b's proxy. "
    "Under greedy, a node sees only its own load; under dual, prices travel in FastControl packets."
)


def demo(seed: options.Seed = 0) -> None:
    """Run the paper's two-node example live: greedy, then dual."""
    from anycast_emulator.analysis.runs.summary import summarize

    output.print_blocks([_INTRODUCTION])
    print(flush=True)
    greedy, dual = (
        summarize(run_live(options.scenario_from("two-node", law), duration_s, seed))
        for law, duration_s in _DURATION_S.items()
    )
    output.print_table(side_by_side(greedy, dual))
    print("\nMeans over the second half of each run. The optimum is computed, not measured.")
    print("Ideal users ask DNS for every request. `fastcontrol compare web` has web users.")
    print("Next: `fastcontrol up five-node` starts a testbed with a dashboard.")


def side_by_side(greedy: "Summary", dual: "Summary") -> "Table":
    from anycast_emulator.analysis.report.tables import Table
    from anycast_emulator.wording import amount, percent, share

    latencies = (greedy.mean_latency_ms, dual.mean_latency_ms, dual.optimal_latency_ms)
    over = (greedy.time_over_capacity, dual.time_over_capacity, 0.0)
    rows = [
        ["mean latency, ms", *map(amount, latencies)],
        ["time over capacity", *map(percent, over)],
        ["requests shed", *map(percent, (greedy.shed_fraction, dual.shed_fraction, 0.0))],
    ]
    pairs = list(zip(greedy.nodes, dual.nodes, strict=True))
    for first, second in pairs:
        rows.append([f"x at {first.name}", *map(share, (first.x, second.x, second.optimal_x))])
    for first, second in pairs:
        loads = (first.load_rps, second.load_rps, second.optimal_load_rps)
        cells = [f"{load:.0f} of {first.capacity_rps:.0f}" for load in loads]
        rows.append([f"load on {first.name}, req/s", *cells])
    return Table(["", "greedy", "dual", "optimum"], rows)
