"""The cache over time and under concurrency: age, collapsed misses and the budget of bytes."""

import asyncio
import random

import pytest
from aiohttp import web

from tests.agent.proxy.rig import FRESH, hanging, reset, responding, sending, until

LARGE = random.Random(1).randbytes(1_000_000)
GET = b"GET / HTTP/1.1\r\nHost: www.cdn.test\r\n\r\n"
HOST = {"Host": "www.cdn.test"}


def gated(rig, handler):
    """Holds the origin's responses back until the event is set."""
    gate = asyncio.Event()

    async def wait_then_handle(request):
        await gate.wait()
        return await handler(request)

    rig.handler = wait_then_handle
    return gate


async def crowd(rig, handler, requests):
    """The answers to requests that have all arrived before the origin responds to any."""
    gate, before = gated(rig, handler), rig.hooks.arrivals
    asking = asyncio.gather(*(rig.ask("/", headers) for headers in requests))
    await until(lambda: rig.hooks.arrivals == before + len(requests))
    gate.set()
    return await asking


async def chunked(request):
    response = web.StreamResponse(headers=FRESH)
    await response.prepare(request)
    for start in range(0, len(LARGE), 50_000):
        await response.write(LARGE[start : start + 50_000])
    return response


async def test_a_response_ages_and_expires(rig):
    rig.handler = responding(headers={"Cache-Control": "max-age=100", "Age": "40"})
    await rig.ask()
    answer = await rig.ask()
    (age,) = answer.headers.getall("Age")
    assert 40 <= int(age) < 60
    assert answer.headers["Cache-Status"] == f"ams; hit; ttl={99 - int(age)}"
    rig.handler = responding(headers={"Cache-Control": "max-age=1"})
    await rig.ask("/brief")
    await rig.ask("/brief")
    await asyncio.sleep(1.05)
    assert int((await rig.ask()).headers["Age"]) > int(age)
    assert "fwd=stale" in (await rig.ask("/brief")).headers["Cache-Status"]


@pytest.mark.parametrize("handler", [responding(200, FRESH, LARGE), chunked])
async def test_concurrent_misses_are_one_fetch(rig, handler):
    answers = await crowd(rig, handler, [{}] * 20)
    assert all(answer.body == LARGE for answer in answers)
    assert len(rig.seen) == 1
    assert (rig.counters.cache["miss"], rig.counters.cache["collapsed"]) == (1, 19)


async def test_concurrent_revalidations_are_one_fetch(rig):
    rig.handler = responding(headers={**FRESH, "Age": "700", "ETag": '"a"'})
    await rig.ask()
    answers = await crowd(rig, responding(304), [{}] * 10)
    assert [answer.body for answer in answers] == [b"hello"] * 10
    assert len(rig.seen) == 2


async def test_a_304_for_another_tag_is_not_believed(rig):
    async def handler(request):
        status = 304 if "If-None-Match" in request.headers else 200
        return web.Response(status=status, headers={"ETag": '"b"'}, body=b"new")

    rig.handler = responding(headers={"ETag": '"a"'})
    await rig.ask()
    rig.handler = handler
    assert (await rig.ask()).body == b"new"


async def test_each_variant_is_fetched_once(rig):
    async def handler(request):
        return web.Response(text=request.headers["A"], headers={**FRESH, "Vary": "A"})

    answers = await crowd(rig, handler, [{"A": value} for value in "xyz" * 5])
    assert b"".join(answer.body for answer in answers) == b"xyz" * 5
    assert len(rig.seen) == 3


async def test_private_responses_are_not_shared_and_then_not_waited_for(rig):
    async def handler(request):
        return web.Response(text=request.headers["Cookie"], headers={"Cache-Control": "private"})

    users = [{"Cookie": user} for user in "abcde"]
    assert b"".join(answer.body for answer in await crowd(rig, handler, users)) == b"abcde"
    gate = gated(rig, handler)
    asking = asyncio.gather(*(rig.ask("/", user) for user in users))
    await until(lambda: len(rig.seen) == 10)
    gate.set()
    await asking


