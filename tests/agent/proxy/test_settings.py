import re
import tomllib
from pathlib import Path

import pytest

from agent.errors import InputError
from agent.inputs.files import validate
from agent.proxy.settings import ProxySettings

ROOT = Path(__file__).parents[3]
EXAMPLE = tomllib.loads((ROOT / "tests/cases/node.toml").read_text())["proxy"]
SITE = {"names": "a.test", "origin": "http://localhost"}
TLS = {"tls_listen": "127.0.0.1:8443"}


@pytest.mark.parametrize(
    ("changes", "remedy"),
    [
        ({"origin": "localhost:8080"}, "write a scheme"),
        ({"origin": "ftp://localhost"}, "write a scheme"),
        ({"origin": "http://"}, "write a scheme"),
        ({"origin": "http://localhost/app"}, "no path"),
        ({"origin": "http://localhost:99999"}, "write a scheme"),
        ({"origin": "http://user:secret@localhost"}, "write a scheme"),
        ({"origin_host": "http://a.test"}, "no scheme"),
        ({"listen": []}, "set listen"),
        (TLS, "needs a tls_certificate"),
        ({"tls_certificate": "edge.pem"}, "needs a tls_listen"),
        (TLS | {"tls_certificate": "missing.pem"}, "missing.pem.*No such file"),
        (TLS | {"tls_certificate": __file__}, "give a PEM chain"),
        ({"origin": None}, "set origin"),
        ({"sites": [{"names": "a.test"}]}, "origin"),
        ({"sites": [SITE | {"names": []}]}, "names"),
        ({"sites": [SITE | {"names": "a.test:80"}]}, "no port"),
        ({"sites": [SITE, SITE | {"names": "A.test."}]}, "two sites have the name a.test"),
        ({"sites": [SITE | {"tls_certificate": "missing.pem"}]}, "missing.pem.*No such file"),
        ({"origin_ca": __file__}, "starts with https"),
        ({"origin": "https://localhost", "origin_ca": __file__}, "give PEM certificates"),
    ],
)
def test_bad_settings_say_what_to_do(changes, remedy):
    with pytest.raises(InputError, match=remedy) as refusal:
        validate(ProxySettings, EXAMPLE | changes, "node.toml")
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize(
    ("written", "meant"),
    [(" HTTP://Localhost:81/ ", "http://localhost:81"), ("https://[::1]", "https://[::1]")],
)
def test_an_origin_may_be_written_loosely(written, meant):
    assert ProxySettings(**EXAMPLE | {"origin": written}).origin == meant


def test_the_manual_has_every_setting_with_its_default():
    page = (ROOT / "docs/proxy.md").read_text().partition("## Settings")[2].partition("\n## ")[0]
    documented = dict(re.findall(r"^\| `(\w+)` \| (.*?) \|", page, re.MULTILINE))
    assert set(documented) == set(ProxySettings.model_fields)
    for name, field in ProxySettings.model_fields.items():
        if isinstance(field.default, int | float):
            assert tomllib.loads(f"x = {documented[name].strip('`')}")["x"] == field.default
