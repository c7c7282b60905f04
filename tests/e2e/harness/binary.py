"""memcached's binary protocol: packets, and a client on a raw socket.

    client = binary_client(proxy)
    stored = client.set("key", "value", flags=7)
    assert client.call(Op.DELETE, "key", cas=stored.cas + 1).status == Status.EXISTS
    client.send(request(Op.GETKQ, "key") + request(Op.GETKQ, "absent"))
    assert [hit.value for hit in client.drain()] == [b"value"]
"""

import struct
from enum import IntEnum
from typing import NamedTuple

from .client import Client, stat_value, to_bytes
from .timing import WAIT_SECONDS

# magic, opcode, key length, extras length, data type, status, body length, opaque, CAS
HEADER = struct.Struct(">BBHBBHIIQ")
REQUEST_MAGIC = 0x80
RESPONSE_MAGIC = 0x81
DO_NOT_CREATE = 0xffffffff  # as a counter's expiry


class Op(IntEnum):
    GET = 0x00
    SET = 0x01
    ADD = 0x02
    REPLACE = 0x03
    DELETE = 0x04
    INCR = 0x05
    DECR = 0x06
    QUIT = 0x07
    FLUSH = 0x08
    GETQ = 0x09
    NOOP = 0x0a
    VERSION = 0x0b
    GETK = 0x0c
    GETKQ = 0x0d
    APPEND = 0x0e
    PREPEND = 0x0f
    STAT = 0x10
    SETQ = 0x11
    ADDQ = 0x12
    REPLACEQ = 0x13
    DELETEQ = 0x14
    INCRQ = 0x15
    DECRQ = 0x16
    QUITQ = 0x17
    FLUSHQ = 0x18
    APPENDQ = 0x19
    PREPENDQ = 0x1a
    TOUCH = 0x1c
    GAT = 0x1d
    GATQ = 0x1e
    SASL_LIST_MECHS = 0x20
    SASL_AUTH = 0x21
    SASL_STEP = 0x22
    GATK = 0x23
    GATKQ = 0x24


class Status(IntEnum):
    OK = 0x00
    NOT_FOUND = 0x01
    EXISTS = 0x02
    TOO_LARGE = 0x03
    INVALID = 0x04
    NOT_STORED = 0x05
    NOT_A_NUMBER = 0x06
    AUTH_ERROR = 0x20
    AUTH_CONTINUE = 0x21
    UNKNOWN_COMMAND = 0x81
    OUT_OF_MEMORY = 0x82
    NOT_SUPPORTED = 0x83
    TEMPORARY_FAILURE = 0x86


def ops(names):
    """ops("GET GETQ") is [Op.GET, Op.GETQ]."""
    return [Op[name] for name in names.split()]


GETS = ops("GET GETQ GETK GETKQ")
GATS = ops("GAT GATQ GATK GATKQ")
STORES = ops("SET SETQ ADD ADDQ REPLACE REPLACEQ")
APPENDS = ops("APPEND APPENDQ PREPEND PREPENDQ")
COUNTERS = ops("INCR INCRQ DECR DECRQ")
DELETES = ops("DELETE DELETEQ")


class Response(NamedTuple):
    opcode: int  # an Op, if it is one
    status: int  # a Status, if it is one
    key: bytes = b""
    value: bytes = b""  # or an error's message
    extras: bytes = b""
    opaque: int = 0
    cas: int = 0
    data_type: int = 0

    @property
    def flags(self):
        return struct.unpack(">I", self.extras)[0]

    @property
    def number(self):
        """A counter's value."""
        return struct.unpack(">Q", self.value)[0]


def usual_extras(opcode, flags=0, ttl=None, delta=1, initial=None):
    """A counter is created only if it has an `initial` value. A flush has extras only if it has a `ttl`."""
    if opcode in STORES:
        return struct.pack(">II", flags, ttl or 0)
    if opcode in COUNTERS:
        return struct.pack(">QQI", delta, initial or 0, DO_NOT_CREATE if initial is None else ttl or 0)
    if opcode in (Op.TOUCH, *GATS) or (opcode in (Op.FLUSH, Op.FLUSHQ) and ttl is not None):
        return struct.pack(">I", ttl or 0)
    return b""


