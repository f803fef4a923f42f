import re
import tomllib
from pathlib import Path

import pytest

from agent.dns.counters import DROP_REASONS
from agent.dns.records import StaticRecord
from agent.dns.settings import DnsSettings
from agent.errors import InputError
from agent.files import validate
from tests.agent.dns.support import EDGE, EDGE6, ZONE, Offline, make_settings, values

ROOT = Path(__file__).parents[3]


def record(name, kind, value):
    return {"records": [{"name": name, "type": kind, "value": value}]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"zone": "cdn..test"}, "not a domain name"),
        ({"zone": "."}, "not a domain name"),
        ({"zone": "bücher.test"}, "xn--"),
        ({"zone": "z." * 95 + "test"}, "echo names fit"),
        ({"names": []}, "names"),
        ({"names": ["*"]}, "no wildcards"),
        ({"names": ["w" * 64]}, "1 to 63"),
        ({"names": ["w." * 123 + "w"]}, "too long"),
        ({"names": ["www.example.net."]}, "outside the zone"),
        ({"names": ["Probe"]}, "carries prices"),
        ({"names": ["a.echo"]}, "carries prices"),
        ({"names": ["ns1"]}, "name of its own"),
        ({"name_servers": ["a..b"]}, "name_servers"),
        ({"edge_addresses": [5]}, "IP address"),
        ({"edge_addresses": []}, "edge_addresses"),
        ({"edge_addresses": [EDGE, EDGE6]}, "same IP versions"),
        ({"listen": "127.0.0.1"}, "a host and a port"),
        ({"ttl_s": -1}, "ttl_s"),
        ({"ttl_s": 0.5}, "ttl_s"),
        ({"ttl_s": True}, "not true or false"),
        ({"ttl": 5}, "ttl_s"),
        (record("www", "A", EDGE), "out of names"),
        (record("a", "A", EDGE6), "IPv4 address"),
        (record("a", "A", "1.2.3"), "records"),
        (record("a", "MX", "mail"), "preference"),
        (record("a", "CAA", "issue ca.example"), "flags"),
        (record("a", "SRV", "0 0 1 a"), "type"),
        (record("@", "CNAME", "www"), "stand alone"),
        (record("ns1", "CNAME", "www"), "stand alone"),
        ({"records": record("a", "TXT", "text")["records"] * 25}, "at most 24"),
    ],
)
def test_impossible_settings_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        validate(DnsSettings, ZONE | changes, "node.toml")


@pytest.mark.parametrize("name", ["www", "WWW", " www ", "www.cdn.test", "www.CDN.test."])
def test_a_name_may_be_written_in_full_or_not(name):
    zone = Offline(zone="CDN.Test.", names=name, edge_addresses=EDGE)
    assert values(zone.ask("www.cdn.test")) == [EDGE]


def test_settings_survive_a_dump():
    settings = make_settings()
    assert DnsSettings(**settings.model_dump(mode="json")) == settings


def test_the_manual_is_true():
    page = (ROOT / "docs" / "dns.md").read_text()
    for word in (*DnsSettings.model_fields, *StaticRecord.model_fields, *DROP_REASONS):
        assert f"`{word}`" in page
    example = tomllib.loads(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])["dns"]
    assert values(Offline(**example).ask(f"www.{example['zone']}")) == example["edge_addresses"][:1]
