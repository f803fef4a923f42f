import dns.asyncquery
import dns.edns
import dns.message
import dns.rcode
import pytest

from agent.dns.cookies import Cookies, cookie_secrets
from tests.agent.dns.resolvers import running
from tests.agent.dns.support import Offline, make_settings

CLIENT, SOURCE, NOW = b"12345678", "198.51.100.1", 1.7e9


def cookie_of(reply):
    (option,) = reply.options
    return option.client + option.server


def carrying(cookie):
    return [dns.edns.GenericOption(dns.edns.COOKIE, cookie)]


def test_the_first_examples_of_rfc_9018():
    cookies = Cookies([bytes.fromhex("e5e973e5a6b2a43f48e7dc849e37bfcf")])
    first, proven = cookies.answer(bytes.fromhex("2464c4abcf10c957"), "198.51.100.100", 1559731985)
    assert (first.hex(), proven) == ("2464c4abcf10c957010000005cf79f111f8130c3eee29480", False)
    second, proven = cookies.answer(first, "198.51.100.100", 1559734385)
    assert (second.hex(), proven) == ("2464c4abcf10c957010000005cf7a871d4a564a1442aca77", True)


@pytest.mark.parametrize(
    ("keys", "source", "later_s", "proven", "renewed"),
    [
        ([b"a"], SOURCE, 1800, True, False),
        ([b"a"], SOURCE, -300, True, False),
        ([b"a"], SOURCE, 3600, True, True),
        ([b"b", b"a"], SOURCE, 0, True, True),
        ([b"a"], SOURCE, 3601, False, True),
        ([b"a"], SOURCE, -301, False, True),
        ([b"a"], "198.51.100.2", 0, False, True),
        ([b"b"], SOURCE, 0, False, True),
    ],
)
def test_another_node_checks_a_cookie(keys, source, later_s, proven, renewed):
    given, _ = Cookies(cookie_secrets([b"a"])).answer(CLIENT, SOURCE, NOW)
    returned, accepted = Cookies(cookie_secrets(keys)).answer(given, source, NOW + later_s)
    assert (accepted, returned != given) == (proven, renewed)


@pytest.mark.parametrize("size", [0, 7, 9, 15, 41])
def test_a_cookie_of_an_illegal_size_is_a_format_error(size):
    zone = Offline()
    zone.ask("www.cdn.test", use_edns=0)
    assert zone.ask("www.cdn.test", options=carrying(bytes(size))).rcode() == dns.rcode.FORMERR


def test_a_cookie_alone_can_be_asked_for_and_checked():
    zone = Offline(keys=[b"a"])

    def ask(cookie):
        query = dns.message.Message()
        query.use_edns(options=carrying(cookie))
        return dns.message.from_wire(zone.send(query.to_wire(), SOURCE, NOW))

    cookie = cookie_of(ask(CLIENT))
    assert (ask(CLIENT).rcode(), ask(cookie).rcode()) == (dns.rcode.NOERROR,) * 2
    zone.responder.reload(make_settings(), keys=[b"b"])
    assert ask(cookie).rcode() == dns.rcode.BADCOOKIE


@pytest.mark.system
@pytest.mark.asyncio(loop_factories=["uvloop"])
async def test_bind_with_the_same_secret_accepts_our_cookies_and_we_its(start, tmp_path):
    server = (await start(keys=[b"a"])).addresses[0]
    secret = f'cookie-secret "{cookie_secrets([b"a"])[0].hex()}";'
    async with running("BIND", tmp_path, server, extra=secret) as bind:

        async def ask(address, cookie):
            query = dns.message.Message()
            query.use_edns(options=carrying(cookie))
            return await dns.asyncquery.udp(query, address[0], 10, address[1])

        for issuer, checker in ((server, bind), (bind, server)):
            cookie = cookie_of(await ask(issuer, CLIENT))
            assert (await ask(checker, cookie)).rcode() == dns.rcode.NOERROR
        assert (
            await ask(server, cookie[:-1] + bytes([cookie[-1] ^ 1]))
        ).rcode() == dns.rcode.BADCOOKIE
