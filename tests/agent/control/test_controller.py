"""Controllers that exchange real tokens, one at a time."""

import json
import random
from dataclasses import asdict, replace

import pytest
from pydantic import ValidationError

from agent.control.channels.echo import wire_name
from agent.control.controller import Controller
from agent.control.costs import Costs
from agent.control.decision import Observation
from agent.control.laws import LAWS
from agent.control.settings import ControlSettings
from agent.control.state import ControlState

COSTS = Costs(140, 1000 / 140, 60, 0.25)
WALL = 1_800_000_000.0
TWO_NODE = {"a": {"a": 0.1, "b": 0.9}, "b": {"a": 0.5, "b": 0.5}}


def node(name="a", **tuning):
    settings = ControlSettings(**tuning)
    return Controller(name, COSTS, settings, ttl_s=0, keys=[b"k"], rng=random.Random(1), now=0)


class Network:
    """Users at 200 requests/s a node. The nodes' clocks are a minute apart."""

    def __init__(self, rows=TWO_NODE, **tuning):
        self.rows, self.now, self.carrying = dict(rows), 0, True
        self.rng = random.Random(2)
        self.skew_s = {name: 60 * (i % 2) for i, name in enumerate(rows)}
        self.nodes = {
            name: node(name, row=row, column={j: rows[j].get(name, 0) for j in rows}, **tuning)
            for name, row in rows.items()
        }

    def play(self, seconds):
        decisions = []
        for _ in range(seconds):
            for name in self.nodes:
                self._serve(name)
            self.now += 1
            decisions.append({name: each.tick(self.now) for name, each in self.nodes.items()})
        return decisions

    def _serve(self, name):
        dns, row = self.nodes[name], self.rows[name]

        def land(count):
            return self.rng.choices(list(row), list(row.values()), k=count)

        for proxy in land(sum(dns.steer(True) for _ in range(200))):
            self.nodes[proxy].arrive()
        if not self.carrying:
            return
        for part in range(5):
            wall = WALL + self.now + part / 5
            for text in dns.advertise(wall + self.skew_s[name]):
                kind, value = text.split("=")
                assert len(text) <= 62
                for proxy in land(1 if kind == "t" else round(40 * float(value))):
                    there, proxy_wall = self.nodes[proxy], wall + self.skew_s[proxy]
                    if kind == "t":
                        there.receive_ticket(value, proxy_wall)
                    else:
                        label = there.issue_echo(proxy_wall)
                        dns.receive_echo(label.upper(), wall + self.skew_s[name])


@pytest.mark.parametrize("channel", ["fastcontrol", "echo"])
def test_the_channel_measures_the_path_price_and_the_dual_finds_the_optimum(channel):
    late = Network(channel=channel).play(60)[30:]

    def mean(name, field):
        return sum(getattr(decisions[name], field) for decisions in late) / len(late)

    for name, row in TWO_NODE.items():
        exact_ms = sum(share * mean(proxy, "price_ms") for proxy, share in row.items())
        assert mean(name, "path_price_ms") == pytest.approx(exact_ms, rel=0.1)
    assert [mean("a", "x"), mean("b", "x")] == pytest.approx([0.223, 0.693], abs=0.08)


def test_under_its_budget_a_node_issues_tickets_at_the_papers_rates():
    tuning = {"row": TWO_NODE["a"], "column": {"a": 0.1, "b": 0.5}, "tickets_per_ms": 0.2}
    issuer = node(**tuning)
    issuer.restore(ControlState(x=1, price_ms=100, demand_rps=0))
    judges = {name: node(name) for name in "ab"}
    for step in range(201):
        for text in issuer.advertise(WALL + step / 20):
            for judge in judges.values():
                judge.receive_ticket(text[2:], WALL)
    rates = [judge.counters.tickets_received["accepted"] / 10 for judge in judges.values()]
    assert rates == pytest.approx([0.2 * 100, 0.2 * 100 * 0.5 / 0.9], abs=0.2)


def test_bad_tickets_are_counted_and_ignored():
    issuer = node()
    issuer.advertise(WALL)
    first, second, *_ = (text[2:] for text in issuer.advertise(WALL + 1))
    for ticket, wall in ((first, WALL), (first, WALL), (second, WALL + 500), ("x" * 45, WALL)):
        issuer.receive_ticket(ticket, wall)
    assert issuer.counters.tickets_received == {
        "accepted": 1, "other_category": 0, "forged": 1, "replayed": 1, "expired": 1,
    }  # fmt: skip


def test_echo_learns_rows_at_x_0_under_any_names_and_forgets_a_dead_proxy():
    a, b = "a" * 62 + "1", "a" * 62 + "2"
    network = Network({a: {a: 0.3, b: 0.7}, b: {b: 1.0}}, channel="echo")
    learner = network.nodes[a]
    learner.pin(0.0)
    network.play(40)
    expected = {wire_name(a): 0.3, wire_name(b): 0.7}
    assert learner.learned_row == pytest.approx(expected, abs=0.1)
    network.rows[a] = {a: 1.0}
    network.play(10)
    assert learner.learned_row == {wire_name(a): 1}


