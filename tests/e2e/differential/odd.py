"""Seeded odd and borderline requests, of every verb and flag."""

import random
from base64 import b64encode

from .cases import EVERY_FLAG, LONG_KEY, NUMBERS, ODD_BASE64, ODD_FLAGS, ODD_KEYS, STORAGE_VERBS

CANARY = b"canary"
ARGUMENTS = {b"get": 0, b"gets": 0, b"bget": 0, b"delete": 0, b"incr": 1, b"decr": 1, b"touch": 1}
KEYLESS = [b"mn", b"version", b"verbosity", b"flush_all", b"stats", b"shutdown", b"watch", b""]
KEYS = [*ODD_KEYS, b"noreply", b"noreply", b"k\r", b"k", b"k", b"k", b"k"]
LENGTH_SPELLINGS = [b"%d"] * 4 + [b"+%d", b"00%d", b"%d\t", b"\t%d", b"%d\tx", b"0" * 30 + b"%d"]


class OddRequests:
    """No value must ever run. One whose length can be read raises CANARY; any other is a flush_all."""

    def __init__(self, seed):
        self.random = random.Random(seed)

    def stream(self, count):
        """Only the last request may have a length that cannot be read, since what follows it is unknown."""
        last = self.storage(self.pick(NUMBERS), b"flush_all")
        return b"".join(self.pick(self.makers())() for _ in range(count)) + last

    def makers(self):
        return [self.simple, self.retrieval, self.keyless, self.meta, self.meta, self.meta,
                self.readable_storage, self.readable_storage, self.readable_storage]

    def simple(self):
        verb = self.pick(list(ARGUMENTS))
        return self.line([verb, self.key(), *(self.number() for _ in range(ARGUMENTS[verb])), *self.extras()])

    def retrieval(self):
        start = self.pick([[b"get"], [b"gets"], [b"gat", self.number()], [b"gats", self.number()]])
        return self.line(start + [self.key() for _ in range(self.random.randrange(4))])

    def keyless(self):
        return self.line([self.pick(KEYLESS), *self.extras()])

    def meta(self):
        key, flags = self.meta_key_and_flags()
        return self.line([self.pick([b"mg", b"mg", b"md", b"ma", b"me"]), key, *flags])

    def readable_storage(self):
        value = b"incr %s 1" % CANARY
        return self.storage(self.pick(LENGTH_SPELLINGS) % len(value), value)

    def storage(self, length, value):
        verb = self.pick([*STORAGE_VERBS, b"cas", b"cas", b"ms", b"ms", b"ms", b"ms"])
        if verb == b"ms":
            key, flags = self.meta_key_and_flags()
            words = [verb, key, length, *flags]
        else:
            token = [self.number()] * (verb == b"cas" and self.chance(0.8))
            words = [verb, self.key(), self.number(), self.number(), length, *token, *self.extras()]
        return self.line(words) + value + b"\r\n"

    def meta_key_and_flags(self):
        flags = [self.flag() for _ in range(self.pick([0, 1, 2, 2, 3, 3, 4, 6, 25]))]
        if self.chance(0.8):
            return self.key(), flags
        return self.pick([b64encode(b"a b\r\n"), b64encode(b"noreply"), *ODD_BASE64]), [b"b", *flags]

    def flag(self):
        if self.chance(0.1):
            return self.pick([flag for flag in EVERY_FLAG + ODD_FLAGS if len(flag) < 100])
        if self.chance(0.5):
            return bytes([self.pick(b"CDEFJNRT")]) + self.number()
        return self.pick(b"v v c f h k l q s t u x I L P Lpath O O1 O\r MA ME MP MR MS MI MD vv".split(b" "))

    def key(self):
        return LONG_KEY if self.chance(0.03) else self.pick(KEYS)

    def number(self):
        return self.pick(NUMBERS if self.chance(0.4) else [b"0", b"1", b"2", b"900", b"-1", b"2592000000"])

    def extras(self):
        return self.pick([[]] * 5 + [[b"noreply"], [b"0"], [b"0", b"noreply"], [b"noreply", b"x"], [b"x"]])

    def line(self, words):
        start = self.pick([b""] * 9 + [b" "])
        end = self.pick([b"\r\n"] * 8 + [b"\n", b" \r\n", b"\0 noreply\r\n"])
        return start + self.pick([b" "] * 9 + [b"  "]).join(words) + end

    def pick(self, choices):
        return self.random.choice(choices)

    def chance(self, probability):
        return self.random.random() < probability
