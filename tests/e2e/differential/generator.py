"""Seeded random requests: mostly sound, some broken, on keys that no other stream uses."""

import random
from base64 import b64encode

from .cases import SILENT

META_FLAGS = {
    b"mg": b"v v v q k s f t c h u O1 Oopaque T0 T900 N900 R9000".split(),
    b"ms": b"q k c O2 F9 T0 T900 T-1 I C0 C99999999 ME MA MP MR MS".split(),
    b"md": b"q k O3 I T900 C99999999".split(),
    b"ma": b"v v q k t c O4 N0 J7 D3 MD M+ T900 C99999999".split(),
}
JUNK = [b"", b"y", b"-1", b"0", b"noreply", b"q", b"!", b"\t", b"a\0b", b"\xff", b"9" * 25]


class Generator:
    def __init__(self, seed, may_flush=False, leases=True):
        """Without `leases`, no item becomes stale or a lease, or is asked whether it has been read."""
        self.random = random.Random(seed)
        self.unused_flags = [] if leases else [b"I", b"N900", b"R9000", b"h"]
        self.keys = [b"%s:%d" % (seed.encode(), i) for i in range(20)]
        self.keys += [self.keys[0] + ending for ending in (b"\x01\xff", b"\r", b"k" * 150)]
        # memcached pads a counter that gets shorter, or not, depending on what it is sending at the time.
        # So counters have keys of their own, and are read only by the commands that change them.
        self.counters = [b"%s:counter%d" % (seed.encode(), i) for i in range(6)]
        self.makers = [self.retrieval] * 8 + [self.storage] * 6 + [self.meta] * 10 + [self.simple] * 5
        self.makers += [self.arithmetic] * 4 + [self.local] + [self.flush] * may_flush

    def pieces(self, count):
        """Returns `count` requests as one stream, cut at random places."""
        stream = b"".join(self.request() for _ in range(count))
        cuts = sorted(self.random.sample(range(1, len(stream)), count // 2))
        return [stream[start:end] for start, end in zip([0, *cuts], [*cuts, len(stream)])]

    def request(self):
        words, value = self.random.choice(self.makers)()
        is_damaged = self.chance(0.06)
        if is_damaged and value is not None:
            value = SILENT
            words[2 if words[0] == b"ms" else 4] = b"%d" % len(value)
        if is_damaged:
            self.damage(words)
        if words[0] == b"ma" and b"N0" in words:
            words = [word for word in words if word != b"q"]  # a documented difference
        line = (b"  " if self.chance(0.03) else b" ").join(words) + (b"\n" if self.chance(0.05) else b"\r\n")
        if value is None:
            return line
        return line + value + (b"!!\r\n" if not is_damaged and self.chance(0.02) else b"\r\n")

    def damage(self, words):
        """Changes what follows the key, so that the request stays among this stream's keys."""
        if words[0] in (b"get", b"gets", b"gat", b"gats") or len(words) < 2:
            words[0] = words[0].upper()
        elif len(words) > 2 and self.chance(0.6):
            # A cas that lacks a word has its token taken for its length, which is a documented difference.
            junk = [word for word in JUNK if word or words[0] != b"cas"]
            words[self.random.randrange(2, len(words))] = self.random.choice(junk)
        else:
            words.append(self.random.choice(JUNK))

    def retrieval(self):
        verb = self.random.choice([[b"get"]] * 4 + [[b"gets"], [b"gat", b"900"], [b"gats", b"0"]])
        return verb + self.random.choices(self.keys, k=self.random.choice([1, 1, 1, 2, 5, 12])), None

    def storage(self):
        verb = self.random.choice(b"set set set set add replace append prepend cas".split())
        value = self.value()
        words = [verb, self.key(), b"%d" % self.random.getrandbits(32), self.expiry(), b"%d" % len(value)]
        return words + [b"99999999"] * (verb == b"cas") + self.noreply(), value

    def meta(self):
        verb = self.random.choice([b"mg", b"mg", b"ms", b"md", b"ma"])
        flags = self.random.sample(META_FLAGS[verb], self.random.randrange(5))
        flags = [flag for flag in flags if flag not in self.unused_flags]
        key = self.random.choice(self.counters) if verb == b"ma" else self.key()
        if self.chance(0.2):
            key, flags = b64encode(key + self.random.choice([b"", b" \0\n"])), flags + [b"b"]
        value = self.value() if verb == b"ms" else None
        return [verb, key, *([] if value is None else [b"%d" % len(value)]), *flags], value

    def simple(self):
        forms = [[b"delete"], [b"delete", b"0"], [b"incr", b"3"], [b"decr", b"2"], [b"touch", self.expiry()]]
        verb, *arguments = self.random.choice(forms)
        return [verb, self.key(), *arguments, *self.noreply()], None

    def arithmetic(self):
        key = self.random.choice(self.counters)
        if self.chance(0.2):
            return [b"set", key, b"0", self.expiry(), b"2"], b"%d" % self.random.randrange(10, 100)
        verb = self.random.choice([b"incr", b"decr"])
        return [verb, key, b"%d" % self.random.randrange(50), *self.noreply()], None

    def local(self):
        return self.random.choice([[b"mn"], [b"version"], [b"verbosity", b"0"], [b"bogus"], [b""]]), None

    def flush(self):
        return [b"flush_all", *self.random.choice([[], [b"0"]]), *self.noreply()], None

    def value(self):
        """Short lines only: after a bad request they are read as commands, and a long one ends a stream."""
        if self.chance(0.03):
            return (b"v" * 999 + b"\n") * self.random.randrange(1, 80)
        parts = [b"\r\n", b"END\r\n", b"\0", b" ", b"\xfe", b"text", b"EN\r\n", b"VALUE k 0 1\r\n"]
        value = b"".join(self.random.choices(parts, k=self.random.randrange(12)))
        return value and b"x" + value  # incr on nothing but white space makes memcached read past the value

    def key(self):
        return self.random.choice(self.keys)

    def expiry(self):
        return self.random.choice([b"0", b"0", b"0", b"900", b"900", b"-1"])

    def noreply(self):
        return [b"noreply"] * self.chance(0.2)

    def chance(self, probability):
        return self.random.random() < probability
