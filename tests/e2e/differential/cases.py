"""Named lists of requests. The requests of a list run in order, on one cache that starts empty."""

from base64 import b64encode

LONGEST_KEY = b"k" * 250
LONG_KEY = b"k" * 251
MANY_KEYS = [b"key%d" % i for i in range(60)]
TOO_LARGE = b"x" * (1024 * 1024 + 1)  # for memcached's default item size
STORAGE_VERBS = [b"set", b"add", b"replace", b"append", b"prepend"]
VALUES = [b"", b"\r\n", b"\n", b"\0", b"END\r\n", b"\r\nEND\r\nVALUE k 0 1\r\nx", bytes(range(256)),
          *(b"v" * size for size in (4095, 16384, 70000, 1000000))]
ODD_KEYS = [b"a", LONGEST_KEY, b"\x01\x7f", b"a\tb", b"a\rb", "ключ".encode(), b"\xff\x80", b"noreply",
            b"END", b"VALUE", b"q", b"0", b"{tag}a", b"%s%n", b"HTTP/1.1"]
# chashd skips the value of a refused line, where memcached 1.6.18 runs it. This one has no effect either way.
SILENT = b"verbosity 0 noreply"
NUMBERS = [
    b"0", b"7", b"007", b"+7", b"-0", b"-1", b"--1", b"+", b"-", b"x", b"7x", b"0x10", b"1.5", b"1e3",
    b"\xb2", b"7\t", b"\t7", b"7\tx", b"7\t-", b"\v\f7", b"\t", b"0" * 40 + b"7", b"2147483647",
    b"2147483648", b"-2147483648", b"-2147483649", b"4294967295", b"4294967296", b"4294967303",
    b"9223372036854775807", b"9223372036854775808", b"-9223372036854775808", b"-9223372036854775809",
    b"18446744073709551615", b"-18446744073709551615", b"18446744073709551616", b"9" * 40,
]
# As an expiry these read as a few seconds, which could run out on one server before the other.
EXPIRIES = [number.replace(b"7", b"777") if len(number.lstrip(b"0")) < 5 else number
            for number in NUMBERS if number != b"4294967303"]
# memcached 1.6.18 lets these wrap wherever they stand. test_canonical.py has them where chashd does not.
PAST_INT32 = [b"2147483648", b"-2147483649", b"4294967295", b"4294967296", b"4294967303",
              b"9223372036854775807", b"-9223372036854775808"]
PAST_UINT64 = [b"-9223372036854775809", b"-18446744073709551615"]
PAST_UINT32 = [b"4294967296", b"4294967303", b"9223372036854775807", b"9223372036854775808",
               b"18446744073709551615", *PAST_UINT64]
BINARY_KEYS = [b"plain", b"a b", b"\r\n", b"\0", b"a\0b", b"\xff\xfe", b"ab", bytes(range(186)),
               b"x\r\nEN\r\n", b"a b W"]
ODD_BASE64 = [b"YQ", b"YQ=", b"YQ==", b"YR==", b"YQ==YQ==", b"Y===", b"====", b"=YQ=", b"YQ=a", b"Y!Q==",
              b"!!!!", b"YWJj====", b"YW-_", b"YWJj\t", b"QUJD" * 62, b"QUJD" * 63]


def lines(text):
    """One request for each line of `text`, with "|" for the CRLF before a data block."""
    text = text.replace(b"SILENT", SILENT)
    return [line.strip().replace(b"|", b"\r\n") + b"\r\n" for line in text.strip().split(b"\n")]


def without(values, left_out):
    return [value for value in values if value not in left_out]


def store(key, value, verb=b"set", ending=b""):
    return b"%s %s 5 0 %d%s\r\n%s\r\n" % (verb, key, len(value), ending, value)


def for_each(values, template):
    """The lines of `template` for each value, which takes the place of "@"."""
    return [line.replace(b"@", value) for value in values for line in lines(template)]


def with_flags(command, flag_sets, data=b""):
    """Runs a meta command with each set of flags on a miss and on a hit, and shows what it left."""
    request = b"%s @%s|mg k v f t" % (command, data)
    return for_each(flag_sets, b"delete k|%s|set k 3 0 2|10|%s" % (request, request))


EVERY_FLAG = [bytes([byte]) + argument for byte in [*range(33, 128), 1, 9, 200, 255]
              for argument in (b"", b"900") if byte not in b"@|"]