def request(opcode, key=b"", value=b"", *, cas=0, opaque=0, extras=None, magic=REQUEST_MAGIC, data_type=0,
            vbucket=0, key_length=None, body_length=None, **fields):
    """Returns a packet. `fields` are those of `usual_extras`. The other options can make a bad packet."""
    key = to_bytes(key)
    extras = usual_extras(opcode, **fields) if extras is None else extras
    body = extras + key + to_bytes(value)
    return HEADER.pack(magic, opcode, len(key) if key_length is None else key_length, len(extras), data_type,
                       vbucket, len(body) if body_length is None else body_length, opaque, cas) + body


def _named(enum, number):
    try:
        return enum(number)
    except ValueError:
        return number


class BinaryClient:
    """Takes keys and values as str or bytes. Like Client, it never retries or reconnects."""

    def __init__(self, address, timeout=WAIT_SECONDS, tls=None):
        self.connection = Client(address, timeout, tls)
        self.socket = self.connection.socket

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.connection.close()

    def half_close(self):
        self.connection.half_close()

    def send(self, data):
        self.connection.send(data)

    def read(self):
        """Returns the next Response. Raises ConnectionError if the server has closed."""
        return self._response(self.connection.read(HEADER.size))

    def _response(self, header):
        magic, opcode, key_length, extras_length, data_type, status, size, opaque, cas = HEADER.unpack(header)
        assert magic == RESPONSE_MAGIC and extras_length + key_length <= size, f"a bad header: {header!r}"
        extras, key = self.connection.read(extras_length), self.connection.read(key_length)
        value = self.connection.read(size - extras_length - key_length)
        return Response(_named(Op, opcode), _named(Status, status), key, value, extras, opaque, cas,
                        data_type)

    def read_to_end(self):
        """Returns the Responses that arrive until the server closes. The last one must be whole."""
        responses = []
        while True:
            try:
                header = self.connection.read(HEADER.size)
            except ConnectionError:
                assert not self.connection.received, f"part of a header: {self.connection.received!r}"
                return responses
            responses.append(self._response(header))

    def drain(self):
        """Sends a noop, and returns the Responses that come before its own."""
        opaque = 0x6e6f6f70
        self.send(request(Op.NOOP, opaque=opaque))
        return list(iter(self.read, Response(Op.NOOP, Status.OK, opaque=opaque)))

    def call(self, opcode, *arguments, **options):
        """Sends what `request` makes of the arguments, and returns the next Response."""
        self.send(request(opcode, *arguments, **options))
        return self.read()

    def set(self, key, value, **options):
        """Checks that the value was stored, and returns the Response."""
        response = self.call(Op.SET, key, value, **options)
        assert response.status == Status.OK, response
        return response

    def get(self, key):
        """Returns the value, or None."""
        response = self.call(Op.GET, key)
        assert response.status in (Status.OK, Status.NOT_FOUND), response
        return response.value if response.status == Status.OK else None

    def set_many(self, values, **options):
        """Stores a dict with quiet sets, and checks that none failed."""
        self.send(b"".join(request(Op.SETQ, key, value, **options) for key, value in values.items()))
        assert self.drain() == []

    def get_many(self, keys):
        """Returns {key: value} for the hits, in the replies' order, with the keys as they were given."""
        given = {to_bytes(key): key for key in keys}
        self.send(b"".join(request(Op.GETKQ, key) for key in given))
        hits = self.drain()
        assert all(hit.status == Status.OK for hit in hits), hits
        return {given[hit.key]: hit.value for hit in hits}

    def stats(self, group=""):
        """Returns {name: value}, with numbers as int or float."""
        stats = {}
        self.send(request(Op.STAT, group))
        while (response := self.read()).key:
            stats[response.key.decode()] = stat_value(response.value.decode())
        assert response == Response(Op.STAT, Status.OK), response
        return stats

    def log_in(self, user, password):
        """Tries SASL PLAIN, and returns the Response."""
        return self.call(Op.SASL_AUTH, "PLAIN", b"\0%s\0%s" % (to_bytes(user), to_bytes(password)))


def binary_client(server, address=None, **options):
    """Connects to a Chashd or a Memcached, at its first listener or at `address`.

    The lab closes the connection at the end of the test.
    """
    client = BinaryClient(address or server.address, **{"tls": getattr(server, "tls", None), **options})
    return server.lab._clients.enter_context(client)
