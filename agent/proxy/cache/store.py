"""The stored responses, within a budget of bytes. The least recently used URL goes first."""

from collections import OrderedDict
from collections.abc import Callable, Sequence
from itertools import chain

from agent.proxy.cache.entry import Body, Entry
from agent.proxy.counters import ProxyCounters

Key = tuple[str, str, str]
"""Scheme, host and target, exactly as the origin is told them."""

MAX_VARIANTS = 16
_EPOCHS = 4096
_ENTRY_BYTES = 1200
_FIELD_BYTES = 250


class Store:
    def __init__(self, counters: ProxyCounters) -> None:
        self._counters = counters
        self._entries: OrderedDict[Key, list[Entry]] = OrderedDict()
        self._epochs = [0] * _EPOCHS
        self._budget_bytes = 0
        self.max_object_bytes = 0

    def resize(self, budget_bytes: int, max_object_bytes: int) -> None:
        self._budget_bytes = budget_bytes
        self.max_object_bytes = min(max_object_bytes, budget_bytes // 2)
        self._make_room(0)

    def variants(self, key: Key) -> Sequence[Entry]:
        """The responses for a URL, newest first."""
        entries = self._entries.get(key)
        if entries is None:
            return ()
        self._entries.move_to_end(key)
        return entries

    def epoch(self, key: Key) -> int:
        """Changes when a URL is invalidated, so that a fetch begun before is not stored after.

        URLs share a fixed number of counters. A clash costs one response its place, no more.
        """
        return self._epochs[hash(key) % _EPOCHS]

    def put(self, key: Key, entry: Entry, epoch: int) -> None:
        if epoch != self.epoch(key):
            return
        self.hold(entry.body)
        self._counters.cache_bytes += _overhead_bytes(key, entry)
        entries = self._entries.setdefault(key, [])
        entries.insert(0, entry)
        replaced = [old for old in entries[1:] if old.selection == entry.selection]
        for old in replaced or entries[MAX_VARIANTS:]:
            self.remove(key, old)
        self._entries.move_to_end(key)
        self._make_room(0)

    def remove(self, key: Key, entry: Entry) -> None:
        entries = self._entries.get(key, [])
        if entry in entries:
            entries.remove(entry)
            self.release(entry.body)
            self._counters.cache_bytes -= _overhead_bytes(key, entry)
            if not entries:
                del self._entries[key]

    def invalidate(self, key: Key) -> int:
        """Returns how many responses went."""
        self._epochs[hash(key) % _EPOCHS] += 1
        return self._evict(key)

    def invalidate_where(self, matches: Callable[[str, str], bool]) -> int:
        """By host and target. No fetch that is under way is stored, whatever its URL."""
        self._epochs = [epoch + 1 for epoch in self._epochs]
        return sum(map(self._evict, [key for key in self._entries if matches(*key[1:])]))

    def hold(self, body: Body) -> None:
        if body.holders == 0:
            self._counters.cache_bytes += len(body.data)
        body.holders += 1

    def release(self, body: Body) -> None:
        body.holders -= 1
        if body.holders == 0:
            self._counters.cache_bytes -= len(body.data)

    def extend(self, body: Body, chunk: bytes) -> bool:
        """Add to a body that is held, unless it or the cache would grow too large."""
        if len(body.data) + len(chunk) > self.max_object_bytes or not self._make_room(len(chunk)):
            return False
        body.data += chunk
        self._counters.cache_bytes += len(chunk)
        return True

    def _make_room(self, size_bytes: int) -> bool:
        while self._counters.cache_bytes + size_bytes > self._budget_bytes:
            if not self._entries:
                return False
            self._evict(next(iter(self._entries)))
        return True

    def _evict(self, key: Key) -> int:
        entries = list(self._entries.get(key, ()))
        for entry in entries:
            self.remove(key, entry)
        return len(entries)


def _overhead_bytes(key: Key, entry: Entry) -> int:
    """What Python spends beside the body, so that many small responses keep the budget too."""
    fields = len(entry.headers) + len(entry.selection) + len(entry.directives.names)
    selected = sum(len(value or "") for _, value in entry.selection)
    text = sum(map(len, key)) + 3 * sum(map(len, chain(*entry.headers.items()))) + selected
    return _ENTRY_BYTES + _FIELD_BYTES * fields + text
