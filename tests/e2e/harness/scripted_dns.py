"""A name server that follows a script, for the faults that dnsmasq cannot produce."""

import select
import socket
import struct
import threading
from contextlib import suppress
from typing import NamedTuple

from .net import listen, split_address

A, AAAA, SRV = 1, 28, 33
FORMERR, SERVFAIL, NXDOMAIN, REFUSED = 1, 2, 3, 5
AUTHORITATIVE, TRUNCATED = 0x400, 0x200
HEADER = struct.Struct("!6H")


def ip_data(ip):
    return socket.inet_pton(socket.AF_INET6 if ":" in ip else socket.AF_INET, ip)


def srv_data(port, *labels):
    return struct.pack("!3H", 0, 0, port) + b"".join(bytes([len(label)]) + label for label in (*labels, b""))


class Query(NamedTuple):
    id: int
    name: str
    kind: int
    question: bytes
    has_edns: bool
    is_tcp: bool

    @classmethod
    def parse(cls, message, is_tcp):
        number, *_, additional = HEADER.unpack_from(message)
        labels, at = [], HEADER.size
        while size := message[at]:
            labels.append(message[at + 1:at + 1 + size].decode())
            at += 1 + size
        kind = int.from_bytes(message[at + 1:at + 3], "big")
        name = ".".join(labels).lower()
        return cls(number, name, kind, message[HEADER.size:at + 5], additional > 0, is_tcp)

    def reply(self, *records, flags=0):
        """`records` holds the data of each record. `flags` may hold a response code."""
        body = b"".join(struct.pack("!3HIH", 0xc00c, self.kind, 1, 0, len(data)) + data for data in records)
        return HEADER.pack(self.id, 0x8180 | flags, 1, len(records), 0, 0) + self.question + body


class ScriptedDns:
    """`script` takes a Query and returns the bytes of the reply, or None for silence."""

    def __init__(self, address, script):
        self.address = address
        self.queries = []
        self._script = script
        self._udp = socket.socket(type=socket.SOCK_DGRAM)
        self._udp.bind(split_address(address))
        self._listener = listen(address)
        self._stop, self._stopped = socket.socketpair()
        self._sockets = [self._udp, self._listener, self._stopped]
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._stop.close()
        self._thread.join()
        for sock in self._sockets:
            sock.close()

    def _answer(self, message, is_tcp):
        self.queries.append(Query.parse(message, is_tcp))
        return self._script(self.queries[-1])

    def _serve_stream(self, sock):
        with suppress(ConnectionError):
            if size := int.from_bytes(sock.recv(2, socket.MSG_WAITALL), "big"):
                if reply := self._answer(sock.recv(size, socket.MSG_WAITALL), True):
                    sock.sendall(len(reply).to_bytes(2, "big") + reply)
                return
        self._sockets.remove(sock)
        sock.close()

    def _wait(self):
        poll = select.poll()
        for sock in self._sockets:
            poll.register(sock, select.POLLIN)
        ready = dict(poll.poll())
        return next(sock for sock in self._sockets if sock.fileno() in ready)

    def _run(self):
        while (sock := self._wait()) is not self._stopped:
            if sock is self._listener:
                self._sockets.append(sock.accept()[0])
            elif sock is self._udp:
                message, sender = sock.recvfrom(4096)
                if reply := self._answer(message, False):
                    sock.sendto(reply, sender)
            else:
                self._serve_stream(sock)
