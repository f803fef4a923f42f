"""A real resolver, with strict name minimization and random case, asks the server."""

import asyncio
import os
import shutil
import socket
import subprocess

import dns.asyncquery
import dns.message
import dns.rcode
import pytest

from tests.agent.dns.support import DUAL_STACK, EDGE, EDGE6, values

UNBOUND = shutil.which("unbound", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = [pytest.mark.system, pytest.mark.skipif(not UNBOUND, reason="Unbound is missing")]

# Every name outside the stub zone is refused, and queries can leave by loopback alone.
CONFIG = """
server:
    interface: 127.0.0.1@{port}
    outgoing-interface: 127.0.0.1
    do-ip6: no
    do-not-query-localhost: no
    username: ""
    chroot: ""
    pidfile: ""
    directory: "{directory}"
    use-syslog: no
    module-config: "iterator"
    qname-minimisation: yes
    qname-minimisation-strict: yes
    use-caps-for-id: yes
    harden-below-nxdomain: yes
    local-zone: "." refuse
    local-zone: "cdn.test." transparent
stub-zone:
    name: "cdn.test"
    stub-addr: 127.0.0.1@{server_port}
"""


@pytest.fixture
async def resolve(start, tmp_path):
    server = await start(**DUAL_STACK, name_servers=["ns1"])
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config = tmp_path / "unbound.conf"
    config.write_text(
        CONFIG.format(port=port, directory=tmp_path, server_port=server.addresses[0].port)
    )

    async def ask(name, qtype="A"):
        query = dns.message.make_query(f"{name}.cdn.test", qtype)
        for _ in range(200):
            try:
                return await dns.asyncquery.tcp(query, "127.0.0.1", 10, port)
            except ConnectionRefusedError:
                await asyncio.sleep(0.05)
        pytest.fail("Unbound did not start")

    with subprocess.Popen([UNBOUND, "-d", "-c", config]) as unbound:
        yield ask
        unbound.terminate()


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
