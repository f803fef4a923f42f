import os
from pathlib import Path

import pytest
from pydantic import Field

from agent.errors import InputError
from agent.inputs.files import TOML_LIMIT_BYTES, read_toml, set_key, validate
from agent.inputs.schema import Model, NodeName, Positive


class Site(Model):
    name: NodeName
    capacity_rps: Positive


class Fleet(Model):
    sites: list[Site] = Field(default=[])
    secret: str = Field(default="", max_length=4)


def refusal(call, *arguments):
    with pytest.raises(InputError) as caught:
        call(*arguments)
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_unicode_form_reads_alike(tmp_path, encoding, newline):
    path = tmp_path / "a.toml"
    path.write_bytes(f'name = "Zürich"{newline}x = 1{newline}'.encode(encoding))
    assert read_toml(path) == {"name": "Zürich", "x": 1}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('x = 1\nname = "Zürich"'.encode("cp1252"), "line 2: is not UTF-8"),
        ("law = “dual”".encode(), "straight quotes"),
        (b"x = 0,7", "decimal point"),
        (b"law = dual", "put text in quotes"),
        (b'file = "C:\\data\\m.csv"', "single quotes"),
        (b"x = 1\nx = 2\n", "already set"),
        (b"abc\0\0\0", "is not text"),
        pytest.param(b"x = " + b"[" * 5000, "nested too deeply", id="nested"),
    ],
)
def test_bad_toml_names_the_remedy(tmp_path, content, message):
    path = tmp_path / "a.toml"
    path.write_bytes(content)
    assert message in refusal(read_toml, path)


def test_only_regular_files_of_bounded_size_are_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with (tmp_path / "big").open("wb") as file:
        file.truncate(TOML_LIMIT_BYTES + 1)
    assert "a pipe or a device" in refusal(read_toml, tmp_path / "pipe")
    assert "a pipe or a device" in refusal(read_toml, Path("/dev/zero"))
    assert "a directory" in refusal(read_toml, tmp_path)
    assert "larger than 16 MB" in refusal(read_toml, tmp_path / "big")
    assert "No such file" in refusal(read_toml, tmp_path / "absent")


def test_faults_name_the_entry_and_the_likely_key():
    sites = [{"name": "ams", "capacity": 1}, {"name": "fra", "capacity_rps": -3}]
    assert refusal(validate, Fleet, {"sites": sites}, "f.toml").splitlines() == [
        "f.toml: sites.ams.capacity: is not a known key; did you mean capacity_rps?",
        "f.toml: sites.ams.capacity_rps: is required",
        "f.toml: sites.fra.capacity_rps: should be greater than or equal to 1e-9, not -3",
    ]


def test_messages_never_repeat_a_secret(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text("secret = hunter2")
    assert "hunter2" not in refusal(read_toml, path)
    for data in ({"secret": "hunter2"}, {"secrte": "hunter2"}, {"secret": ["hunter2"]}):
        assert "hunter2" not in refusal(validate, Fleet, data, "f.toml")


def test_set_key_picks_entries_by_name_index_or_star():
    data = {"sites": [{"name": "eu"}, {"name": "eu.ams"}]}
    set_key(data, "sites.*.a", "1")
    set_key(data, "sites.EU.ams.b", "[0.5, 0.5]")
    set_key(data, "sites.0.c", "plain text")
    set_key(data, "control.on", "true")
    assert data == {
        "sites": [
            {"name": "eu", "a": 1, "c": "plain text"},
            {"name": "eu.ams", "a": 1, "b": [0.5, 0.5]},
        ],
        "control": {"on": True},
    }


@pytest.mark.parametrize(
    ("key", "message"),
    [("sites.amz.x", "did you mean ams"), ("x.y", "single value"), ("a..b", "is not a key")],
)
def test_set_key_refuses_a_key_that_leads_nowhere(key, message):
    assert message in refusal(set_key, {"sites": [{"name": "ams"}], "x": 1}, key, "1")
