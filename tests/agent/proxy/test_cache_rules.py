"""The RFCs on caching, case by case. A case is a series of exchanges about one URL."""

import time
from dataclasses import dataclass, field
from email.utils import formatdate

import pytest
from multidict import CIMultiDict

from tests.agent.proxy.rig import responding, sending

BODY = b"0123456789"
OLD = "Mon, 01 Jan 2001 00:00:00 GMT"
OLDER = "Sat, 01 Jan 2000 00:00:00 GMT"
DOWN = "the origin hangs up"


@dataclass
class Step:
    """With no `origin`, it must not be asked. In `sees` and `has`, None means absent."""

    ask: dict = field(default_factory=dict)
    origin: object = None
    method: str = "GET"
    path: str = "/"
    status: int = 200
    body: bytes | None = None
    sees: dict = field(default_factory=dict)
    has: dict = field(default_factory=dict)
    says: str = ""


def fields(cc=None, **others):
    """Headers from keywords. A number for a date is seconds from now."""
    named = {"Cache-Control": cc} if cc else {}
    return named | {name.replace("_", "-"): value for name, value in others.items()}


def fetched(cc=None, status=200, ask=None, body=BODY, **others):
    return Step(ask or {}, (status, fields(cc, **others), body), status=status, body=body)


def hit(cc=None, **ask):
    return Step(fields(cc, **ask), body=BODY, says="; hit; ttl=")


def miss(cc=None, says="fwd=", **ask):
    return Step(fields(cc, **ask), (200, {}, b"new"), body=b"new", says=says)


def part(spec, body, content_range, **ask):
    has = {"Content-Range": f"bytes {content_range}/10"}
    return Step(fields(Range=spec, **ask), status=206 if body else 416, body=body, has=has)


def not_modified(**ask):
    return Step(fields(**ask), status=304, body=b"", has={"ETag": '"a"'}, says="hit")


def confirmed(ask=None, sees=None, has=None, **update):
    origin = (304, fields(**update), b"")
    return Step(ask or {}, origin, body=BODY, sees=sees or {}, has=has or {}, says="fwd-status=304")


def failing(origin, status, ask=None):
    origin = origin if origin == DOWN else (origin, {}, b"oops")
    return Step(ask or {}, origin, status=status, body=BODY if status == 200 else None)


def changed(method, status=200, path="/", **headers):
    return Step({}, (status, fields(**headers), b""), method, path, status, says="fwd=method")


def stale(cc="max-age=60", **others):
    return fetched(cc, Age="100", **others)


STORED = fetched("max-age=600", ETag='"a"', Last_Modified=OLD)
AUTHORIZED = {"Authorization": "Bearer x"}
GZIP = {"Accept-Encoding": "gzip"}