EVERY_FLAG.remove(b"E")  # versions of memcached word the error differently; test_parse.c has chashd's
VERSIONED_FLAGS = [b"E900", b"x", b"x900", b"s", b"s900"]  # what they do depends on the backend's version
EVERY_FLAG = without(EVERY_FLAG, VERSIONED_FLAGS)
ODD_FLAGS = [b"v v", b"q q", b"O1 O2", b"q !", b"Tx Nx", b"Tx !", b"Fx", b"Fx Cx", b"Dx Jx", b"M", b"MEE",
             b"Mx q", b"qq", b"quiet k", b"O" + b"o" * 31, b"Mx O" + b"o" * 32,
             b"Oq", b"Pq Lq", b"Ok k", b"Ob k", b"noreply", b"P" + b"p" * 1500]
ALL_FLAGS = b"c f h k l O1 P L N900 t u v T900 F1 D1 J1 R9 I q C0".split()
FLAG_COUNTS = [b" ".join(ALL_FLAGS[:count]) for count in range(15, 21)] + [b"v " * 30]
# memcached 1.6.27 serves E and x, and 1.6.18 refuses them. Either way, chashd must do the same.
RECENT_FLAGS = lines(b"""
    ms k 5 E7 k O1|get k
    mg k v f
    ms k 1 C7 E8 q|b
    mg k v f
    md k x F3 T900 k
    mg k v f t
    md k x q
    md k x I E9
    md k
    md k x
    mg k N900 E4 v
    set k 0 0 1|1
    ma k E5 v
    md k C5
    ms k 1 MA N900 s|c
    mg k v t
""")

