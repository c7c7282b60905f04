"""The program under test."""

import json
import os
import re
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import yaml

from .client import Client, to_bytes
from .process import Process
from .timing import WAIT_SECONDS, wait_until

CHASHD = os.path.abspath(os.environ.get("CHASHD") or Path(__file__).parents[3] / "build/chashd")
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|FATAL|SUMMARY): \w+Sanitizer|: runtime error: ")


def address_of(thing):
    """A Memcached, a Relay or a Chashd stands for its address; anything else for itself, as text."""
    return str(getattr(thing, "address", thing))


def config_text(config):
    if isinstance(config, str):
        return config
    return yaml.dump(json.loads(json.dumps(config, default=address_of)), Dumper=yaml.CSafeDumper,
                     sort_keys=False)


def with_long_timeouts(config):
    """Gives each pool that has no timeout one that a busy machine never reaches. Text stays as it is."""
    if isinstance(config, str):
        return config
    if "pools" not in config:  # twemproxy's, in milliseconds
        return {name: {"timeout": WAIT_SECONDS * 1000, **pool} for name, pool in config.items()}
    pools = {name: {"timeout": f"{WAIT_SECONDS}s", **pool} for name, pool in config["pools"].items()}
    return {**config, "pools": pools}


def listeners_in(config):
    """Returns the addresses that a native or a twemproxy config listens on; none if it is broken."""
    try:
        document = yaml.load(config_text(config), yaml.CSafeLoader)
        lists = [pool.get("listen", []) for pool in document.get("pools", document).values()]
        return [entry.split()[0] for each in lists for entry in ([each] if isinstance(each, str) else each)]
    except (yaml.YAMLError, UnicodeError, AttributeError, TypeError):
        return []


class Chashd(Process):
    """See Lab.chashd. At the end of the test it must exit 0 on SIGTERM, with no sanitizer report."""

    def __init__(self, lab, config, args, listen, program, env, limits, tls):
        super().__init__(lab.path("chashd.log"))
        self.lab = lab
        self.manager = lab.manager()
        self.config_path = lab.path("chashd.yml")
        self.command = [program, *(["-c", self.config_path] if config is not None else []), *args]
        self.env = env
        self.limits = limits
        self.tls = tls
        self.listeners = [listen] if listen else listeners_in(config)
        self.expected_status = 0
        assert self.listeners, "a test names its listener, so that no default port is used"
        if config is not None:
            self.write_config(config)

    @property
    def address(self):
        """The first listener of the first pool."""
        return self.listeners[0]

    def start(self):
        self.expected_status = 0
        with self._until_ready():
            self.spawn(self.command, {**(self.env or {}), **self.manager.env}, self.limits)
        for address in self.listeners:
            self.wait_for_listener(address)

    @contextmanager
    def _until_ready(self):
        """Readiness is the last step of a start or a reload. Ports, `stats` and the log all change sooner."""
        before = self.manager.states().count("READY=1")
        yield
        self.wait_while_running(lambda: self.manager.states().count("READY=1") > before, "readiness")

    def stop(self):
        """Sends SIGTERM, and checks how the process ends."""
        try:
            # In this order: at exit LeakSanitizer stops the threads, and a late SIGCONT would hang it.
            self.resume()
            self.signal(signal.SIGTERM)
            status = self.wait()
        finally:
            super().kill()
        assert not SANITIZER_REPORT.search(self.log()), self.log()
        assert status == self.expected_status, self.log()

    def kill(self):
        self.expected_status = -signal.SIGKILL
        super().kill()

    def log(self):
        """Has every line that was logged before the call, although a thread of their own writes them."""
        if self.running:
            wait_until(self._log_is_idle, "the log's thread")
        return super().log()

    def _log_is_idle(self):
        """Logging a line makes the thread runnable at once. `make test-stalls` holds it up with sleeps."""
        with suppress(FileNotFoundError, ProcessLookupError):
            for thread in Path(f"/proc/{self.pid}/task").iterdir():
                if state := re.search(r"\(chashd-log\) (.)", (thread / "stat").read_text()):
                    return state[1] not in "RD" and "nanosleep" not in (thread / "wchan").read_text()
        return True

    def thread_count(self):
        return len(os.listdir(f"/proc/{self.pid}/task"))

    def client(self, **options):
        return self.lab.client(self.address, **{"tls": self.tls, **options})

    def stats(self, group=""):
        """Asks on a new connection, which the counters of connections include."""
        with Client(self.address, tls=self.tls) as client:
            return client.stats(group)

    def wait_for_stat(self, name, value, group=""):
        wait_until(lambda: self.stats(group).get(name) == value, f"{name} to be {value}")

    def write_config(self, config):
        draft = self.config_path.with_suffix(".new")
        draft.write_text(config_text(with_long_timeouts(config)))
        draft.replace(self.config_path)

    def hang_up(self):
        """Sends SIGHUP, and returns when the reload is over. Makes no connection."""
        with self._until_ready():
            self.signal(signal.SIGHUP)

    def reload(self, config=None):
        """Writes the config, if one is given, sends SIGHUP and waits. Returns whether it was accepted."""
        if config is not None:
            self.write_config(config)
        listeners = (config is not None and listeners_in(config)) or self.listeners
        generation, failures = wait_until(lambda: self._reloads(self.listeners), "stats")
        self.hang_up()
        after = wait_until(lambda: self._reloads(self.listeners + listeners), "stats")
        if after == (generation, failures + 1):
            return False
        assert after == (generation + 1, failures)
        self.listeners = listeners
        return True

    def _reloads(self, addresses):
        assert self.running, self.log()
        for address in addresses:
            try:
                with Client(address, tls=self.tls) as client:
                    stats = client.stats()
                return stats["config_generation"], stats["config_reload_failures"]
            except (ConnectionError, FileNotFoundError):
                continue
        return None

    def locate(self, keys, pool=None, path=None):
        """Returns {key: backend name}, by the config file as it is now, or by the one at `path`."""
        keys = list(keys)
        result = self.lab.run("locate", "-c", path or self.config_path, *(["--pool", pool] if pool else []),
                              input=b"".join(to_bytes(key) + b"\n" for key in keys))
        assert result.returncode == 0, result.stderr
        names = [line.rpartition("\t")[2] for line in result.stdout.splitlines()]
        return dict(zip(keys, names, strict=True))

    def keys_owned_by(self, backend, count=1, prefix="key", pool=None):
        """Returns `count` keys of one backend, given as its name or, if it has none, as the server itself."""
        for tries in (20 * count + 100, 500 * count + 5000):
            owners = self.locate((f"{prefix}{i}" for i in range(tries)), pool)
            keys = [key for key, owner in owners.items() if owner == address_of(backend)]
            if len(keys) >= count:
                return keys[:count]
        raise AssertionError(f"{address_of(backend)} owns only {len(keys)} of {tries} keys")
