import contextlib

import pytest

from anycast_emulator.faults import campaign, catalog
from anycast_emulator.faults.catalog import FAULTS
from anycast_emulator.faults.local import on_local_rig
from anycast_emulator.scenario.loader import load_scenario
from tests.end_to_end.commands import finished, result_of, started


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["freez"], "did you mean freeze?"), (["--scenario", "flash-crowd"], "no events")],
)
def test_bad_input_is_refused_before_anything_starts(arguments, message):
    result = finished("faults", *arguments)
    assert result.returncode == 2
    assert message in result.stderr


def test_the_help_names_every_fault():
    text = "".join(finished("faults", "--help").stdout.split())
    assert all(name in text for name in FAULTS)


@pytest.mark.system
def test_a_freeze_and_a_key_rotation():
    with (
        started("faults", "freeze", "--soak", 1, "--json") as freezing,
        started("faults", "keys", "--json") as rotating,
    ):
        soak, [keys] = result_of(freezing), result_of(rotating)["faults"]
    [freeze] = soak["faults"]
    assert 0 < freeze["failed"] < 0.1 * freeze["requests"]
    assert freeze["withdrawn_s"] < 10
    assert (keys["failed"], keys["withdrawn_s"]) == (0, None)
    assert max(freeze["gap"], keys["gap"]) <= 0.05
    node = next(each for each in soak["processes"] if each["process"] == "node ams")
    assert min(node["memory_mb"] + node["tasks"] + node["descriptors"]) > 5


@pytest.mark.system
async def test_web_users_recover_from_a_partition_and_not_from_lasting_harm(monkeypatch):
    for name, seconds in {"WEB_WARM_UP_S": 6, "WEB_RECOVERY_S": 22, "WEB_JUDGED_S": 5}.items():
        monkeypatch.setattr(campaign, name, seconds)
    monkeypatch.setattr(catalog, "OUTAGE_S", 2)
    far = ["nodes.*.demand_rps=20", "nodes.*.datacenter_rtt_ms=1000", "users.requests_per_view=2"]
    scenario = load_scenario("two-node", [*far, "control.law=fixed", "control.x=0"])

    async def lose_the_data_center(rig):
        rig.send(catalog.DATACENTER, catalog.signal.SIGKILL)

    def job(rig):
        faults = [("partition", catalog.partition), ("harm", lose_the_data_center)]
        return campaign.run_campaign(
            rig, faults, 30, lambda _: contextlib.nullcontext(lambda *_: 0)
        )

    findings = await on_local_rig(scenario, 0, job)
    partition, harm = findings.verdicts
    assert partition.before.mean_latency_ms == pytest.approx(1000, rel=0.3)
    assert (partition.recovered, harm.recovered) == (True, False)
    assert harm.after.lost_share > 0.3
    assert findings.usages
