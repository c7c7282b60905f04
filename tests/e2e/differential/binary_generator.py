"""Seeded random binary requests, on keys that no other stream uses."""

import random

from harness.binary import APPENDS, COUNTERS, DELETES, GATS, GETS, STORES, Op

from .binary_cases import KEY_ENDINGS, PAST
from .binary_compare import Token, packet


class BinaryGenerator:
    def __init__(self, seed, may_flush=False):
        self.random = random.Random(seed)
        # Six bytes come before the ending, so that the longest keys have 250.
        self.keys = [self.random.randbytes(3).hex().encode() + ending for ending in [b""] * 9 + KEY_ENDINGS]
        self.keys += [self.random.randbytes(self.random.randrange(4, 251)) for _ in range(4)]
        # memcached pads a counter that gets shorter, or not, depending on what it is sending at the time.
        # So counters have keys of their own, and their values are read only as numbers.
        self.counters = [self.random.randbytes(3).hex().encode() + ending for ending in KEY_ENDINGS]
        self.makers = [self.retrieval] * 30 + [self.storage] * 30 + [self.other_write] * 15
        self.makers = (self.makers + [self.arithmetic] * 20 + [self.local] * 4) * 3 + [self.flush] * may_flush

    def pipeline(self):
        """Mostly short, since a token is of use only in a later pipeline."""
        return [self.random.choice(self.makers)() for _ in range(self.random.choice([1, 5, 20, 20, 100]))]

    def retrieval(self):
        if self.random.random() < 0.7:
            return packet(self.random.choice(GETS), self.key())
        return packet(self.random.choice([Op.TOUCH, *GATS]), self.key(), ttl=self.expiry())

    def storage(self):
        return packet(self.random.choice([Op.SET, Op.SETQ, *STORES]), self.key(), self.value(), self.token(),
                      flags=self.random.getrandbits(32), ttl=self.expiry())

    def other_write(self):
        opcode = self.random.choice([*APPENDS, *DELETES, Op.INCR, Op.DECRQ])
        return packet(opcode, self.key(), self.value() if opcode in APPENDS else b"", self.token())

    def arithmetic(self):
        key = self.random.choice(self.counters)
        opcode = self.random.choice([*COUNTERS * 2, Op.SET, Op.DELETE, Op.TOUCH])
        return packet(opcode, key, b"%d" % self.number() if opcode == Op.SET else b"", self.token(),
                      delta=self.number(), initial=self.random.choice([None, self.number()]),
                      ttl=self.expiry())

    def local(self):
        return packet(self.random.choice([Op.NOOP, Op.NOOP, Op.VERSION, Op.SASL_LIST_MECHS]))

    def flush(self):
        return packet(self.random.choice([Op.FLUSH, Op.FLUSHQ]), ttl=self.random.choice([None, 0]))

    def key(self):
        return self.random.choice(self.keys)

    def value(self):
        """Never a number."""
        size = self.random.choice([0, 1, 10, 10, 100, 100, 1000] * 4 + [20_000])
        return b"x" + self.random.randbytes(size - 1) if size else b""

    def number(self):
        """Far below 2^63: from there memcached looks for a minus sign in the memory after the value."""
        return self.random.choice([self.random.randrange(100)] * 2 + [self.random.getrandbits(50)])

    def token(self):
        return self.random.choice([Token.NONE] * 6 + [Token.LATEST] * 4 + [Token.PREVIOUS, Token.WRONG])

    def expiry(self):
        return self.random.choice([0, 0, 0, 500, 900, 900, PAST])