FRESHNESS = {
    "max-age": [fetched("max-age=600"), hit(), hit()],
    "max-age=0": [fetched("max-age=0"), miss()],
    "any case, quoted": [fetched('Public,MAX-AGE="600"'), hit()],
    "huge max-age": [fetched("max-age=" + "9" * 5000), hit()],
    "negative max-age": [fetched("max-age=-600"), miss()],
    "max-age that is no number": [fetched("max-age=soon", Expires=600), miss()],
    "directive within a string": [fetched('x="a, max-age=600", max-age=0'), miss()],
    "s-maxage lengthens": [fetched("max-age=0, s-maxage=600"), hit()],
    "s-maxage shortens": [fetched("max-age=600, s-maxage=0"), miss()],
    "Expires": [fetched(Expires=600), hit()],
    "Expires in the past": [fetched(Expires=-10), miss()],
    "Expires: 0": [fetched(Expires="0", Last_Modified=OLD), miss()],
    "max-age over Expires": [fetched("max-age=600", Expires=OLD), hit()],
    "Age counts": [stale(), miss(says="fwd=stale")],
    "Date counts": [fetched("max-age=60", Date=-100), miss()],
    "an invalid Date": [fetched("max-age=600", Date="today"), hit()],
    "heuristic": [fetched(Last_Modified=OLD), hit()],
    "heuristic of a tenth": [fetched(Last_Modified=-1000, Age="101"), miss()],
    "heuristic of a day at most": [fetched(Last_Modified=OLD, Age="86401"), miss()],
    "no heuristic for 302": [fetched(status=302, Last_Modified=OLD), miss()],
    "nothing said": [fetched(), miss(says="fwd=uri-miss")],
}
STORING = {
    "no-store": [fetched("max-age=600, no-store"), miss()],
    "private": [fetched("private, max-age=600"), miss()],
    "private with fields": [fetched('private="X-User", max-age=600'), miss()],
    "no-store asked": [fetched("max-age=600", ask=fields("no-store")), miss()],
    "a method override, as WSGI reads one": [
        fetched("max-age=600", ask={"X_HTTP_Method_Override": "HEAD"}),
        miss(),
    ],
    "Set-Cookie": [fetched("public, max-age=600", Set_Cookie="id=1"), miss()],
    "404": [fetched("max-age=600", 404), Step(status=404, body=BODY)],
    "301": [fetched("max-age=600", 301, Location="/b"), Step(status=301, has={"Location": "/b"})],
    "204": [fetched("max-age=600", 204, body=b""), Step(status=204, has={"Content-Length": None})],
    **{
        f"{status}, explicitly fresh": [fetched("max-age=600", status), Step(status=status)]
        for status in (201, 299, 400, 403, 422, 499, 503, 599)
    },
    **{
        f"{status} is about one request": [fetched("max-age=600", status), miss()]
        for status in (401, 412, 416, 428, 429, 431, 511)
    },
    "unknown, public": [fetched("public", 599, Last_Modified=OLD), Step(status=599)],
    "unknown, nothing said": [fetched(status=599, Last_Modified=OLD), miss()],
    "must-understand, known": [fetched("max-age=600, no-store, must-understand"), hit()],
    "must-understand, unknown": [fetched("max-age=600, must-understand", 299), miss()],
    "must-understand, private": [fetched("max-age=600, private, must-understand"), miss()],
    "an event stream": [fetched("max-age=600", Content_Type="text/event-stream"), miss()],
    "500": [fetched(status=500), miss()],
    "206": [fetched("max-age=600", 206, fields(Range="bytes=0-9")), miss()],
    "304": [fetched("max-age=600", 304, fields(If_None_Match='"a"'), b""), miss()],
    "another query": [STORED, Step(path="/?a", origin=(200, {}, b"new"), body=b"new")],
    "another host": [STORED, miss(Host="other.cdn.test"), hit()],
    "host in any case": [fetched("max-age=600", ask={"Host": "A.test"}), hit(Host="a.TEST")],
    "HEAD from GET": [STORED, Step(method="HEAD", body=b"", has={"Content-Length": "10"})],
    "no GET from HEAD": [Step({}, STORED.origin, "HEAD", body=b""), miss()],
    "no GET from POST": [Step({}, STORED.origin, "POST"), miss()],
    "authorized": [fetched("max-age=600", ask=AUTHORIZED), miss()],
    "authorized, public": [fetched("public, max-age=600", ask=AUTHORIZED), hit(**AUTHORIZED)],
    "authorized, s-maxage": [fetched("s-maxage=600", ask=AUTHORIZED), hit()],
    "authorized after anonymous": [STORED, miss(**AUTHORIZED), hit()],
}
VARY = {
    "the same": [fetched("max-age=600", ask=GZIP, Vary="accept-encoding"), hit(**GZIP)],
    "absent": [fetched("max-age=600", ask=GZIP, Vary="Accept-Encoding"), miss(says="vary-miss")],
    "empty is not absent": [fetched("max-age=600", Vary="A"), miss(A="")],
    "two fields": [
        fetched("max-age=600", ask=fields(A="1", B="1"), Vary="A, B"),
        miss(A="1", B="2"),
    ],
    "two variants": [
        fetched("max-age=600", ask={"A": "1"}, Vary="A"),
        fetched("max-age=600", ask={"A": "2"}, body=b"two", Vary="A"),
        hit(A="1"),
        Step({"A": "2"}, body=b"two"),
    ],
    "a field that WSGI takes for the one named": [
        fetched("max-age=600", ask={"Accept_Language": "fr"}, Vary="Accept-Language"),
        miss(),
    ],
    "star": [fetched("max-age=600", Vary="A, *"), miss()],
    "a field of ours": [fetched("max-age=600", Vary="X-Forwarded-Proto"), hit()],
    "a field that the origin never saw": [
        fetched("max-age=600", ask=fields(A="1", Connection="A"), Vary="A"),
        miss(A="1"),
    ],
}
SAME_VARIANT = {
    "Accept-Encoding": (
        "gzip, br",
        *("gzip,br", "br, gzip", "GZIP ,\tBr", "gzip;q=1.0, br; Q=1", "x-gzip,,br,br"),
    ),
    "Accept-Language": ("en-GB, de;q=0.5", "DE ; q=0.500,en-gb"),
    "Accept": ("text/html, */*;q=0.8", "*/*; q=0.8,Text/HTML"),
}
OTHER_VARIANT = [
    ("Accept-Encoding", "gzip, br", "gzip"),
    ("Accept-Encoding", "gzip, br", "gzip;q=0, br"),
    ("Accept-Language", "en, de;q=0.5", "de, en;q=0.5"),
    ("Accept", 'a/b;p="x, y"', 'a/b;p="x,y"'),
    ("Accept", "a/b;p=x", "a/b;p=X"),
    ("Cookie", "a=b", "a=B"),
    ("Unknown", "1, 2", "2, 1"),
]
VARY |= {
    f"spellings of {name}": [
        fetched("max-age=600", ask={name: first}, Vary=name),
        *(hit(**{name: other}) for other in others),
    ]
    for name, (first, *others) in SAME_VARIANT.items()
} | {
    f"{first} is not {other}": [
        fetched("max-age=600", ask={name: first}, Vary=name),
        miss(**{name: other}),
    ]
    for name, first, other in OTHER_VARIANT
}