def test_an_echo_that_was_held_back_does_not_bring_back_its_price():
    proxy, dns = node("b", channel="echo"), node(channel="echo")
    labels = []
    for second, price_ms in enumerate((10, 90)):
        proxy.restore(ControlState(x=1, price_ms=price_ms, demand_rps=0))
        labels.append(proxy.issue_echo(WALL + second))
    for label in reversed(labels):
        dns.receive_echo(label, WALL + 2)
    assert dns.tick(1).path_price_ms == 90


def test_a_node_measures_the_delay_of_its_own_echoes():
    lone = node(channel="echo")
    for second in range(1, 30):
        lone.receive_echo(lone.issue_echo(WALL + second - 5), WALL + second)
        decision = lone.tick(second)
    assert decision.observation.feedback_delay_s == pytest.approx(5, abs=0.1)


def test_a_proxy_answers_a_bounded_number_of_probes_a_round():
    proxy = node(channel="echo", probe_budget_rps=2)
    assert sum(proxy.issue_echo(WALL) is not None for _ in range(500)) == 50


@pytest.mark.parametrize("channel", ["fastcontrol", "echo"])
def test_a_cut_channel_is_held_then_reported_then_heard_again(channel):
    network = Network(channel=channel)
    before, a = network.play(25)[-1]["a"], network.nodes["a"]
    network.carrying = False
    assert network.play(2)[-1]["a"].path_price_ms == pytest.approx(before.path_price_ms, rel=0.1)
    assert not a.channel_silent
    assert network.play(5)[-1]["a"].observation.path_price_ms is None
    assert a.channel_silent
    network.carrying = True
    assert network.play(3)[-1]["a"].observation.path_price_ms > 60
    assert not a.channel_silent


@pytest.mark.parametrize("law", LAWS)
def test_recorded_observations_replay_to_identical_decisions(law):
    recorded = [decisions["b"] for decisions in Network(law=law).play(15)]
    lines = [json.dumps(asdict(decision.observation)) for decision in recorded]
    twin = Network(law=law).nodes["b"]
    assert [twin.decide(Observation(**json.loads(line))) for line in lines] == recorded


@pytest.mark.parametrize("requests_per_query", [1, 30])
def test_answers_follow_x_and_a_pin(requests_per_query):
    fixed = node(law="fixed", x=0.7, requests_per_query=requests_per_query)
    assert sum(fixed.steer(True) for _ in range(4000)) == pytest.approx(2800, abs=100)
    assert sum(fixed.steer(False) for _ in range(1000)) == pytest.approx(700, abs=50)
    fixed.pin(0.0)
    assert not any(fixed.steer(True) for _ in range(1000))
    decision = fixed.tick(1)
    assert (decision.x, decision.observation.demand_rps) == (0.7, 5000 * requests_per_query)
    assert fixed.advertise(WALL) == []


def test_primal_dual_holds_a_surge_back_within_the_round():
    network = Network(law="primal-dual", channel="echo")
    admitted_rps = 200 * network.play(30)[-1]["b"].x
    answers = sum(network.nodes["b"].steer(True) for _ in range(2000))
    assert admitted_rps < answers < 1.4 * admitted_rps


def test_a_freeze_and_the_backlog_after_it_change_nothing():
    network = Network()
    before, b = network.play(20)[-1]["b"], network.nodes["b"]
    assert b.tick(50) is before
    b.arrive_many(3000)
    assert b.tick(51) is before
    network.now = 51
    assert network.play(1)[0]["b"].price_ms == pytest.approx(before.price_ms, rel=0.15)


@pytest.mark.parametrize("law", ["dual", "primal-dual"])
def test_a_restart_goes_on_from_the_saved_state(law):
    network = Network(law=law, channel="echo")
    before = network.play(30)[-1]["a"]
    saved = network.nodes["a"].save().model_dump_json()
    reborn = node(law=law, channel="echo")
    reborn.restore(ControlState.model_validate_json(saved))
    assert reborn.learned_row == pytest.approx(network.nodes["a"].learned_row)
    assert (reborn.x, reborn.decision.price_ms) == (before.x, before.price_ms)
    assert reborn.tick(1).x == before.x


def test_a_reload_keeps_the_estimates_and_a_new_law_starts_from_the_last_decision():
    network = Network(channel="echo")
    before, a = network.play(30)[-1]["a"], network.nodes["a"]
    row = a.learned_row
    settings = ControlSettings(law="primal-dual", channel="echo")
    a.reconfigure(replace(COSTS, capacity_rps=150), settings, ttl_s=0, keys=[b"k"])
    assert a.learned_row == row
    assert network.play(1)[0]["a"].x == pytest.approx(before.x, abs=0.05)


@pytest.mark.parametrize(
    ("tuning", "remedy"),
    [
        ({"law": "duel"}, "write one of dual, greedy, primal-dual, fixed"),
        ({"step": 0}, '"auto", "theorem" or a positive number'),
        ({"step": "theorem"}, r"needs \[control.bounds\]"),
        ({"row": {"a": 0.5}}, "sum to 0.5"),
    ],
)
def test_bad_settings_name_the_remedy(tuning, remedy):
    with pytest.raises(ValidationError, match=remedy):
        ControlSettings(**tuning)
