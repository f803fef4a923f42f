"""Simulated runs with web users, in the conditions that the results are published for."""

import itertools
import random
from collections import deque

from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import Simulation, record_rounds
from anycast_emulator.scenario.generate_web import generate_web_world
from anycast_emulator.scenario.loader import load_scenario
from anycast_emulator.scenario.model import Event
from tests.released import mix_in

JUDGED_FROM_S, DURATION_S = 720, 1440
PROBES = 1.007
"""Requests and probes together, for each request."""
SHARE = {"steer_by": "share"}
GREEDY = {"law": "greedy", "target_utilization": 0.85}


def world(name):
    return load_scenario("web") if name == "web" else generate_web_world(seed=int(name))


def changed(scenario, table, values):
    return scenario.model_copy(update={table: getattr(scenario, table).model_copy(update=values)})


def judge(scenario, duration_s=DURATION_S, judged_from_s=JUDGED_FROM_S, meddle=None):
    simulation = Simulation(scenario)
    if meddle:
        meddle(simulation)
    return summarize(record_rounds(simulation, duration_s, judge_from_s=judged_from_s))


def with_loss(scenario):
    return judge(changed(scenario, "network", {"control_loss": 0.3}))


def with_moved_routes(scenario):
    """Judged from ten minutes after the move."""
    moves = [Event(at_s=JUDGED_FROM_S, node=name, rerouted_share=1 / 3) for name in scenario.names]
    moved = scenario.model_copy(update={"events": moves})
    return judge(moved, JUDGED_FROM_S + 1200, JUDGED_FROM_S + 600)


def with_late_counter(scenario):
    """The load is read from a counter that is renewed every 5 s, and that counts probes too."""

    def meddle(simulation):
        for node in simulation.nodes:
            node.arrive_many = _LateCounter(node).arrive_many

    return judge(scenario, meddle=meddle)


class _LateCounter:
    def __init__(self, node):
        self._deliver = node.arrive_many
        self._counts, self._rounds, self._rate = deque(maxlen=5), itertools.count(), 0.0

    def arrive_many(self, count):
        self._counts.append(count * PROBES)
        if next(self._rounds) % 5 == 0:
            self._rate = sum(self._counts) / len(self._counts)
        self._deliver(self._rate)


def with_surge(scenario, region):
    """One region's demand rises fourfold over a minute. Judged over the next five."""
    node = scenario.nodes[region]
    rise = [
        Event(at_s=JUDGED_FROM_S + s, node=node.name, demand_rps=node.demand_rps * (1 + s / 20))
        for s in range(2, 61, 2)
    ]
    return judge(scenario.model_copy(update={"events": rise}), JUDGED_FROM_S + 300)


def after_a_spike(scenario, since_s):
    """All demand is tenfold for 40 s. Judged over the two minutes from `since_s` after that."""
    spike = [
        Event(at_s=JUDGED_FROM_S + s, node=node.name, demand_rps=node.demand_rps * factor)
        for s, factor in ((0, 10), (40, 1))
        for node in scenario.nodes
    ]
    from_s = JUDGED_FROM_S + 40 + since_s
    return judge(scenario.model_copy(update={"events": spike}), from_s + 120, from_s)


def with_hostile_client(scenario, probes_rps, from_s=360):
    """From one /24, it asks the dearest proxy for echoes and looks them up at every node."""
    rng = random.Random(0)

    def meddle(simulation):
        step, nodes, seconds = simulation.step, simulation.nodes, itertools.count()

        def hostile_step():
            if (now := next(seconds)) >= from_s:
                dearest = max(nodes, key=lambda node: node.decision.price_ms).channel
                for _ in range(probes_rps):
                    address = f"203.0.113.{rng.randrange(256)}"
                    if token := dearest.issue_echo(now, 1e-9, address):
                        for node in nodes:
                            node.channel.receive_echo(token, now, address)
            return step()

        simulation.step = hostile_step

    return judge(scenario, meddle=meddle)


def with_released_nodes(scenario, indices):
    """Those nodes are set up as their manual says, with the true requests for each query."""

    def meddle(simulation):
        def settings(index):
            if not (users := scenario.users):
                return {}
            demand_rps = scenario.nodes[index].demand_rps
            views_per_s = simulation.world.population.size[: users.resolvers] * demand_rps
            views_per_s /= users.requests_per_view
            queries_per_s = (1 / (scenario.dns.ttl_s + 1 / views_per_s)).sum()
            return {"requests_per_query": demand_rps / queries_per_s}

        mix_in(simulation, indices, settings)

    return judge(scenario, meddle=meddle)
