import csv
import io

import numpy as np
import pytest

from anycast_emulator.analysis.runs.series import write_series
from anycast_emulator.analysis.runs.summary import summarize
from anycast_emulator.analysis.simulator import carriers, simulate
from anycast_emulator.analysis.simulator.simulation import Simulation, record_rounds
from anycast_emulator.scenario.loader import load_scenario

WEB = ["users={resolvers=20, requests_per_view=2}", "dns.ttl_s=2"]
OUTAGE = 'events=[{at_s=30, node="hub", state="down"}, {at_s=30, node="fra", state="down"}]'


def rings(*overrides):
    return load_scenario("rings", overrides)


@pytest.mark.parametrize(
    ("ideal", "duration_s"),
    [pytest.param(False, 900, marks=pytest.mark.system), (True, 200)],
    ids=["echo", "told"],
)
def test_prices_fill_the_ring_as_the_optimum_does(ideal, duration_s):
    summary = summarize(simulate(rings(), duration_s, ideal=ideal))
    assert abs(summary.latency_gap) < 0.03
    assert summary.flow_latency_ms == pytest.approx(summary.mean_latency_ms, rel=0.03)
    assert summary.shed_fraction < 0.001
    lon = summary.nodes[2].rings[0]
    assert lon.x == pytest.approx(lon.optimal_x, abs=0.05)
    assert lon.x > 0.5


@pytest.mark.parametrize("users", [[], ["dns.ttl_s=5"], WEB], ids=["ideal", "cached", "web"])
def test_greedy_offloads_to_the_ring_and_every_request_is_somewhere(users):
    record = simulate(rings("control.law=greedy", "control.target_utilization=0.7", *users), 60)
    inner_rps = record.inner_rps[30:, 0].mean(axis=0)
    assert inner_rps.sum() > 50
    assert record.offload_rps[30:].mean(axis=0).sum() < 1e-6 + 0.1 * inner_rps.sum()
    hub_rps = inner_rps @ np.array(record.scenario.rings[0].correlation)[:, 4]
    assert record.load_rps[30:, 4].mean() == pytest.approx(hub_rps, rel=0.15)
    placed_rps = record.load_rps.sum() + record.offload_rps.sum()
    assert placed_rps == pytest.approx(record.demand_rps.sum(), rel=0.01)


@pytest.mark.parametrize(
    ("users", "tokens"),
    [([], False), pytest.param([], True, marks=pytest.mark.system), (WEB, False)],
)
def test_echoes_teach_each_rings_row(users, tokens, monkeypatch):
    if tokens:
        monkeypatch.delitem(carriers.CARRIERS, "echo")
    simulation = Simulation(rings(*users))
    record_rounds(simulation, 100)
    edge, inner = simulation.nodes[2].learned_rows
    assert edge == pytest.approx({"ams": 0.1, "lon": 0.85, "mad": 0.05}, abs=0.1)
    assert inner == pytest.approx({"fra": 0.2, "hub": 0.8}, abs=0.1)


@pytest.mark.parametrize("users", [[], WEB], ids=["ideal", "web"])
def test_a_ring_with_no_site_loses_requests_until_the_nodes_close_it(users):
    record = simulate(rings(OUTAGE, "control.law=greedy", "nodes.ams.capacity_rps=900", *users), 50)
    assert not record.load_rps[30:, [1, 4]].any()
    lost_rps = record.demand_rps.sum(axis=1) - record.served_rps
    assert lost_rps[30:35].mean() > 0.5 * record.inner_rps[30:35].sum(axis=(1, 2)).mean() > 5
    assert not record.inner_x[36:].any()
    assert record.offload_rps[40:].sum(axis=1).min() > 20


def test_only_a_run_with_rings_has_their_keys_and_columns():
    ringed = simulate(rings(), 3)
    for record, extra in ((ringed, ["x_regional"]), (simulate(load_scenario("two-node"), 3), [])):
        summary, file = summarize(record).as_json(), io.StringIO()
        assert ("rings" in summary) == ("rings" in summary["nodes"][0]) == bool(extra)
        write_series(record, file)
        header, *rows = csv.reader(file.getvalue().splitlines())
        assert header[9:] == extra
        if extra:
            assert float(rows[-3][9]) == pytest.approx(ringed.inner_x[-1, 0, 2])
