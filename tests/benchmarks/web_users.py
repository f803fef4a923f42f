"""The published figures for web users, as Markdown. All worlds are synthetic.

python -m tests.benchmarks.web_users TABLE [WORLD ...], where a world is `web` or a seed.
"""

import sys
import tempfile
from pathlib import Path

from anycast_emulator.analysis.simulator import Simulation
from anycast_emulator.scenario.generate_rings import with_rings
from tests.benchmarks import web_worlds as runs
from tests.benchmarks.web_worlds import GREEDY, SHARE, changed, judge
from tests.released import unpack_agent


def worlds(scenario):
    ours, greedy = judge(scenario), judge(changed(scenario, "control", GREEDY))
    users = scenario.users
    traits = (users.resolvers, users.size_exponent, users.concentration, users.requests_per_view)
    yield (
        *(f"{trait:g}" for trait in (*traits, users.farms)),
        f"{greedy.mean_latency_ms:.1f}",
        f"{ours.optimal_latency_ms:.1f}",
        f"{ours.optimal_latency_by_resolver_ms:.1f}",
        *_figures(ours),
        f"{100 * ours.control_overhead:.1f}",
        f"{ours.start_up.shed_fraction:.1%} / {greedy.start_up.shed_fraction:.1%}",
    )


def share(scenario):
    yield _figures(judge(changed(scenario, "control", SHARE)))


def stress(scenario):
    yield "30% of echoes lost", *_figures(runs.with_loss(scenario))
    yield "routes moved", *_figures(runs.with_moved_routes(scenario))
    yield "late counter", *_figures(runs.with_late_counter(scenario))


def surges(scenario):
    for region in (1, 3, 6):
        both = (scenario, changed(scenario, "control", SHARE))
        shed = (f"{runs.with_surge(each, region).shed_fraction:.3%}" for each in both)
        yield scenario.names[region], *shed


def spike(scenario):
    for since_s in (180, 420):
        yield f"{since_s} s after", *_figures(runs.after_a_spike(scenario, since_s))


def hostile(scenario):
    for probes_rps in (30, 200):
        yield f"{probes_rps} probes/s", *_figures(runs.with_hostile_client(scenario, probes_rps))


def fleets(scenario):
    count = len(scenario.nodes)
    with tempfile.TemporaryDirectory() as directory:
        if not unpack_agent(Path(directory)):
            sys.exit("The first release is not in this checkout's history.")
        for label, step in (("all released", 1), ("half released", 2)):
            yield label, *_figures(runs.with_released_nodes(scenario, range(0, count, step)))


def demand(scenario):
    for requests_per_view in (5, 20, 100):
        simulation = Simulation(
            changed(scenario, "users", {"requests_per_view": requests_per_view})
        )
        for _ in range(300):
            simulation.step()
        measured_rps = [node.decision.observation.demand_rps for node in simulation.nodes]
        errors = measured_rps / simulation.world.demand_rps - 1
        yield str(requests_per_view), f"{errors.min():+.0%} to {errors.max():+.0%}"


def rings(scenario):
    for count in (1, 2):
        summary = judge(with_rings(scenario, count, seed=1))
        optimum_ms = summary.optimal_latency_by_resolver_ms
        yield f"{count} inner", f"{optimum_ms:.1f}", *_figures(summary)


def _figures(summary):
    return (
        f"{summary.mean_latency_ms:.1f}",
        f"{summary.latency_gap_by_resolver:.1%}",
        f"{summary.time_over_capacity:.2%} ({summary.rounds_over_capacity:.1%})",
        f"{summary.shed_fraction:.3%}",
    )


TABLES = {
    table.__name__: table
    for table in (worlds, share, stress, surges, spike, hostile, fleets, demand, rings)
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in TABLES:
        sys.exit(f"Name a table: {', '.join(TABLES)}.")
    for name in sys.argv[2:] or ["web"]:
        for row in TABLES[sys.argv[1]](runs.world(name)):
            print("|", " | ".join((name, *row)), "|", flush=True)
