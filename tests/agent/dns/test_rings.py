"""Answers that name an inner ring."""

from tests.agent.dns.support import DATACENTER, DUAL_STACK, EDGE, Offline, make_settings, values

WWW = "www.cdn.test"
RINGS = {"metro": ["192.0.2.3", "2001:db8::3"], "region": ["192.0.2.4", "2001:db8::4"]}


def test_each_layer_has_its_address_on_the_general_path_and_the_fast_one():
    zone = Offline((True, 1, 2, False), rings={name: both[:1] for name, both in RINGS.items()})
    for tcp in (True, False):
        got = [values(zone.ask(WWW, tcp=tcp))[0] for _ in range(4)]
        assert got == [EDGE, "192.0.2.3", "192.0.2.4", DATACENTER]
    assert zone.counters.answers == {"edge": 2, "metro": 2, "region": 2, "datacenter": 2}


def test_a_and_aaaa_name_one_ring():
    zone = Offline((1, 2), rings=RINGS, **DUAL_STACK)
    for now, both in zip((100, 200), RINGS.values(), strict=True):
        assert [values(zone.ask(WWW, qtype, now=now))[0] for qtype in ("A", "AAAA")] == both


def test_no_lookup_is_followed_into_a_ring_that_a_reload_removed():
    zone = Offline((2, False), rings=RINGS, **DUAL_STACK)
    assert values(zone.ask(WWW, "AAAA")) == ["2001:db8::4"]
    zone.responder.reload(make_settings(**DUAL_STACK))
    assert values(zone.ask(WWW, "A")) == [DATACENTER]


def test_a_probes_name_leads_to_its_ring_and_is_no_demand():
    zone = Offline(rings=RINGS, **DUAL_STACK)
    for name, both in RINGS.items():
        assert [values(zone.ask(f"probe-{name}.cdn.test", q))[0] for q in ("A", "AAAA")] == both
    assert zone.steering.demand == 0


def test_a_dead_address_is_skipped_while_its_ring_has_another():
    zone = Offline((1,), rings={"metro": ["192.0.2.3", "192.0.2.5"]})
    zone.responder.set_down_addresses({"192.0.2.3"})
    assert {values(zone.ask(WWW))[0] for _ in range(4)} == {"192.0.2.5"}
    zone.responder.set_down_addresses({"192.0.2.3", "192.0.2.5"})
    assert {values(zone.ask(WWW))[0] for _ in range(4)} == {"192.0.2.3", "192.0.2.5"}