CASES = {
    "storage": for_each(STORAGE_VERBS, b"""
        @ @ 1 0 3|one
        get @
        set @ 2 0 3|two
        @ @ 3 900 5|three
        gets @
        mg @ t f v
        @ @ 4 0 4 noreply|four
        @ absent-@ 4 0 4 noreply|four
        @ @ 5 0 4 other|five
        get @ absent-@
    """),
    "cas": lines(b"""
        cas k 0 0 1 1|a
        cas k 0 0 1 1 noreply|a
        set k 0 0 1|b
        cas k 0 0 1 0|c
        cas k 0 0 1 99999999|c
        cas k 0 0 1 99999999 noreply|c
        get k
    """),
    "cas without a token": lines(b"""
        cas k 0 0 19 noreply|SILENT
        cas k 0 0 19|SILENT
    """),
    "values": [request for value in VALUES
               for request in (store(b"k", value), b"get k absent k\r\n", b"mg k s v\r\n")],
    "keys": for_each(ODD_KEYS, b"""
        set @ 0 0 1|1
        get @ @
        incr @ 1
        touch @ 900
        gat 900 @
        mg @ k v
        me @
        ma @ k v
        delete @
        md @ k
    """),
    "keys that end in CR": lines(b"""
        set k 0 0 1|a
        set k\r 0 0 1|b
        get k\r k
        get k k\r |get k\r |get k
        gat 0 k\r |gets k\r |mg k\r v
        mg k\r |me k\r |delete k\r noreply
        get k k\r |mg k v O\r |mg k O\r q
        md k\r q
        get k
    """) + [b"delete k\r\r\n", b"get k\r\r\n", b"mg k v\r\r\n", b"get k\r\n"],
    "long keys": for_each([LONG_KEY], b"""
        set @ 0 0 19|SILENT
        set @ 0 0 19 noreply|SILENT
        cas @ 0 0 19 1|SILENT
        delete @
        delete @ 1
        delete @ noreply
        incr @ 1
        decr @ x noreply
        touch @ 1
        mg @ q
        ms @ 19 q|SILENT
        md @
        ma @
        me @
    """),
    "multiget": [store(key, key * 3) for key in MANY_KEYS[::2]] + for_each(
        [b"get", b"gets", b"gat 900", b"gats 0"],
        b"\n".join(b"@ " + b" ".join(keys) for keys in [
            MANY_KEYS, MANY_KEYS[::-1], MANY_KEYS[1::2], MANY_KEYS[:4] * 5, [b"key0"] * 300,
            *(MANY_KEYS[:count] for count in range(20, 26))]) + b"\nmg key0 t"),
    "long multiget": [store(b"key%d" % i, b"%d" % i) for i in range(0, 10000, 997)] + for_each(
        [b"get", b"gets", b"   get"], b"@ " + b" ".join(b"key%d" % i for i in range(10000))),
    "expiry": lines(b"""
        set k 0 -1 1|a
        get k
        set k 0 2592001 1|a
        get k
        set k 0 2592000 1|a
        mg k t
        touch k 0
        mg k t
        touch k 900 noreply
        mg k t
        touch k -1
        touch k 0
        set k 0 0 1|a
        gat -1 k k
        get k
        gat 900
        gats x k
    """),
    "counters": lines(b"""
        incr k 1
        decr k 1 noreply
        set k 0 0 2|10
        decr k 1
        get k
        decr k 100
        incr k 18446744073709551615
        incr k 2
        incr k 5 noreply
        incr k 5 other
        incr k noreply
        set k 0 0 1|x
        incr k 1
        incr k 1 noreply
        set k 0 0 0|
        decr k 1
    """),
    "delete": for_each([b"", b"0", b"noreply", b"0 noreply", b"00", b"1", b"1 noreply", b"noreply 0", b"0 0",
                        b"noreply noreply", b"0 noreply x"], b"set k 0 0 1|a\ndelete k @\nget k\ndelete k @"),
    "flush_all": for_each([b"", b"0", b"noreply", b"0 noreply", b"-1", b"900", b"900 noreply", b"x",
                           b"x noreply", b"0 0", b"noreply 0", b"noreply noreply", b"0 0 0"], b"""
        set a 0 0 1|a|set b 0 0 1|b|set c 0 0 1|c|set d 0 0 1|d|flush_all @|set e 0 0 1|e|get a b c d e
    """),
    "local commands": lines(b"""
        version
        version noreply
        mn
        mn q O1
        verbosity 0
        verbosity 0 noreply
        verbosity 0 0
        verbosity noreply
        verbosity x
        verbosity -1
        stats nonsense
        stats noreply
        stats reset
        get a|mn|get b|version|get c|verbosity 0|get d
    """),
    "word counts": [b" ".join([verb] + [word] * count) + b"\r\n" + SILENT + b"\r\n"
                    for count in [*range(9), 22, 23, 24, 40]
                    for word, verbs in [(b"19", [*STORAGE_VERBS, b"cas", b"ms"]),
                                        (b"0", b"""get gets gat gats delete incr decr touch verbosity
                                                   flush_all mg md ma me mn version""".split())]
                    for verb in verbs],
    "unknown commands": [b"\r\n", b"\n", b" \r\n", b"\r\r\n"] + lines(b"""
        g
        m
        mx k
        GET k
        Set k 0 0 1|a
        getx k
        ge k
        sett k 0 0 1|a
        mgg k
        get\tk
        bogus noreply
        \xff\xfe
        get HTTP/1.1
        stop HTTP/1.1
    """),
    "spacing": [
        b"set k 0 0 1\na\r\n", b"get k\n", b"  get   k    k  \r\n", b" set  k  1  0  1  noreply \r\nb\r\n",
        b"mg  k  v  q  k \n", b"ms  k  1  q \nc\r\n", b"incr  n  1 \n", b"delete  k  0 \n", b"mn \n",
        b"get" + b" " * 3000 + b"k\r\n", b"get \r\n", b"version \n", b"touch k 0" + b" " * 1900 + b"\n"],
    "NUL in a line": lines(b"""
        set k 0 0 1|a
        get k\0ignored other
        get \0k
        \0get k
        get\0 k
        set k\0 0 0 1|b
        set k 0 0 1\0 noreply|c
        mg k v\0 q
        mg absent q\0 v
        delete k\0 noreply
        get k
    """),
    "bad data chunks": [b"set k 0 0 1\r\na\r\n"] + [
        line + b"\r\n" + data + b"get k\r\n"
        for line in [b"set k 0 0 3", b"set k 0 0 3 noreply", b"append k 0 0 3", b"cas k 0 0 3 1", b"ms k 3 q"]
        for data in [b"abcd\r\n", b"ab\r\n", b"abc\n", b"abc\n\r", b"abc\r\r\n", b"abcxxmn\r\n"]],
    "a value with no length is read as commands": lines(b"""
        set k 0 0 1|a
        set k 0 0 -5|get k
        set k 0 0 2147483646|get k
        ms k x|get k
        ms k|get k
        ms k 5 !|get k
    """),
    "numbers": for_each(NUMBERS, b"set k @ 0 19|SILENT\nget k") + for_each(without(NUMBERS, PAST_UINT64), b"""
        cas absent 0 0 19 @|SILENT
        set n 0 0 1|1
        incr n @
        ma n v D@
        ma absent-@ N0 v J@
        md absent C@
    """) + for_each(without(NUMBERS, PAST_UINT32), b"ms k 1 F@|2\nmg k f v"),
    "expiry numbers": for_each(EXPIRIES, b"set k 0 @ 19|SILENT\nmg k t")
    + for_each(without(EXPIRIES, PAST_INT32), b"""
        set k 0 0 1|1
        touch k @
        gat @ k
        mg k T@
        mg k t
    """),
    "size numbers": for_each(
        [b"2", b"02", b"+2", b"2\t", b"\t2", b"2\tx", b"-2", b"2x", b"2147483647", b"2147483648", b"9" * 20],
        b"set k 0 0 @|ab\nms k @|cd\nget k"),
    "too large": [request for line in [b"set k 0 0 %d", b"set k 0 0 %d noreply", b"add k 0 0 %d",
                                       b"append k 0 0 %d", b"cas k 0 0 %d 1", b"ms k %d q", b"ms k %d MA",
                                       b"ms aw== %d b", b"ms k %d !", b"ms k %d Mx"]
                  for request in (store(b"k", b"old"), line % len(TOO_LARGE) + b"\r\n" + TOO_LARGE + b"\r\n",
                                  b"get k\r\n")],
    "mg": with_flags(b"mg k", [b"", b"v", b"q", b"v q", b"q k O1", b"s v f t c k O123", b"h l u", b"T900 t",
                               b"t T900", b"N900 v", b"N900 q t", b"T900 R9000 v", b"q v k"]),
    "ms": with_flags(b"ms k 2", [b"", b"q", b"c k O1", b"q k O1", b"T900 F7", b"T-1", b"C0", b"C99999999 q",
                                 b"I", *(b"q M" + mode for mode in b"E A P R S e s".split())], b"|20"),
    "md": with_flags(b"md k", [b"", b"q", b"k O1", b"q k O1", b"I", b"I T900 q", b"q C99999999"]),
    "ma": with_flags(b"ma k", [b"", b"q", b"v", b"q v", b"v t c k O1", b"N0 J5 v", b"N900 t", b"D7 v",
                               b"T900 t", b"q C99999999",
                               *(b"v M" + mode for mode in b"I + D - i d".split())])
    + lines(b"set k 0 0 1|x\nma k\nma k q O1"),
    "me": with_flags(b"me k", [b"", b"q", b"b", b"v k", b"x b", b"bb", b"v " * 30]),
    "recent flags": RECENT_FLAGS,
    "leases": lines(b"""
        mg k N900 v
        mg k N900 v
        ms k 1|a
        md k I T900
        mg k v q
        mg k v q
        get k
        ms k 1 I C0|b
        mg k v
    """),
    "every mg flag": with_flags(b"mg k", EVERY_FLAG + ODD_FLAGS + FLAG_COUNTS),
    "every ms flag": with_flags(b"ms k 19", EVERY_FLAG + ODD_FLAGS + FLAG_COUNTS, b"|SILENT"),
    "every md flag": with_flags(b"md k", EVERY_FLAG + ODD_FLAGS + FLAG_COUNTS),
    "every ma flag": with_flags(b"ma k", EVERY_FLAG + ODD_FLAGS + FLAG_COUNTS),
    "versioned flags": [request for verb in (b"mg k", b"md k", b"ma k")
                        for request in with_flags(verb, VERSIONED_FLAGS)]
    + with_flags(b"ms k 2", VERSIONED_FLAGS, b"|20"),
    "long opaques": for_each([b"mg k q", b"md k q", b"ma k q"], b"@ O" + b"o" * 32)
    + with_flags(b"ms k 2", [b"q O" + b"o" * 32], b"|20"),
    "binary keys echoed raw": for_each(map(b64encode, BINARY_KEYS), b"""
        mg @ b N0 k v O1
        me @ b
        md @ b
        ma @ b N0 J9 k
        mg @ b f k q
        ms @ 1 b|1
        ms @ 1 b MA|2
        mg @ b k v
    """),
    "base64 keys": for_each([b64encode(key) for key in BINARY_KEYS] + ODD_BASE64, b"""
        ma @ b k v N0
        mg @ b k v
        ms @ 19 b k|SILENT
        mg @ k b v q
        mg @ k v
        me @ b
        ma @ b k v
        md @ b k
        md @ q b k
    """),
    "one key in both spellings": [request for key in MANY_KEYS[:12] for request in lines(b"""
        set TEXT 0 0 1|1
        mg BASE64 b k v
        me BASE64 b
        ms BASE64 1 b|2
        mg TEXT k v
        me TEXT
        get TEXT
        ma TEXT k v
        md BASE64 b k
        get TEXT
    """.replace(b"TEXT", key).replace(b"BASE64", b64encode(key)))],
}

# These are spelled as every version takes them, so they are compared with the backends' own version.
# The others are compared with the grammar that chashd follows.
PLAINLY_SPELLED = ["storage", "cas", "values", "keys that end in CR", "multiget", "counters", "mg", "ms",
                   "md", "ma", "local commands", "recent flags", "versioned flags", "leases", "long opaques"]

# After each of these the server closes the connection.
LAST_WORDS = [b"quit\r\n", b"quit now\r\n", b" quit\n", b"set k 0 0 1 noreply\r\na\r\nquit\r\n",
              b"get a b c\r\nmn\r\nquit\r\nmn\r\n", b"GET / HTTP/1.1\r\n", b"POST /path HTTP/1.0\r\n"]
