"""Binary requests for the differential test. A case is a list of pipelines, each answered before the next."""

import time
from base64 import b64encode
from itertools import product

from harness.binary import APPENDS, COUNTERS, DELETES, GATS, GETS, STORES, Op

from .binary_compare import Token, packet

MB = 1 << 20
MONTH = 30 * 24 * 3600  # the longest expiry that is not a date
PAST = MONTH + 1
LARGEST = 2**64 - 1
# Between two pipelines: here a pool with a warm-up gives every key a new owner.
RESIZE = object()
# Of keys that text can carry, that base64 can, and that neither can.
KEY_ENDINGS = [b"", b"\r", b"\x01\xff" + b"k" * 242, b" \0\r\n", b" " * 180, b" " * 181, b"\n" * 244]


def stores(keys, value=None, **fields):
    return [packet(Op.SET, key, key[::-1] if value is None else value, **fields) for key in keys]


def reads(keys):
    return [packet(Op.GETK, key) for key in keys]


def commands():
    """Every command that has a key, with each kind of token. No counter gets shorter: see the generator."""
    yield from (packet(opcode, token=token) for opcode in GETS for token in (Token.NONE, Token.WRONG))
    yield from (packet(opcode, ttl=ttl) for opcode in [Op.TOUCH, *GATS] for ttl in (0, 500, PAST))
    yield from (packet(opcode, token=Token.WRONG, ttl=500) for opcode in (Op.TOUCH, Op.GAT))
    yield from (packet(opcode, value=b"7", ttl=PAST) for opcode in STORES)
    for token in Token:
        yield from (packet(opcode, value=b"7", token=token, flags=3, ttl=500) for opcode in STORES)
        yield from (packet(opcode, value=b"7", token=token) for opcode in APPENDS)
        yield from (packet(opcode, token=token) for opcode in DELETES)
        yield from (packet(opcode, token=token, delta=5, initial=initial, ttl=500)
                    for opcode in COUNTERS for initial in (None, 17))


def commands_on_items(endings, values, read_first=False):
    """Each command gets an item of its own for each value, and None is a missing one."""
    items, requests = {}, []
    for number, (ending, value, command) in enumerate(product(endings, values, commands())):
        key = b"%06d%s" % (number, ending)
        items[key] = value
        requests.append(command._replace(key=key))
    setup = [packet(Op.SET, key, value, flags=42, ttl=900)
             for key, value in items.items() if value is not None]
    # The append works only if the command's reply had the item's token.
    return [setup * 2, RESIZE, *([reads(items)] if read_first else []), requests,
            [packet(Op.APPEND, key, b"!", Token.LATEST) for key in items], reads(items)]


def the_key_noreply():
    key = b"noreply"
    pipelines = [stores([key], b"50"), RESIZE, reads([key])]
    for command, before in product(commands(), [*stores([key], b"50", ttl=900), packet(Op.DELETE, key)]):
        if command.token != Token.PREVIOUS:
            pipelines[-1].append(before)
            pipelines.append([command._replace(key=key), *reads([key])])
    return pipelines


def life_of(keys):
    keys = list(dict.fromkeys(keys))
    return [stores(keys), RESIZE, reads(keys), [packet(Op.PREPENDQ, key, b"<", Token.LATEST) for key in keys],
            [packet(Op.GATKQ, key, ttl=500) for key in keys],
            [packet(Op.DELETE, key) for key in keys[::2]], [packet(Op.INCRQ, key, initial=3) for key in keys],
            reads(keys)]


def keys_with_every_byte():
    return life_of(form.replace(b"?", bytes([byte])) for form in (b"?", b"?key", b"k?y", b"key?")
                   for byte in range(256))


def keys_of_every_length():
    """Long keys that differ only at one end stay apart, as does a key from its base64."""
    keys = [filler * length for filler in (b"k", b" ") for length in range(1, 251)]
    keys += [form % end for form in (b"a b" * 83 + b"%c", b"%c" + b"a\0b" * 83) for end in b"xy \n\0"]
    return life_of([*keys, b"a b", b64encode(b"a b"), b"a b noreply", b"a\r\nflush_all\r\n", b"END", b"q"])


def counters():
    values = [b"0", b"9", b"007", b" 12", b"12 ", b"12 x", b"12x", b"+4", b"-4", b"-0", b"1.5", b"", b"x",
              b"12\r\n", b"1\0", b"%d" % 2**63, b"%d" % LARGEST, b"%d" % (LARGEST + 1), b"9" * 30]
    deltas = [0, 1, 10, 2**32, 2**63 - 1, 2**63, LARGEST]
    setup, changes = [], []
    for opcode, delta in product([Op.INCR, Op.DECR], deltas):
        for value in values:
            key = b"stored%d" % len(changes)
            setup += stores([key], value, flags=5, ttl=900)
            changes.append(packet(opcode, key, delta=delta, initial=[None, 1][len(changes) % 2]))
        for initial in (None, 0, 1, 2**63, LARGEST):
            changes.append(packet(opcode, b"new%d" % len(changes), delta=delta, initial=initial))
    created = [change.key for change in changes if change.key.startswith(b"new")]
    return [setup, RESIZE, changes, reads(created),
            [change._replace(token=Token.LATEST) for change in changes],
            [packet(Op.TOUCH, change.key, ttl=500) for change in changes[::3]]]