def targeted(field, cc=None, **others):
    return fetched(cc, **{"CDN-Cache-Control": field}, **others)


TARGETED = {
    "max-age": [targeted("max-age=600"), Step(has={"CDN-Cache-Control": "max-age=600"})],
    "over no-store": [targeted("max-age=600", "no-store"), hit()],
    "over a longer life": [targeted("max-age=60", "max-age=600", Age="100"), miss()],
    "over a past Expires": [targeted("max-age=600", Expires=-10), hit()],
    "hides Expires": [targeted("other", "max-age=600", Expires=600), miss()],
    **{
        name: [targeted(name, "max-age=600", Last_Modified=OLD), miss()]
        for name in ("private", "no-store", "no-cache", 'private="a"', "max-age=-1")
    },
    "parameters and strangers": [targeted('a=(1 "b");c, max-age=600;d=?0'), hit()],
    "the last of two wins": [targeted("max-age=0, max-age=600"), hit()],
    "false is absent": [targeted("max-age=600, no-store=?0"), hit()],
    "a bad value spoils no other": [targeted('private, max-age="1"', "max-age=600"), miss()],
    **{
        f"{field!r} is ignored": [targeted(field, "max-age=600"), hit()]
        for field in (
            "",
            "no-store, &",
            "No-Store",
            "max-age = 0",
            'max-age="0"',
            "max-age=0.5",
            "é",
        )
    },
    "stale-if-error": [targeted("max-age=60, stale-if-error=600", Age="99"), failing(503, 200)],
}
DATES = {
    **{
        date: [fetched(Expires=date), hit()]
        for date in (
            "Fri, 31 Dec 2060 23:59:60 GMT",
            "FRI, 31 dec 2060 01:02:03 gmt",
            "Friday, 31-Dec-60 01:02:03 GMT",
            "Mon Dec  6 01:02:03 2060",
        )
    },
    **{
        date: [fetched(Expires=date, Last_Modified=OLD), miss()]
        for date in (
            "Fri, 31 Dec 2060 01:02:03 UTC",
            "Fri, 31 Dec 2060 01:02:03 +0000",
            "Fri 31 Dec 2060 01:02:03 GMT",
            "Fri, 31 Dec 60 01:02:03 GMT",
            "Fri,  31 Dec 2060 01:02:03 GMT",
            "Fri, 31-Dec-2060 01:02:03 GMT",
            "Fri, 31 Dec 2060 1:02:03 GMT",
            "Fri, 31 Dec 2060 24:02:03 GMT",
            "Tue, 31 Feb 2060 01:02:03 GMT",
            "Friday, 31-Dec-99 01:02:03 GMT",
            "2060-12-31T01:02:03Z",
        )
    },
    "two of Expires": [fetched(Expires=600, EXPIRES=600), miss()],
    "a condition with no date": [STORED, hit(If_Modified_Since=OLD.replace("GMT", "EST"))],
}
ASKING = {
    "no-cache": [STORED, miss("no-cache", says="fwd=request")],
    "Pragma": [STORED, miss(Pragma="no-cache")],
    "Cache-Control over Pragma": [STORED, hit("max-age=600", Pragma="no-cache")],
    "max-age": [stale("max-age=600"), hit("max-age=200"), miss("max-age=50")],
    "min-fresh": [STORED, hit("min-fresh=100"), miss("min-fresh=700")],
    "max-stale": [stale(), hit("max-stale"), hit("max-stale=100"), miss("max-stale=10")],
    "max-stale, must-revalidate": [stale("max-age=60, must-revalidate"), miss("max-stale")],
    "max-stale, never fresh": [fetched(ETag='"a"'), miss("max-stale")],
    "only-if-cached": [Step(fields("only-if-cached"), status=504), STORED, hit("only-if-cached")],
    "If-None-Match": [STORED, not_modified(If_None_Match='"b", W/"a"'), hit(If_None_Match='"b"')],
    "If-None-Match: *": [STORED, not_modified(If_None_Match="*")],
    "If-Modified-Since": [
        STORED,
        not_modified(If_Modified_Since=OLD),
        hit(If_Modified_Since=OLDER),
    ],
    "tags over dates": [STORED, hit(If_None_Match='"b"', If_Modified_Since=OLD)],
    "no 304 for a 404": [fetched("max-age=600", 404), Step(fields(If_None_Match="*"), status=404)],
    "If-Match": [STORED, miss(If_Match='"b"', says="fwd=bypass"), hit()],
}
REVALIDATION = {
    "by tag": [stale(ETag='"a"'), confirmed(sees={"If-None-Match": '"a"'}), hit()],
    "by date": [stale(Last_Modified=OLD), confirmed(sees={"If-Modified-Since": OLD}), hit()],
    "no-cache": [fetched("no-cache, max-age=600", ETag='"a"'), confirmed(), confirmed()],
    "updates fields": [
        stale(ETag='"a"', A="1", B="1"),
        confirmed(A="2", Content_Encoding="gzip"),
        Step(body=BODY, has={"A": "2", "B": "1", "Content-Encoding": None}),
    ],
    "replaced": [stale(ETag='"a"'), fetched("max-age=600", body=b"two"), Step(body=b"two")],
    "the client's own tag stays behind": [
        stale(Last_Modified=OLD),
        confirmed(ask={"If-None-Match": '"b"'}, sees={"If-None-Match": None}),
    ],
    "then 304": [
        stale(ETag='"a"'),
        Step({"If-None-Match": '"a"'}, (304, {}, b""), status=304, says="fwd=stale"),
    ],
    "turned private": [stale(ETag='"a"'), confirmed(cc="private, max-age=600"), miss()],
    "a cookie goes to one client": [
        stale(ETag='"a"'),
        confirmed(Set_Cookie="id=1", has={"Set-Cookie": "id=1"}),
        miss(),
    ],
    "gone": [stale(), fetched(status=404), miss("max-stale")],
}
ERRORS = {
    "503": [stale("max-age=60, stale-if-error=600"), failing(503, 200), failing(500, 200)],
    "no answer": [stale("max-age=60, stale-if-error=600"), failing(DOWN, 200)],
    "404 is no error": [stale("max-age=60, stale-if-error=600"), failing(404, 404)],
    "too stale": [stale("max-age=60, stale-if-error=10"), failing(503, 503), failing(DOWN, 502)],
    "not allowed": [stale(), failing(503, 503)],
    "unreachable": [stale(), failing(DOWN, 200), failing(DOWN, 200)],
    "unreachable for over a day": [fetched("max-age=60", Age="86500"), failing(DOWN, 502)],
    "unreachable, never fresh": [fetched(ETag='"a"'), failing(DOWN, 502)],
    "unreachable, the client insists": [stale(), failing(DOWN, 502, fields("no-cache"))],
    **{
        f"unreachable, {directive}": [
            stale(f"max-age=60, {directive}", ETag='"a"'),
            failing(DOWN, 504),
        ]
        for directive in ("must-revalidate", "proxy-revalidate", "no-cache", "s-maxage=60")
    },
    "allowed by the client": [stale(), failing(503, 200, fields("stale-if-error=600"))],
    "must-revalidate": [
        stale("max-age=60, must-revalidate, stale-if-error=600"),
        failing(DOWN, 504),
    ],
}
INVALIDATION = {
    **{method: [STORED, changed(method), miss()] for method in ("POST", "PUT", "PATCH", "DELETE")},
    "not by OPTIONS": [STORED, changed("OPTIONS"), hit()],
    "not by a failure": [STORED, changed("POST", 403), hit()],
    "not of another URL": [STORED, changed("POST", path="/b"), hit()],
    "Location": [STORED, changed("POST", 303, "/a/b", Location=".."), miss()],
    "Content-Location": [STORED, changed("PUT", path="/b", Content_Location="/"), miss()],
    "not on another host": [STORED, changed("POST", 303, "/b", Location="http://b.test/"), hit()],
    "an invalid Location": [STORED, changed("POST", 303, "/b", Location="http://[/"), hit()],
    "every variant": [
        fetched("max-age=600", ask={"A": "1"}, Vary="A"),
        changed("PUT"),
        miss(A="1"),
    ],
}
RANGES = {
    "middle": [STORED, part("bytes=2-4", b"234", "2-4")],
    "one byte": [STORED, part("bytes=0-0", b"0", "0-0")],
    "open end": [STORED, part("bytes=7-", b"789", "7-9")],
    "past the end": [STORED, part("bytes=8-99", b"89", "8-9")],
    "suffix": [STORED, part("bytes=-2", b"89", "8-9"), part("bytes=-99", BODY, "0-9")],
    "unsatisfiable": [STORED, part("bytes=10-", b"", "*"), part("bytes=-0", b"", "*")],
    "ignored": [
        STORED,
        *(hit(Range=r) for r in ("bytes=4-2", "bytes=-", "a=1-2", "bytes=0-1,4-5")),
    ],
    "If-Range, tag": [
        STORED,
        part("bytes=0-1", b"01", "0-1", If_Range='"a"'),
        hit(Range="bytes=0-1", If_Range='"b"'),
        hit(Range="bytes=0-1", If_Range='W/"a"'),
    ],
    "If-Range, date": [
        STORED,
        part("bytes=0-1", b"01", "0-1", If_Range=OLD),
        hit(Range="bytes=0-1", If_Range=OLDER),
    ],
    "a 206 of the whole": [
        fetched("max-age=600", 206, fields(Range="bytes=0-"), Content_Range="bytes 0-9/10"),
        part("bytes=7-", b"789", "7-9"),
        Step(body=BODY, has={"Content-Range": None}),
    ],
    "changed since": [
        stale(ETag='"a"'),
        Step({"Range": "bytes=1-2"}, STORED.origin, status=206, body=b"12", sees={"Range": None}),
        hit(),
    ],
    "after revalidation": [
        stale(ETag='"a"'),
        Step({"Range": "bytes=1-2"}, (304, {}, b""), status=206, body=b"12"),
    ],
}

