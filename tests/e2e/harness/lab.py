"""Makes what a test needs, and cleans it up."""

import itertools
import os
import subprocess
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from .chashd import CHASHD, SANITIZER_REPORT, Chashd, address_of, config_text
from .client import Client, to_bytes
from .dns import Dns
from .service_manager import ServiceManager
from .memcached import MEMCACHED, Memcached
from .net import reserve_port
from .relay import LoopThread, Relay
from .scripted_dns import ScriptedDns
from .terminal import Terminal
from .timing import WAIT_SECONDS
from .twemproxy import Twemproxy

HOSTS = {"ipv4": "127.0.0.1", "ipv6": "[::1]", "name": "localhost"}


class Lab:
    """On leaving its `with` block, closes the clients, then stops each chashd, then everything else."""

    def __enter__(self):
        self._stack = ExitStack()
        self._resources, self._servers, self._proxies, self._clients = (
            self._stack.enter_context(ExitStack()) for _ in range(4))
        # pytest's tmp_path can be too long for a unix socket.
        self.directory = Path(self._resources.enter_context(tempfile.TemporaryDirectory(prefix="chashd-")))
        self._serial = itertools.count(1)
        self.server_logins = []  # for each memcached that is made from now on
        return self

    def __exit__(self, *failure):
        return self._stack.__exit__(*failure)

    def path(self, name):
        """Returns a new path that ends in `name`."""
        return self.directory / f"{next(self._serial)}-{name}"

    def address(self, kind="ipv4"):
        """Returns an address of this test's own: "ipv4", "ipv6", "name" (localhost) or "unix"."""
        if kind == "unix":
            return str(self.path("socket"))
        port, lock = reserve_port(HOSTS[kind])
        self._resources.enter_context(lock)
        return f"{HOSTS[kind]}:{port}"

    def manager(self):
        return self._resources.enter_context(closing(ServiceManager(self.address("unix"))))

    def password_file(self, *logins: str) -> Path:
        """Writes a new file with a line for each "user:password"."""
        path = self.path("passwords")
        path.touch(mode=0o600)
        path.write_text("".join(f"{login}\n" for login in logins))
        return path

    def memcached(self, *options, address=None, start=True, program=MEMCACHED, logins=None):
        """Starts a memcached with extra options, such as memcached("-o", "idle_timeout=1")."""
        logins = self.server_logins if logins is None else logins
        server = Memcached(self, address or self.address(), options, program, logins)
        self._servers.callback(server.kill)
        if start:
            server.start()
        return server

    def reference(self):
        """Starts a memcached that has the grammar which chashd follows, whichever version is under test."""
        server = self.memcached(program="memcached")
        if server.has_new_parser():
            pytest.skip("this system's memcached is too new to show the grammar that chashd follows")
        return server

    def fleet(self, count, *options):
        return [self.memcached(*options) for _ in range(count)]

    def twemproxy(self, servers):
        proxy = Twemproxy(self, servers)
        self._servers.callback(proxy.kill)
        proxy.start()
        return proxy

    def dns(self, records=None, *options, address=None, start=True):
        """Starts a dnsmasq with these records (see Dns) and extra options. It goes in `nameservers`."""
        server = Dns(self, address or self.address(), records or {}, options)
        self._servers.callback(server.kill)
        if start:
            server.start()
        return server

    def scripted_dns(self, script):
        return self._servers.enter_context(closing(ScriptedDns(self.address(), script)))

    def loop_thread(self):
        return self._resources.enter_context(closing(LoopThread()))

    def relay(self, target, address=None, record=False, thread=None):
        relay = Relay(address or self.address(), address_of(target), record, thread)
        self._servers.callback(relay.close)
        return relay

    def config(self, backends, top=None, **settings):
        """Returns a config with one pool, "main", on a new address. `top` holds the top-level settings.

        A Memcached, a Relay or a Dns may stand wherever a config takes an address.
        """
        pool = {"listen": settings.pop("listen", None) or self.address(), "backends": list(backends)}
        return {"workers": 2, **(top or {}), "pools": {"main": {**pool, **settings}}}

    def discovering(self, nameservers, discover, top=None, **settings):
        """As `config`, with `discover` in place of backends. `nameservers` is one Dns or a list."""
        config = self.config([], {"nameservers": nameservers, **(top or {})}, discover=discover, **settings)
        del config["pools"]["main"]["backends"]
        return config

    def config_file(self, config):
        """Writes a config, given as a dict or as text, and returns its path."""
        path = self.path("config.yml")
        path.write_text(config_text(config))
        return path

    def chashd(self, config=None, *args, listen=None, program=CHASHD, env=None, limits=None, tls=None):
        """Starts chashd, with `-c` if there is a config (a dict or text), and waits until it is ready.

        `listen` is needed only where the config does not show it. `limits` is like {"nofile": 100}.
        `tls` is the ssl.SSLContext for the proxy's own `client`, `stats` and `reload`.
        """
        return self.adopt(Chashd(self, config, args, listen, program, env, limits, tls))

    def adopt(self, proxy):
        """Starts a Chashd that was made elsewhere, and stops it at the end."""
        self._proxies.callback(self._finish, proxy)
        proxy.start()
        return proxy

    def client(self, address, **options):
        """Logs in if `address` is a Memcached that has logins."""
        client = self._clients.enter_context(Client(address_of(address), **options))
        return address.log_in(client) if isinstance(address, Memcached) else client

    def terminal(self, *args, columns=80, rows=24, program=CHASHD):
        """Starts chashd, or another program, in a terminal of its own."""
        terminal = self._clients.enter_context(closing(Terminal(self)))
        terminal.start([str(program), *map(address_of, args)], columns, rows)
        return terminal

    def run(self, *args, input=b"", env=None, program=CHASHD):
        """Runs chashd to its end. Returns the CompletedProcess, with stdout and stderr as text."""
        result = subprocess.run([program, *map(address_of, args)], input=to_bytes(input), capture_output=True,
                                env={**os.environ, **(env or {})}, cwd=self.directory, timeout=WAIT_SECONDS)
        result.stdout = result.stdout.decode(errors="surrogateescape")
        result.stderr = result.stderr.decode(errors="surrogateescape")
        assert not SANITIZER_REPORT.search(result.stderr), result.stderr
        return result

    @staticmethod
    def _finish(proxy):
        if proxy.process:
            print(proxy.log()[-20000:])  # pytest shows this if the test fails
            proxy.stop()
