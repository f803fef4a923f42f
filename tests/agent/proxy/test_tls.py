"""TLS toward clients and toward the origin."""

import asyncio
import ssl

import aiohttp
import pytest
import trustme

from tests.agent.proxy.rig import FRESH, responding, until


def trusting(authority):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.configure_trust(context)
    return context


def issue(path):
    """Writes a key and a certificate from a new authority, and returns a context that trusts it."""
    authority = trustme.CA()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(path)
    return trusting(authority)


@pytest.fixture
async def secure(rig, tmp_path):
    path = tmp_path / "edge.pem"
    rig.trust = issue(path)
    await rig.start(tls_listen="127.0.0.1:0", tls_certificate=path)
    rig.url = f"https://{rig.proxy.addresses[1]}"
    return rig


async def test_https_is_served_and_stored_apart_from_http(secure):
    secure.handler = responding(200, FRESH, bytes(1_000_000))
    for _ in range(2):
        async with secure.session.get(secure.url, ssl=secure.trust, headers={"Host": "a"}) as reply:
            assert len(await reply.read()) == 1_000_000
        await secure.ask("/", {"Host": "a"})
    assert [seen.forwarded[0]["proto"] for seen in secure.seen] == ["https", "http"]


async def test_a_probe_stays_on_https(secure):
    url = f"{secure.url}/.fastcontrol/probe"
    reply = await secure.session.get(url, ssl=secure.trust, allow_redirects=False)
    assert reply.headers["Location"] == f"https://token.echo.cdn.test:{reply.url.port}/"


async def test_a_reload_takes_up_a_new_certificate_and_keeps_connections(secure):
    reader, writer = await secure.connect(address=secure.proxy.addresses[1], ssl=secure.trust)
    renewed = issue(secure.settings["tls_certificate"])
    with pytest.raises(aiohttp.ClientConnectorCertificateError):
        await secure.session.get(secure.url, ssl=renewed)
    secure.reload()
    assert (await secure.session.get(secure.url, ssl=renewed)).status == 200
    writer.write(b"GET / HTTP/1.0\r\n\r\n")
    assert (await reader.read()).endswith(b"hello")


async def test_unfinished_handshakes_count_make_room_and_time_out(secure):
    secure.reload(max_connections=5)
    for opening in [b"GET / HTTP/1.0\r\n\r\n", *[b"", b"\x16\x03\x01"] * 10]:
        await secure.connect(opening, secure.proxy.addresses[1])
    await until(lambda: secure.counters.dropped_connections["evicted"] >= 15)
    assert (await secure.session.get(secure.url, ssl=secure.trust)).status == 200
    secure.reload(client_timeout_s=0.1)
    await until(lambda: secure.counters.open_connections == 0)


async def test_stop_does_not_wait_for_a_silent_client(secure):
    secure.reload(drain_s=60)
    await secure.connect(address=secure.proxy.addresses[1])
    _, writer = await secure.connect(address=secure.proxy.addresses[1], ssl=secure.trust)
    writer.transport.pause_reading()
    await asyncio.wait_for(secure.proxy.stop(), 15)
    assert secure.counters.open_connections == 0


@pytest.mark.parametrize(
    ("name", "trusted", "status"),
    [("localhost", True, 200), ("localhost", False, 502), ("www.cdn.test", True, 502)],
)
async def test_the_origin_must_prove_its_own_name(rig, tmp_path, name, trusted, status):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    origin = await rig.start_origin(context)
    rig.reload(origin=origin, origin_ca=tmp_path / "ca.pem" if trusted else None)
    assert (await rig.ask("/", {"Host": "www.cdn.test"})).status == status
