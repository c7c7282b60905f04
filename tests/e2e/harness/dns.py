"""A real name server on loopback: dnsmasq, with no upstream server."""

import os
import shutil
import signal
from typing import NamedTuple

from .net import split_address
from .process import Process

DNSMASQ = shutil.which("dnsmasq", path=f"{os.environ['PATH']}:/usr/sbin:/sbin") or "dnsmasq"


class Srv(NamedTuple):
    target: str
    port: int
    priority: int = 0
    weight: int = 0


class Dns(Process):
    """Serves `records`, which maps each name to a list of IP addresses or of Srv:

        dns = lab.dns({"_mc._tcp.cache.test": [Srv("a.cache.test", 11211)], "a.cache.test": ["127.0.0.2"]})

    Another name under .test does not exist, and any other is refused. `stop` makes an outage in which queries
    fail at once, and `start` ends it. `pause` makes one in which they time out, and `resume` ends it.
    """

    def __init__(self, lab, address, records, options):
        super().__init__(lab.path("dnsmasq.log"))
        self.address = address
        self.records = dict(records)
        self.options = options
        self._settings_path = lab.path("dnsmasq.conf")
        self._hosts_path = lab.path("hosts")

    def start(self):
        host, port = split_address(self.address)
        self._settings_path.write_text(self._services())
        # With --no-daemon it keeps its user, and so still dies with the test run, but it serves one TCP
        # client at a time.
        self._load_hosts(lambda: self.spawn([
            DNSMASQ, "--no-daemon", f"--conf-file={self._settings_path}", f"--listen-address={host}",
            f"--port={port}", "--bind-interfaces", "--no-resolv", "--no-hosts", "--local=/test/",
            f"--addn-hosts={self._hosts_path}", "--log-queries", "--log-facility=-", *self.options]))

    def stop(self):
        self.kill()

    def serve(self, records):
        """Replaces all records, and returns once they are served. While stopped, it keeps them for `start`.

        A change of SRV records restarts dnsmasq, so for some milliseconds queries fail.
        """
        self.records = dict(records)
        if not self.running:
            return
        if self._services() == self._settings_path.read_text():
            self._load_hosts(lambda: self.signal(signal.SIGHUP))
        else:
            self.stop()
            self.start()

    def update(self, records):
        """As `serve`, but other names keep their records. An empty list removes a name."""
        self.serve({**self.records, **records})

    def queries(self, name=None, kind=None):
        """Counts the queries since its first start: all, or those for one name or kind ("SRV", "A")."""
        lines = self.log_lines(rf"query\[{kind or '[A-Z]+'}\] ")
        return sum(name is None or f"] {name.lower()} from " in line.lower() for line in lines)

    def _each(self, kind):
        return [(name, record) for name, records in self.records.items() for record in records
                if isinstance(record, kind)]

    def _services(self):
        return "".join(f"srv-host={name},{','.join(map(str, srv))}\n" for name, srv in self._each(Srv))

    def _load_hosts(self, trigger):
        def readings():
            return self.log().count(f"read {self._hosts_path}") if self.log_path.exists() else 0

        self._hosts_path.write_text("".join(f"{ip} {name}\n" for name, ip in self._each(str)))
        before = readings()
        trigger()
        self.wait_while_running(lambda: readings() > before, "dnsmasq to read its hosts")