def flags_and_expiries():
    ttls = [0, 500, MONTH, PAST, int(time.time()) - 500, int(time.time()) + 2 * MONTH, 2**31 - 1, 2**31,
            2**32 - 2, 2**32 - 1]
    requests = [packet(opcode, value=b"v", token=token, ttl=ttl) for ttl in ttls
                for opcode, token in product([Op.SET, Op.ADD, Op.REPLACE], [Token.NONE, Token.LATEST])]
    requests += [packet(opcode, ttl=ttl) for opcode in (Op.TOUCH, Op.GAT) for ttl in ttls]
    requests += [packet(opcode, initial=4, ttl=ttl) for opcode in (Op.INCR, Op.DECR) for ttl in ttls]
    requests += [packet(Op.SET, flags=flags) for flags in (0, 1, 2**16, 2**31, 2**32 - 1)]
    requests += [packet(Op.SET, value=b"v", data_type=1, vbucket=0xfffe)]
    requests = [request._replace(key=b"%d%s" % (number, ending)) for number, request in enumerate(requests)
                for ending in (b"old", b"new", b" old", b" new")]
    keys = [request.key for request in requests]
    old = [key for key in keys if key.endswith(b"old")]
    return [stores(old, b"50", flags=2**32 - 1, ttl=900), RESIZE, reads(old[::2]), requests, reads(keys)]


def values():
    contents = [b"", b"\r\n", b"END\r\n", b"\r", bytes(range(256)), b"\x80\x0a" + bytes(22)]
    contents += [(bytes(range(251)) * 4200)[:size] for size in (16383, 16384, 16385, 600_000, MB - 1000)]
    keys = [b"%d%s" % (number, b" " * (number % 2)) for number in range(len(contents))]
    return [[packet(Op.SET, key, value) for key, value in zip(keys, contents)], RESIZE,
            [packet(opcode, key) for key in keys for opcode in (Op.GETQ, Op.TOUCH)],
            [packet(opcode, key, value) for key in keys
             for opcode, value in zip(APPENDS, [b"", b">", b"", b"<"])],
            [packet(Op.GATK, key) for key in keys]]


def too_large(ending=b""):
    """Only a set takes the old item with it."""
    value = b"v" * (MB + 1)
    requests = [packet(opcode, b"", value, token) for opcode in STORES + APPENDS
                for token in ([Token.NONE] if opcode.name.endswith("Q") else [Token.NONE, Token.WRONG])]
    requests = [request._replace(key=b"%d%s" % (number, ending)) for number, request in enumerate(requests)]
    keys = [request.key for request in requests]
    absent = [packet(opcode, b"absent" + ending, value) for opcode in (Op.SET, Op.ADD, Op.REPLACE, Op.APPEND)]
    return [stores(keys, flags=9, ttl=900), RESIZE, requests + absent + reads([*keys, absent[0].key])]


def grown_too_large():
    keys, half = [b"a", b"b", b"c d", b"e f"], b"v" * 600_000
    return [stores(keys, half), RESIZE, [packet(opcode, key, half) for opcode, key in zip(APPENDS, keys)],
            reads(keys)]


def commands_without_keys():
    keys = [b"key%d" % number for number in range(12)]
    local = [packet(Op.NOOP, token=Token.WRONG), packet(Op.VERSION), packet(Op.STAT),
             packet(Op.STAT, b"settings"), packet(Op.STAT, b"bogus"), packet(Op.SASL_LIST_MECHS),
             packet(Op.SASL_AUTH, b"PLAIN", b"\0a\0b"), packet(Op.SASL_STEP, b"PLAIN", b"more")]
    flushes = [step for opcode, ttl in product([Op.FLUSH, Op.FLUSHQ], [None, 0, 900])
               for step in (packet(opcode, ttl=ttl), *reads(keys), *stores(keys))]
    return [stores(keys), RESIZE, [step for each, read in zip(local, reads(keys)) for step in (each, read)],
            flushes]


def a_deep_pipeline():
    keys = [b"key%d" % number for number in range(50)]
    counts = [b"count%d" % number for number in range(7)]
    mixed = [step for number in range(1500) for step in (
        packet(Op.INCRQ if number % 3 else Op.INCR, counts[number % 7], initial=0),
        packet(Op.GETKQ, keys[number % 50]), packet(Op.GETQ, b"absent"))]
    return [stores(keys), RESIZE, mixed, [packet(Op.GETKQ, b"absent%d" % number) for number in range(3000)]]


CASES = {
    "every command": lambda: commands_on_items([b""], [None, b"50", b"text", b""]),
    "every command on odd keys": lambda: commands_on_items(KEY_ENDINGS[1:], [None, b"50"]),
    "every command after a read": lambda: commands_on_items([b"", b" "], [b"50"], read_first=True),
    "too large for odd keys": lambda: too_large(b" "),
    **{case.__name__.replace("_", " "): case for case in (
        the_key_noreply, keys_with_every_byte, keys_of_every_length, counters, flags_and_expiries, values,
        too_large, grown_too_large, commands_without_keys, a_deep_pipeline)},
}
