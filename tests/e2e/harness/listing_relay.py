"""A relay in front of a real memcached that can replace its answers to `lru_crawler metadump`."""

import socket
import socketserver
import threading
from collections import deque
from contextlib import suppress
from urllib.parse import quote

from .chashd import address_of
from .net import connect
from .scripted import ScriptedServer


def listing_line(key, slab_class=1, size=70):
    """The line with which memcached would list the key."""
    return f"key={quote(key, safe='')} exp=-1 la=1 cas=1 fetch=no cls={slab_class} size={size}\n".encode()


class ListingRelay(ScriptedServer):
    """Passes everything on, but for the listings that `answer_next` has a script for:

        with ListingRelay(lab.address(), lab.memcached()) as relay:
            relay.answer_next(listing_line("a") + b"key=b", hang_up=True)

    `listings` has each metadump command that has come, scripted or not, and `looks` counts the
    `stats conns` with which chashd looks at a running crawl. In front of a memcached before 1.6.26, chashd
    reads a failed listing on to its END, and takes the backend for busy until then. So end a script with END
    or a hang-up, unless that wait is what is tested.
    """

    def __init__(self, address, target):
        self.target = address_of(target)
        self.listings = []
        self.looks = 0
        self.scripts = deque()
        super().__init__(address, Handler)

    def answer_next(self, answer, times=1, hang_up=False):
        """`answer` is bytes, or a function that gives an iterable of bytes, which may block or never end."""
        self.scripts.extend([(answer, hang_up)] * times)


class Handler(socketserver.BaseRequestHandler):
    def handle(self):
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError), connect(self.server.target) as far:
            far.settimeout(None)
            replies = threading.Thread(target=self.pass_replies, args=[far], daemon=True)
            replies.start()
            with suppress(OSError):
                self.pass_requests(far)
            far.shutdown(socket.SHUT_RDWR)
            replies.join()

    def pass_replies(self, far):
        with suppress(OSError):
            while data := far.recv(1 << 18):
                self.request.sendall(data)
        with suppress(OSError):
            self.request.shutdown(socket.SHUT_RDWR)

    def pass_requests(self, far):
        """memcached takes a metadump only if nothing is pipelined before it, so it starts a read."""
        while data := self.request.recv(1 << 18):
            self.server.looks += data == b"stats conns\r\n"
            if data.startswith(b"lru_crawler metadump"):
                self.server.listings.append(data)
                if self.server.scripts:
                    self.play(*self.server.scripts.popleft())
                    continue
            far.sendall(data)

    def play(self, answer, hang_up):
        for piece in answer() if callable(answer) else [answer]:
            self.request.sendall(piece)
        if hang_up:
            self.request.shutdown(socket.SHUT_RDWR)