TOPICS = {
    "freshness": FRESHNESS,
    "storing": STORING,
    "Vary": VARY,
    "CDN-Cache-Control": TARGETED,
    "dates": DATES,
    "asking": ASKING,
    "revalidation": REVALIDATION,
    "stale-if-error": ERRORS,
    "invalidation": INVALIDATION,
    "ranges": RANGES,
}
CASES = {f"{topic}: {name}": case for topic in TOPICS for name, case in TOPICS[topic].items()}


def handler_for(origin):
    if origin in (None, DOWN):
        return sending(b"")
    status, headers, body = origin
    dated = {
        name: formatdate(time.time() + value, usegmt=True) if isinstance(value, int) else value
        for name, value in headers.items()
    }
    return responding(status, CIMultiDict(dated), body)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
async def test_rule(rig, case):
    for step in case:
        rig.seen.clear()
        rig.handler = handler_for(step.origin)
        answer = await rig.ask(step.path, step.ask, step.method)
        assert bool(rig.seen) == (step.origin is not None), step
        assert answer.status == step.status, step
        assert step.body in (None, answer.body), step
        assert step.says in answer.headers["Cache-Status"], step
        assert {name: answer.headers.get(name) for name in step.has} == step.has, step
        assert {name: rig.seen[0].headers.get(name) for name in step.sees} == step.sees, step
