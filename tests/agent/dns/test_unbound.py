"""A real resolver, with strict name minimization and random case, asks the server."""

import dns.rcode
import pytest

from tests.agent.dns import resolvers
from tests.agent.dns.support import DUAL_STACK, EDGE, EDGE6, values

pytestmark = pytest.mark.system

STRICT = """
    qname-minimisation: yes
    qname-minimisation-strict: yes
    use-caps-for-id: yes
    harden-below-nxdomain: yes
"""


@pytest.fixture
async def resolve(start, tmp_path):
    server = await start(**DUAL_STACK, name_servers=["ns1"])
    async with resolvers.running("Unbound", tmp_path, server.addresses[0], extra=STRICT) as unbound:
        yield lambda name, qtype="A": resolvers.resolve(unbound, f"{name}.cdn.test", qtype)


async def test_names_resolve(resolve, steering):
    assert values(await resolve("img.static")) == [EDGE]
    assert values(await resolve("img.static", "AAAA")) == [EDGE6]
    assert steering.demand == 1
    assert values(await resolve("alias")) == ["www.cdn.test.", EDGE]
    assert steering.demand == 2
    assert b"".join((await resolve("large", "TXT")).answer[0][0].strings) == b"l" * 2000
    assert (await resolve("nothing")).rcode() == dns.rcode.NXDOMAIN
    no_data = await resolve("www", "HTTPS")
    assert (no_data.rcode(), no_data.answer) == (dns.rcode.NOERROR, [])


async def test_echoes_and_tickets_pass(resolve, steering):
    labels = [f"token{n}".ljust(63, "x") for n in range(3)]
    for label in labels:
        assert (await resolve(f"{label}.echo")).rcode() == dns.rcode.NOERROR
    assert steering.echoes == labels
    for ticket in ("t=First", "t=Second"):
        steering.to_advertise = [ticket]
        assert values(await resolve("_fastcontrol", "TXT")) == [f'"{ticket}"']
    assert steering.demand == 0