@pytest.mark.parametrize("handler", [responding(200, FRESH), chunked])
async def test_the_fetch_outlives_the_client_that_began_it(rig, handler):
    gate = gated(rig, handler)
    _, first = await rig.connect(GET)
    await until(lambda: rig.seen)
    second = asyncio.create_task(rig.ask("/", HOST))
    await until(lambda: rig.hooks.arrivals == 2)
    reset(first)
    await until(lambda: rig.counters.open_connections == 1)
    gate.set()
    assert "collapsed" in (await second).headers["Cache-Status"]
    assert len(rig.seen) == 1


async def test_a_client_that_does_not_read_holds_up_no_other(rig):
    rig.handler = responding(200, FRESH, LARGE * 7)
    await rig.connect(GET)
    await until(lambda: rig.seen)
    assert len((await rig.ask("/", HOST)).body) == 7 * len(LARGE)
    assert len(rig.seen) == 1


async def test_those_who_wait_share_a_timeout_and_a_stale_response(rig):
    rig.handler = responding(headers={"Cache-Control": "max-age=1, stale-if-error=600", "Age": "9"})
    await rig.ask()
    answers = await crowd(rig, responding(503), [{}] * 10)
    assert ({answer.body for answer in answers}, len(rig.seen)) == ({b"hello"}, 2)
    rig.reload(origin_timeout_s=0.2)
    answers = await crowd(rig, hanging, [HOST] * 10)
    assert {answer.status for answer in answers} == {504}


async def test_a_fetch_begun_before_a_change_is_not_stored(rig):
    gate = gated(rig, responding(200, FRESH, b"old"))
    reading = asyncio.create_task(rig.ask())
    await until(lambda: rig.seen)
    rig.handler = responding(200, FRESH, b"new")
    await rig.ask(method="PUT")
    gate.set()
    assert (await reading).body == b"old"
    assert (await rig.ask()).body == b"new"


async def test_half_a_body_is_not_stored(rig):
    rig.handler = sending(
        b"HTTP/1.1 200 OK\r\nCache-Control: max-age=600\r\nContent-Length: 9\r\n\r\nhalf"
    )
    await asyncio.gather(rig.ask(), return_exceptions=True)
    rig.handler = responding()
    assert (await rig.ask()).body == b"hello"
    assert rig.counters.cache_bytes == 0


async def test_the_least_recently_used_go_when_the_budget_is_spent(rig):
    rig.reload(cache_mb=1)
    rig.handler = responding(200, FRESH, LARGE[:300_000])
    for path in "abcad":
        await rig.ask(f"/{path}")
        assert rig.counters.cache_bytes <= 1_000_000
    kept = [await rig.ask(f"/{path}", {"Cache-Control": "only-if-cached"}) for path in "abcd"]
    assert [answer.status for answer in kept] == [200, 504, 200, 200]
    rig.reload(cache_mb=0)
    await until(lambda: rig.counters.cache_bytes == 0)
    assert "stored" not in (await rig.ask()).headers["Cache-Status"]


async def test_empty_responses_and_variants_are_bounded_too(rig):
    rig.reload(cache_mb=0.1)
    rig.handler = responding(200, {**FRESH, "Vary": "A"}, b"")
    for number in range(17):
        await rig.ask("/", {"A": str(number)})
    assert "hit" in (await rig.ask("/", {"A": "1"})).headers["Cache-Status"]
    assert "vary-miss" in (await rig.ask("/", {"A": "0"})).headers["Cache-Status"]
    for number in range(60):
        await rig.ask(f"/{number}")
    assert "miss" in (await rig.ask("/0")).headers["Cache-Status"]


@pytest.mark.parametrize("handler", [responding(200, FRESH, LARGE), chunked])
async def test_a_body_too_large_to_store_arrives_whole(rig, handler):
    rig.reload(max_object_mb=0.3)
    assert all(answer.body == LARGE for answer in await crowd(rig, handler, [{}] * 3))
    assert len(rig.seen) == 3
    await until(lambda: rig.counters.cache_bytes == 0)


async def test_an_evicted_body_counts_until_its_reader_is_done(rig):
    rig.handler = responding(200, FRESH, LARGE * 7)
    await rig.ask()
    async with rig.open("/", {"Range": "bytes=5-"}) as response:
        rig.reload(cache_mb=0)
        assert rig.counters.cache_bytes == 7 * len(LARGE)
        assert await response.read() == (LARGE * 7)[5:]
    await until(lambda: rig.counters.cache_bytes == 0)
