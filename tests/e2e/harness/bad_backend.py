"""A backend that sends replies which no real memcached would."""

import socket
import socketserver
from contextlib import suppress

from .scripted import ScriptedServer

GOOD_REPLIES = {b"md": b"NF", b"delete": b"NOT_FOUND", b"mn": b"MN", b"version": b"VERSION 1.6.18",
                b"stats": b"END"}


class BadBackend(ScriptedServer):
    """Answers a line that names the key `bad_key` with `bad_reply`, and then hangs up if `hangs_up`.

    To any other get it answers that each key holds its own name, and to any other set that it is stored.
    """

    def __init__(self, address, bad_reply, hangs_up=False):
        self.bad_reply = bad_reply
        self.hangs_up = hangs_up
        self.bad_key = b"lie"
        self.fails_deletes = False
        self.good_replies = dict(GOOD_REPLIES)
        self.requests = []
        super().__init__(address, Handler)


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        with suppress(OSError):
            for line in self.rfile:
                self.server.requests.append(line)
                self.answer(*line.split())

    def answer(self, verb, *words):
        if verb == b"set":
            self.rfile.readline()
        if self.server.bad_key in words and (verb != b"delete" or self.server.fails_deletes):
            self.wfile.write(self.server.bad_reply)
            if self.server.hangs_up:
                self.request.shutdown(socket.SHUT_RDWR)
        elif (verb, *words) == (b"stats", b"settings"):
            self.wfile.write(b"END\r\n")
        elif verb in self.server.good_replies:
            self.wfile.write(self.server.good_replies[verb] + b"\r\n")
        elif verb == b"set":
            self.wfile.write(b"STORED\r\n")
        else:
            values = [b"VALUE %s 0 %d\r\n%s\r\n" % (key, len(key), key) for key in words]
            self.wfile.write(b"".join(values) + b"END\r\n")
