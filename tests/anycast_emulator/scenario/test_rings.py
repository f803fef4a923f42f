import numpy as np
import pytest

from agent.control.costs import Ring
from agent.errors import InputError
from anycast_emulator.scenario.loader import load_scenario, scenario_toml
from anycast_emulator.scenario.model import Event
from anycast_emulator.scenario.scaling import rescaled
from anycast_emulator.scenario.world import World

AMS, FRA, LON, MAD, HUB = range(5)
NODES = """
congestion_ms_per_rps = 0
control = { channel = "echo" }
nodes = [
  { name = "a", demand_rps = 5, capacity_rps = 9, datacenter_rtt_ms = 50 },
  { name = "hub", demand_rps = 0, capacity_rps = 9, datacenter_rtt_ms = 50 },
]
"""


def world_of(*overrides, down=()):
    world = World(load_scenario("rings", overrides))
    for node in down:
        world.apply(Event(at_s=0, node=node, state="down"))
    return world


@pytest.mark.parametrize(
    ("edge", "inner"),
    [
        ("[[1, 0], [1, 0]]", "[[0, 1], [0, 0]]"),
        ("{ a = { a = 1 } }", "{ a = { hub = 1 } }"),
        ('"edge.csv"', '"inner.csv"'),
        ('"edge.csv"', '"members.csv"'),
    ],
)
def test_every_form_of_a_matrix_serves_and_an_idle_node_needs_no_row(write, edge, inner):
    write("dns_node,a,hub\na,1,0\n", "edge.csv")
    write("dns_node,a,hub\na,0,1\n", "inner.csv")
    write("dns_node,hub\na,250\n", "members.csv")
    ring = f'[[rings]]\nname = "in"\nextra_ms = 7\ncorrelation = {inner}'
    scenario = load_scenario(write(f"{NODES}correlation = {edge}\n{ring}", "net.toml"))
    assert scenario.correlation == [[1, 0], [1, 0]]
    assert scenario.rings[0].correlation == [[0, 1], [0, 1]]
    assert scenario.costs(1).rings == (Ring("in", 7),)


def test_rings_survive_printing_and_scaling(write):
    scenario = load_scenario("rings", ["rings.regional.correlation.lon={hub=1}"])
    assert scenario.rings[0].correlation[LON] == [0, 0, 0, 0, 1]
    assert load_scenario(write(scenario_toml(scenario), "copy.toml")) == scenario
    assert rescaled(scenario, 42).rings == scenario.rings


def ring(name, extra_ms):
    return f'{{name="{name}", extra_ms={extra_ms}, correlation={[[0, 0, 0, 0, 1]] * 5}}}'


@pytest.mark.parametrize(
    ("override", "complaint"),
    [
        ("rings.regional.correlation.lon.hub=0.1", "'regional': the row of lon sums to 0.3"),
        ("rings.regional.correlation.lon.hup=0.1", "'regional': there is no node 'hup'"),
        ("rings.regional.correlation={ams={hub=1}}", "'regional': needs a row for fra"),
        ("rings.regional.correlation=[[1]]", "'regional': has 1 rows for 5 nodes"),
        ("rings.regional.extra_ms=-1", "rings.regional.extra_ms"),
        ("rings.regional.name=edge", "already names a layer"),
        ("rings={}", "two brackets"),
        (f"rings=[{ring('a', 1)}, {ring('a', 2)}]", "two are named a"),
        (f"rings=[{ring('a', 2)}, {ring('b', 1)}]", "list the nearest first"),
        (f"rings=[{', '.join(ring(name, 1) for name in 'abcde')}]", "at most 4"),
        ("control.channel=fastcontrol", 'set control.channel = "echo"'),
    ],
)
def test_a_mistake_in_a_ring_is_named(override, complaint):
    with pytest.raises(InputError, match=complaint):
        load_scenario("rings", [override])


def test_a_down_site_leaves_its_users_to_the_rings_other_sites():
    inner = world_of("rings.regional.correlation.lon={hub=1}", down=["hub"]).ring_correlations[1]
    assert (inner[:, FRA] == 1).all()


def test_a_ring_with_no_site_up_has_no_routes():
    world = world_of("users={resolvers=5}", down=["hub", "fra"])
    assert not world.ring_correlations[1].any()
    assert not world.ring_resolver_rows[1].any()
    assert world.correlation.sum(axis=1) == pytest.approx(1)


def test_a_node_in_an_inner_ring_alone_never_stands_in_at_the_edge():
    world = world_of(down=["fra", "lon", "mad"])
    assert world.demand_rps.tolist() == [420, 0, 0, 0, 0]
    assert (world.correlation[:, AMS] == 1).all()
    assert (world_of(down=["ams", "fra", "lon", "mad"]).dns_node == -1).all()


def test_resolvers_rows_average_to_the_rings_and_leave_the_edges_draws_alone():
    world = world_of("users={resolvers=50}")
    matrix = str(world.scenario.correlation)
    plain = world_of("users={resolvers=50}", "rings=[]", f"correlation={matrix}")
    assert np.array_equal(world.resolver_rows, plain.resolver_rows)
    members = world.population.of_region(MAD)
    rows = world.ring_resolver_rows[1][members]
    assert world.population.size[members] @ rows == pytest.approx([0, 0.3, 0, 0, 0.7])
    assert rows[:, HUB].std() > 0.2
