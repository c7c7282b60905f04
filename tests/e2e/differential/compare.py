"""Sends one stream to two servers, and compares what comes back."""

import os
import re
from contextlib import suppress

from harness import Client, in_parallel
from harness.client import VALUE_SIZE

# What two servers cannot agree on: CAS tokens, times and the version. "Never expires" is not masked.
MASKS = [
    (re.compile(rb"\A(VALUE [^ ]+ \d+ \d+) \d+\r"), rb"\1 <cas>\r"),
    (re.compile(rb"\AVERSION 1\.6\.\d+.*\r"), rb"VERSION <1.6>\r"),
    (re.compile(rb" (exp=(?!-1 )|la=|cas=)-?\d+"), rb" \1<n>"),
    (re.compile(rb" (c(?!0)|t|l)\d+(?=[ \r])"), rb" \1<n>"),
]


def exchange(address, pieces):
    """Writes the pieces one by one on a new connection, half-closes, and returns all that was answered."""
    with Client(address) as client:
        def write():
            with suppress(OSError):  # a stream may make the server close
                for piece in pieces:
                    client.send(piece)
                    os.sched_yield()  # lets the server see the cut
                client.half_close()

        return in_parallel(write, client.read_to_end)[1]


def replies_in(stream):
    """Splits a server's output into masked lines, and values left as they are."""
    replies, start = [], 0
    while start < len(stream):
        end = stream.find(b"\n", start) + 1 or len(stream)
        line = stream[start:end]
        size = VALUE_SIZE.match(line)
        start = end + (int(size[1]) + 2 if size else 0)
        for pattern, mask in MASKS:
            line = pattern.sub(mask, line)
        replies.append(line + stream[end:start])
    return replies


def assert_same_replies(reference, subject, pieces):
    """Returns the replies, once they have proved the same."""
    expected = replies_in(exchange(reference, [b"".join(pieces)]))
    actual = replies_in(exchange(subject, pieces))
    if actual != expected:
        first = len(os.path.commonprefix([expected, actual]))
        window = slice(max(0, first - 2), first + 3)
        raise AssertionError(f"reply {first} differs, for the stream {b''.join(pieces)[:500]!r}\n"
                             f"memcached: {[reply[:300] for reply in expected[window]]}\n"
                             f"chashd:    {[reply[:300] for reply in actual[window]]}")
    return actual
