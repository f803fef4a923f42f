import pytest

from anycast_emulator.faults.catalog import FAULTS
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
