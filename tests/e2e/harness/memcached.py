"""A real memcached."""

import os
import signal
from contextlib import suppress

from .client import Client
from .net import split_address
from .process import Process
from .timing import wait_until

MEMCACHED = os.environ.get("MEMCACHED") or "memcached"


class Memcached(Process):
    """`pause` and `resume` stall it with its data; `kill` and `start` bring it back empty.

    With `logins`, each "user:password", it runs with -Y, and its clients here log in with the first.
    """

    def __init__(self, lab, address, options, program, logins=()):
        super().__init__(lab.path("memcached.log"))
        self.lab = lab
        self.address = address
        self.options = options
        self.program = program
        self.logins = list(logins)
        self._password_file = None

    def start(self):
        if self.address.startswith("/"):
            where = ["-s", self.address]
        else:
            host, port = split_address(self.address)
            where = ["-l", host, "-p", port]
        user = ["-u", "root"] if os.geteuid() == 0 else []
        self._password_file = self.lab.password_file(*self.logins) if self.logins else None
        passwords = ["-Y", self._password_file] if self.logins else []
        self.spawn([self.program, *where, *user, "-U", 0, "-t", 1, *passwords, *self.options])
        self.wait_for_listener(self.address)

    def restart(self):
        self.kill()
        self.start()

    def client(self, **options):
        return self.lab.client(self, **options)

    def log_in(self, client: Client) -> Client:
        if self.logins:
            assert client.set("login", self.logins[0].replace(":", " ", 1)) == b"STORED"
        return client

    def change_logins(self, *logins: str) -> None:
        """Returns once it has read them, which it does within a second of SIGHUP."""
        def accepts(login: str) -> bool:
            with Client(self.address) as client:
                return client.set("login", login.replace(":", " ", 1)) == b"STORED"

        changed = set(logins) ^ set(self.logins)
        self.logins = list(logins)
        self.lab.password_file(*logins).replace(self._password_file)
        self.signal(signal.SIGHUP)
        wait_until(lambda: all(accepts(login) == (login in logins) for login in changed), "the new logins")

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
            return self.log_in(client).stats(group)
