import os

import pytest

from agent.state.state_file import read_state, write_state

# What the first release writes. Every later one must read it.
VERSION_1 = """{"version":1,"name":"ams","saved_at":1000.0,
"control":{"version":1,"x":0.25,"price_ms":80.0,"demand_rps":300.0,"learned_row":{"fra":1.0}},
"override":{"x":null,"drain":true,"until":2000.0}}"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "state.json").write_text(VERSION_1)
    return tmp_path / "state.json"


def test_version_1_opens_whole(file):
    state = read_state(file, "ams", 1060)
    assert (state.control.x, state.control.price_ms) == (0.25, 80)
    assert state.control.learned_row == {"fra": 1}
    assert (state.override.drain, state.override.until) == (True, 2000)


@pytest.mark.parametrize(
    ("text", "name", "wall", "reason"),
    [
        (VERSION_1[:50], "ams", 1000, "damaged"),
        ("\0" * 200, "ams", 1000, "damaged"),
        (VERSION_1.replace("0.25", "NaN"), "ams", 1000, "damaged"),
        (VERSION_1.replace('"version":1', '"version":9', 1), "ams", 1000, "later release"),
        (VERSION_1, "fra", 1000, "belongs to node ams"),
        (VERSION_1, "ams", 5000, "stale"),
    ],
)
def test_a_file_that_cannot_be_used_is_kept_aside(file, caplog, text, name, wall, reason):
    file.write_text(text)
    assert read_state(file, name, wall) is None
    assert not file.exists()
    assert file.with_name("state.json.unused").read_text() == text
    assert reason in caplog.records[-1].fields["reason"]


def test_a_failed_write_leaves_the_old_file(file, monkeypatch):
    def full_disk(_):
        raise OSError("no space")

    state = read_state(file, "ams", 1000)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_state(file, state.model_copy(update={"name": "fra"}))
    assert [each.read_text() for each in file.parent.iterdir()] == [VERSION_1]
