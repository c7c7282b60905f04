"""A real memcached."""

import os
from contextlib import suppress

from .client import Client
from .net import split_address
from .process import Process

MEMCACHED = os.environ.get("MEMCACHED") or "memcached"


class Memcached(Process):
    """`pause` and `resume` stall it with its data; `kill` and `start` bring it back empty."""

    def __init__(self, lab, address, options, program):
        super().__init__(lab.path("memcached.log"))
        self.lab = lab
        self.address = address
        self.options = options
        self.program = program

    def start(self):
        if self.address.startswith("/"):
            where = ["-s", self.address]
        else:
            host, port = split_address(self.address)
            where = ["-l", host, "-p", port]
        user = ["-u", "root"] if os.geteuid() == 0 else []
        self.spawn([self.program, *where, *user, "-U", 0, "-t", 1, *self.options])
        self.wait_for_listener(self.address)

    def restart(self):
        self.kill()
        self.start()

    def client(self, **options):
        return self.lab.client(self.address, **options)

    def take_every_connection(self):
        """Connects until the server is at its limit. Returns the clients that it let in."""
        clients = []
        with suppress(ConnectionError):
            while (client := self.client()).command("version").startswith(b"VERSION"):
                clients.append(client)
        return clients

    def has_new_parser(self):
        """Whether it refuses odd spellings, as 1.6.45 does and 1.6.38 does not."""
        return self.client().command(" mn") != b"MN"

    def stats(self, group=""):
        with Client(self.address) as client:
            return client.stats(group)
