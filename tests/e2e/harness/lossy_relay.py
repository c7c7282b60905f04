"""A relay that loses or repeats replies, which no real server can be made to do."""

import random
import socket
import socketserver
import threading
from contextlib import suppress

from .chashd import address_of
from .client import VALUE_SIZE
from .net import connect
from .scripted import ScriptedServer


class LossyRelay(ScriptedServer):
    """On each connection to `target`, passes one reply on `times` times: 0 or 2. `faults` counts them.

    The reply is one of the first hundred. A value counts as one, and so does the END after it. A lost value
    is only a miss, so a connection that lasts gets another fault, long after the first.
    """

    def __init__(self, address, target, times, seed):
        self.target = address_of(target)
        self.times = times
        self.random = random.Random(seed)
        self.faults = 0
        super().__init__(address, Handler)


def replies_from(stream):
    while line := stream.readline():
        size = VALUE_SIZE.match(line)
        yield line + stream.read(int(size[1]) + 2) if size else line


class Handler(socketserver.BaseRequestHandler):
    def handle(self):
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError), connect(self.server.target, None) as far, far.makefile("rb") as stream:
            threading.Thread(target=self.pass_requests, args=[far], daemon=True).start()
            place = self.server.random.randrange(100)
            for reply in replies_from(stream):
                place -= not reply.startswith(b"STAT ")
                for _ in range(self.server.times if place < 0 else 1):
                    self.request.sendall(reply)
                if place < 0:
                    self.server.faults += 1
                    place = 200 + self.server.random.randrange(100)

    def pass_requests(self, far):
        with suppress(OSError):
            while data := self.request.recv(1 << 16):
                far.sendall(data)
        with suppress(OSError):
            far.shutdown(socket.SHUT_RDWR)
