"""A memcached client on a raw socket. It never retries or reconnects, so it hides nothing."""

import re
import socket
import struct
from typing import NamedTuple

from .net import connect
from .timing import WAIT_SECONDS

VALUE_SIZE = re.compile(rb"(?:VALUE [^ ]+ \d+|VA) (\d+)")
NUMBER = re.compile(r"-?\d+(\.\d+)?")


class Item(NamedTuple):
    key: bytes
    value: bytes
    flags: int
    cas: int | None


class MetaReply(NamedTuple):
    code: str  # such as "VA", "EN" or "SERVER_ERROR"
    flags: dict  # such as {"t": "-1", "W": ""}
    value: bytes | None
    line: bytes


def to_bytes(thing):
    return bytes(thing) if isinstance(thing, (bytes, bytearray)) else str(thing).encode()


def reset(sock):
    """Closes a socket with a reset in place of an orderly end."""
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sock.close()


def stat_value(text):
    if not (number := NUMBER.fullmatch(text)):
        return text
    return float(text) if number[1] else int(text)


class Client:
    """Takes keys and values as str or bytes. Returns values, and lines without their CRLF, as bytes.

    A read raises ConnectionError if the server has closed, and TimeoutError after `timeout` seconds.
    """

    def __init__(self, address, timeout=WAIT_SECONDS, tls=None, server_name="localhost"):
        """`tls` is an ssl.SSLContext."""
        self.socket = connect(address, timeout)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=server_name)
        self.received = bytearray()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @property
    def name(self):
        """Its own end of a TCP connection, as chashd spells it."""
        host, port = self.socket.getsockname()[:2]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    def close(self):
        self.socket.close()

    def reset(self):
        reset(self.socket)

    def half_close(self):
        self.socket.shutdown(socket.SHUT_WR)

    # Bytes

    def send(self, data):
        self.socket.sendall(to_bytes(data))

    def read(self, size):
        while len(self.received) < size:
            self._receive()
        data = bytes(self.received[:size])
        del self.received[:size]
        return data

    def read_until(self, ending):
        """Returns everything up to and including `ending`."""
        start = 0
        while (found := self.received.find(ending, start)) < 0:
            start = max(0, len(self.received) - len(ending))
            self._receive()
        return self.read(found + len(ending))

    def read_line(self):
        if (end := self.received.find(b"\r\n")) < 0:
            return self.read_until(b"\r\n")[:-2]
        line = bytes(self.received[:end])
        del self.received[:end + 2]
        return line

    def read_to_end(self):
        """Returns everything that arrives until the server closes or resets the connection."""
        try:
            while True:
                self._receive()
        except ConnectionError:
            return self.read(len(self.received))

    def _receive(self):
        data = self.socket.recv(1 << 16)  # from 128 KB, malloc maps and unmaps memory for each call
        if not data:
            raise ConnectionError(f"closed by the server, after {bytes(self.received[-200:])!r}")
        self.received += data

    def _read_value(self, size):
        data = self.read(size + 2)
        assert data.endswith(b"\r\n"), f"a value of {size} bytes ends in {data[-20:]!r}"
        return data[:-2]

    # Text commands

    def command(self, line, value=None):
        """Sends a line, and a data block if there is one. Returns the first line of the reply."""
        self.send(to_bytes(line) + b"\r\n" + (b"" if value is None else to_bytes(value) + b"\r\n"))
        return self.read_line()

    def store(self, verb, key, value, flags=0, ttl=0, cas=None):
        """Sends set, add, replace, append, prepend or cas."""
        words = [verb, key, flags, ttl, len(to_bytes(value))] + ([] if cas is None else [cas])
        return self.command(b" ".join(map(to_bytes, words)), value)

    def set(self, key, value, flags=0, ttl=0):
        return self.store("set", key, value, flags, ttl)

    def set_many(self, values, flags=0, ttl=0):
        """Stores a dict in pipelined batches, and checks that all of it was stored."""
        pairs = [(to_bytes(key), to_bytes(value)) for key, value in values.items()]
        for start in range(0, len(pairs), 1000):
            batch = pairs[start:start + 1000]
            self.send(b"".join(b"set %s %d %d %d\r\n%s\r\n" % (k, flags, ttl, len(v), v) for k, v in batch))
            for key, _ in batch:
                assert self.read_line() == b"STORED", key

    def delete(self, key):
        return self.command(b"delete " + to_bytes(key))

    def incr(self, key, amount=1):
        return self.command(b"incr %s %d" % (to_bytes(key), amount))

    def touch(self, key, ttl):
        return self.command(b"touch %s %d" % (to_bytes(key), ttl))

    def read_items(self):
        """Reads the reply to one retrieval, which must end in END. Returns its Items in order."""
        items = []
        while (line := self.read_line()) != b"END":
            assert line.startswith(b"VALUE "), f"expected VALUE or END, got {line!r}"
            _, key, flags, size, *cas = line.split(b" ")
            items.append(Item(key, self._read_value(int(size)), int(flags), int(cas[0]) if cas else None))
        return items

    def retrieve(self, verb, keys):
        """`verb` is "get", "gets", or the likes of "gat 60". Returns the Items in order."""
        self.send(b" ".join(map(to_bytes, [verb, *keys])) + b"\r\n")
        return self.read_items()

    def get_many(self, keys):
        """Returns {key: value} for the hits, in the reply's order, with the keys as they were given."""
        keys = list(keys)
        given = {to_bytes(key): key for key in keys}
        return {given[item.key]: item.value for item in self.retrieve("get", keys)}

    def get(self, key):
        """Returns the value, or None."""
        return self.get_many([key]).get(key)

    def gets(self, key):
        """Returns the Item, or None."""
        items = self.retrieve("gets", [key])
        assert [item.key for item in items] in ([], [to_bytes(key)])
        return items[0] if items else None

    def stats(self, group=""):
        """Returns {name: value}, with numbers as int or float."""
        self.send(f"stats {group}".strip() + "\r\n")
        stats = {}
        while (line := self.read_line().decode()) != "END":
            assert line.startswith("STAT "), f"expected STAT or END, got {line!r}"
            _, name, value = line.split(" ", 2)
            stats[name] = stat_value(value)
        return stats

    # Meta commands

    def meta(self, line, value=None):
        """Sends a meta command, such as meta("mg key v t") or meta("ms key 2 T60", "hi")."""
        return self._meta_reply(self.command(line, value))

    def read_meta(self):
        return self._meta_reply(self.read_line())

    def _meta_reply(self, line):
        code, *words = line.decode(errors="surrogateescape").split(" ")
        value = self._read_value(int(words.pop(0))) if code == "VA" else None
        flags = {word[0]: word[1:] for word in words if word} if len(code) == 2 else {}
        return MetaReply(code, flags, value, line)
