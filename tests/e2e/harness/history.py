"""Judges reads against the writes before them, as they happen, in memory that does not grow.

A write replaces every version whose own write had been answered when it was sent, and its client's earlier
ones. Once it is acknowledged, no read that is sent later, or that follows it in its pipeline, may return one
of those. A write that fails replaces nothing, and may or may not be seen. A miss is always right.
"""

import threading
from collections import Counter, defaultdict, deque
from dataclasses import dataclass, field


def value_of(key, version):
    """Names the key and the version throughout. One value in 16 spans several packets."""
    return b"%s %d\r\n" % (key, version) * (2000 if version % 16 == 0 else 1 + version % 5)


@dataclass
class Write:
    key: bytes
    version: int
    client: object
    replaces: set
    answered: bool = False


@dataclass
class Read:
    key: bytes
    allowed: set
    newest: int  # versions above this were written while the read was under way
    after: list  # the writes of this key that are ahead of it in its pipeline


@dataclass
class Key:
    newest: int = 0
    candidates: dict = field(default_factory=dict)  # the Write of each version that may still be seen
    recent: deque = field(default_factory=lambda: deque(maxlen=60))


class History:
    """Call `begin_` before a request is sent and `end_` once it is answered, from any thread."""

    def __init__(self):
        self.counts = Counter()
        self._keys = defaultdict(Key)
        self._lock = threading.RLock()
        self._events = deque(maxlen=20)

    def note(self, event):
        """Keeps an event, for the report of a wrong read."""
        self._events.append(event)

    def begin_write(self, client, key, verb):
        with self._lock:
            state = self._keys[key]
            state.newest += 1
            replaces = {version for version, write in state.candidates.items()
                        if write.answered or write.client == client}
            write = state.candidates[state.newest] = Write(key, state.newest, client, replaces)
            state.recent.append(f"client {client} sends {verb} as {write.version}")
            return write

    def end_write(self, write, outcome):
        """`outcome` is "done", "declined" (a condition did not hold) or "unknown"."""
        with self._lock:
            state = self._keys[write.key]
            write.answered = True
            if outcome != "done":
                write.replaces = set()
            for version in write.replaces | ({write.version} if outcome == "declined" else set()):
                state.candidates.pop(version, None)
            state.recent.append(f"{write.version} is {outcome}")
            self.counts[outcome] += 1

    def begin_read(self, client, key, touches=False):
        """`touches` says that it sets the expiry too, which one proxy orders with the key's writes."""
        with self._lock:
            state = self._keys[key]
            ahead = [write for write in state.candidates.values()
                     if write.client == client and not write.answered]
            return Read(key, set(state.candidates), state.newest, ahead)

    def end_read(self, read, value, flags):
        """`value` is None for a miss. An item's flags are its version."""
        with self._lock:
            self.counts["misses" if value is None else "hits"] += 1
            if value is None:
                return
            state = self._keys[read.key]
            if value != value_of(read.key, flags) or flags > state.newest:
                self._fail(read, f"bytes that no one stored there: flags {flags}, {value[:80]!r}")
            if flags <= read.newest:
                self._judge(read, flags)

    def _judge(self, read, version):
        allowed = read.allowed.difference(*(write.replaces for write in read.after))
        if version not in allowed:
            self._fail(read, f"the stale version {version}; allowed: {sorted(allowed)}")

    def _fail(self, read, what):
        lines = [f"a read of {read.key!r} returned {what}", "This key:", *self._keys[read.key].recent,
                 "The fleet:", *self._events]
        raise AssertionError("\n  ".join(lines))
