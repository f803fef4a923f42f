"""A stored response as the reply to one request: whole, a range of it, or 304."""

import re

from multidict import CIMultiDict

from agent.proxy.cache.entry import Entry
from agent.proxy.cache.store import Store
from agent.proxy.cache.streams import StoredStream
from agent.proxy.headers import combined, parse_date
from agent.proxy.messages import CHUNK_BYTES, Reply, Request, Stream, local_reply

_RANGE = re.compile(r"bytes=([0-9]{0,18})-([0-9]{0,18})", re.IGNORECASE)
_OPAQUE_TAG = re.compile(r'"[^"]*"')
_NOT_IN_304 = ("Content-Type", "Content-Encoding", "Content-Language")


def reply_from(
    entry: Entry, request: Request, store: Store, cache_status: str, now: float
) -> Reply:
    """A body that is still arriving is followed as it comes."""
    status, reason, headers = entry.status, entry.reason, CIMultiDict(entry.headers)
    headers["Age"] = str(int(now - entry.born))
    if status == 200 and _client_has(entry, request):
        for name in _NOT_IN_304:
            headers.popall(name, None)
        return Reply(304, None, headers, b"", cache_status)
    arrival = entry.body.arrival
    length = arrival.length if arrival else len(entry.body.data)
    if length is None:
        assert arrival
        return Reply(status, reason, headers, arrival.follow(None), cache_status)
    span = range(length)
    if "Range" in request.headers and (part := _asked_range(entry, request, span)) is not None:
        if not part:
            return local_reply(416, "range", fields={"Content-Range": f"bytes */{length}"})
        status, reason, span = 206, "Partial Content", part
        headers["Content-Range"] = f"bytes {span[0]}-{span[-1]}/{length}"
    if status != 204:
        headers["Content-Length"] = str(len(span))
    body: bytes | Stream
    if arrival:
        body = arrival.follow(span)
    elif len(span) > CHUNK_BYTES:
        body = StoredStream(store, entry.body, span)
    else:
        body = bytes(entry.body.data[span.start : span.stop])
    return Reply(status, reason, headers, body, cache_status)


def _client_has(entry: Entry, request: Request) -> bool:
    """RFC 9111, section 4.3.2."""
    if "If-None-Match" in request.headers:
        tags = combined(request.headers, "If-None-Match") or ""
        ours = entry.headers.get("ETag", "").removeprefix("W/")
        return tags == "*" or ours in _OPAQUE_TAG.findall(tags)
    if "If-Modified-Since" in request.headers:
        since = parse_date(request.headers["If-Modified-Since"])
        modified = parse_date(entry.headers.get("Last-Modified", entry.headers["Date"]))
        return since is not None and modified is not None and modified <= since
    return False


def _asked_range(entry: Entry, request: Request, whole: range) -> range | None:
    """The bytes asked for that exist, or None to send them all (RFC 9110, section 14.2)."""
    match = _RANGE.fullmatch(combined(request.headers, "Range") or "")
    if not match or not whole or entry.status != 200 or request.method != "GET":
        return None
    if "If-Range" in request.headers and not _is_unchanged(entry, request.headers["If-Range"]):
        return None
    first, last = match.groups()
    if first and last:
        return whole[int(first) : int(last) + 1] if int(first) <= int(last) else None
    if first:
        return whole[int(first) :]
    return whole[max(0, len(whole) - int(last)) :] if last else None


def _is_unchanged(entry: Entry, validator: str) -> bool:
    """Only a strong validator shows that two ranges belong together (RFC 9110, section 13.1.5)."""
    if validator.startswith('"'):
        return validator == entry.headers.get("ETag")
    return validator == entry.headers.get("Last-Modified") != entry.headers["Date"]
