"""A chashd before memcached servers that are full of keys, for measurements that resize or restart them."""

import json
import os
import random
import re
import signal
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from experiments import Load
from questions import ask, connect, wait_until
from rig import Machine, Process, memcached_command

MEMCACHED = os.environ.get("MEMCACHED") or "memcached"
BACKENDS = 4  # at the start; one more stands by
KEYS_MOST = 1 << 20  # that load.c reads
KEYS_SAMPLED = 50_000
KEYS_PER_GET = 1000

# It is paced, since clients that send without a pause would fill a core by themselves.
LOAD = Load(clients=4, rate=2000)


@dataclass(frozen=True)
class Latency:
    p50_us: float
    p99_us: float


def key(number: int) -> str:
    return f"{number:08}:sweep"


def is_marked_full(port: int) -> bool:
    with connect(port) as connection:
        return b" full\r\n" in ask(connection, "get chashd:1:id")


class Fleet:
    """The servers share a core with the load, and chashd has the others. All end with `stack`."""

    def __init__(self, stack: ExitStack, machine: Machine, keys: int, copies: int = 1) -> None:
        self.machine, self.keys, self.copies = machine, keys, copies
        machine.log.write_text("")
        self.port, *self.backend_ports = machine.take_ports(BACKENDS + 2)
        self.servers = [stack.enter_context(ExitStack()) for _ in self.backend_ports]
        for index in range(len(self.servers)):
            self.restart(index)
        # Another chashd stores the keys, so that this work is not in the peak memory of the measured one.
        self.write_config(BACKENDS, sweep=True)
        with self.start_proxy():
            self.store_keys()
        self.proxy = stack.enter_context(self.start_proxy())
        self.connection = stack.enter_context(connect(self.port))

    def restart(self, index: int) -> None:
        port = self.backend_ports[index]
        self.servers[index].close()
        self.servers[index].enter_context(
            self.machine.server(memcached_command(MEMCACHED, [port]), self.machine.load_cores, port))

    def write_config(self, count: int, sweep: bool) -> None:
        backends = [{"address": f"127.0.0.1:{port}", "name": f"cache{i}"}
                    for i, port in enumerate(self.backend_ports[:count])]
        pool = {"listen": f"127.0.0.1:{self.port}", "backends": backends, "copies": self.copies,
                "warmup": "1h", "sweep": sweep}
        self.config = self.machine.write("chashd.json", [json.dumps({"workers": 1, "pools": {"main": pool}})])

    @contextmanager
    def start_proxy(self) -> Iterator[Process]:
        command = [self.machine.chashd, "-c", self.config]
        with self.machine.server(command, self.machine.proxy_cores[:-1], self.port) as proxy:
            yield proxy

    @contextmanager
    def load_on(self, numbers: Sequence[int], **settings: float) -> Iterator[Process]:
        arguments = [f"{name}={int(value)}" for name, value in {**asdict(LOAD), **settings}.items()]
        keys = self.machine.write("keys", [key(number) for number in numbers])
        command = [self.machine.tools / "load", keys, f"port={self.port}", *arguments]
        with self.machine.process(command, self.machine.load_cores) as load:
            self.machine.read_line(load)
            yield load

    def store_keys(self) -> None:
        if self.copies > 1:
            wait_until(lambda: all(map(is_marked_full, self.backend_ports[:BACKENDS])), "the first refill")
        with self.load_on(range(self.keys), store_port=self.port):
            pass

    @contextmanager
    def ready_load(self, seconds: float) -> Iterator[Process]:
        """Each load draws its own keys from all of them, or it would find them moved by the last."""
        sample = random.sample(range(self.keys), min(self.keys, KEYS_SAMPLED))
        with self.load_on(sample, milliseconds=1000 * seconds) as load:
            yield load

    def latency_of(self, load: Process) -> Latency:
        """Waits for the end of a load that was started."""
        _, _, p50, p99 = map(float, self.machine.read_line(load).split())
        return Latency(p50, p99)

    def stats(self, group: str = "") -> dict[str, float]:
        """Only those that are numbers."""
        answer = ask(self.connection, f"stats {group}".strip()).decode()
        return {name: float(value) for name, value in re.findall(r"STAT (\S+) (\d+(?:\.\d+)?)\r", answer)}

    def grow(self, sweep: bool) -> None:
        self.write_config(BACKENDS + 1, sweep)
        self.proxy.send_signal(signal.SIGHUP)
        wait_until(lambda: self.stats()["backends"] > BACKENDS, "the reload")

    def peak_bytes(self) -> int:
        status = Path(f"/proc/{self.proxy.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])

    def count_hits(self, port: int) -> int:
        batches = (range(first, min(first + KEYS_PER_GET, self.keys))
                   for first in range(0, self.keys, KEYS_PER_GET))
        with connect(port) as connection:
            answers = (ask(connection, "get " + " ".join(map(key, batch))) for batch in batches)
            return sum(answer.count(b"VALUE ") for answer in answers)
