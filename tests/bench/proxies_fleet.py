"""Many chashd with one pool over the same memcached servers, and links to one of those that can be cut."""

import json
import re
import signal
import socket
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path

from experiments import Load
from fleet import BACKENDS, MEMCACHED, key
from questions import ask, connect, wait_until
from rig import Failure, Machine, Process, memcached_command

PROBE_SECONDS = 1  # chashd's default
TARGET = "cache0"  # the backend that links lead to
WRITES_AT_ONCE = 500


@dataclass(frozen=True)
class Variant:
    name: str
    settings: Mapping[str, object] = field(default_factory=dict)
    program: Path | None = None  # in place of the machine's chashd


def numbers_in(answer: bytes) -> dict[str, float]:
    return {name: float(value) for name, value in re.findall(r"STAT (\S+) (\d+)\r", answer.decode())}


def stats_of(connection: socket.socket) -> dict[str, float]:
    return numbers_in(ask(connection, "stats"))


def write(connection: socket.socket, commands: Sequence[str]) -> None:
    """Sends sets and deletes, and checks that each worked."""
    with connection.makefile("rb") as replies:
        for first in range(0, len(commands), WRITES_AT_ONCE):
            batch = commands[first:first + WRITES_AT_ONCE]
            connection.sendall("".join(f"{command}\r\n" for command in batch).encode())
            for command in batch:
                if (reply := replies.readline()) not in (b"STORED\r\n", b"DELETED\r\n", b"NOT_FOUND\r\n"):
                    raise Failure(f"{command!r} was answered with {reply!r}")


def sets(keys: Sequence[str], value: str) -> list[str]:
    return [f"set {each} 0 0 {len(value)}\r\n{value}" for each in keys]


def deletes(keys: Sequence[str]) -> list[str]:
    return [f"delete {each}" for each in keys]


class Link:
    """A relay to the target, which keeps its keys whatever happens to the relay."""

    def __init__(self, fleet: "SharedFleet") -> None:
        machine = fleet.machine
        self.port = next(machine.ports)
        command = [machine.tools / "relay", 0, fleet.ports[0], self.port]
        self.relay = fleet.stack.enter_context(machine.server(command, machine.load_cores, self.port))

    def stall(self) -> None:
        self.relay.send_signal(signal.SIGSTOP)

    def resume(self) -> None:
        self.relay.send_signal(signal.SIGCONT)

    def end(self) -> None:
        """From then on, connections are refused."""
        self.relay.kill()
        self.relay.wait()


class Proxy:
    """One chashd of one worker, and a client of it. It is killed on leaving its `with` block."""

    def __init__(self, fleet: "SharedFleet", variant: Variant, link: Link | None = None,
                 cores: Sequence[int] = ()) -> None:
        self.machine = machine = fleet.machine
        self.port = next(machine.ports)
        ports = [link.port, *fleet.ports[1:]] if link else fleet.ports
        backends = [{"address": f"127.0.0.1:{port}", "name": f"cache{i}"} for i, port in enumerate(ports)]
        pool = dict(variant.settings, listen=f"127.0.0.1:{self.port}", backends=backends)
        text = json.dumps({"workers": 1, "pools": {"main": pool}})
        self.config = machine.write(f"{self.port}.json", [text])
        command = [variant.program or machine.chashd, "-c", self.config]
        self.stack = fleet.stack.enter_context(ExitStack())
        self.process = self.stack.enter_context(
            machine.server(command, cores or machine.proxy_cores, self.port))
        self.connection = self.stack.enter_context(connect(self.port))

    def __enter__(self) -> "Proxy":
        return self

    def __exit__(self, *failure: object) -> None:
        self.kill()

    def kill(self) -> None:
        self.stack.close()

    def stats(self) -> dict[str, float]:
        return stats_of(self.connection)

    def await_all_up(self) -> None:
        wait_until(lambda: self.stats()["backends_up"] == BACKENDS, "every backend to be up")

    def await_target_down(self, target_key: str) -> None:
        """Failed reads mark it down sooner than probes alone."""
        def is_down() -> bool:
            ask(self.connection, f"get {target_key}")
            return self.stats()["backends_up"] < BACKENDS

        wait_until(is_down, "the backend to be marked down")

    def keys_by_owner(self, count: int) -> tuple[list[str], list[str]]:
        """Returns that many keys of the target, and as many of the other backends."""
        keys = "".join(f"{key(number)}\n" for number in range(BACKENDS * (count + count // 4 + 100)))
        located = subprocess.run([self.machine.chashd, "locate", "-c", self.config], input=keys,
                                 capture_output=True, text=True)
        owners = [line.split() for line in located.stdout.splitlines()]
        of_target = [each for each, owner in owners if owner == TARGET]
        if len(of_target) < count:
            raise Failure(f"{TARGET} owns too few keys. {located.stderr}")
        return of_target[:count], [each for each, owner in owners if owner != TARGET][:count]

    def ready_load(self, load: Load, keys: Sequence[str], **settings: float) -> Process:
        """The load ends with the proxy."""
        machine = self.machine
        arguments = [f"{name}={int(value)}" for name, value in {**asdict(load), **settings}.items()]
        command = [machine.tools / "load", machine.write("keys", keys), f"port={self.port}", *arguments]
        process = self.stack.enter_context(machine.process(command, machine.load_cores))
        machine.read_line(process)
        return process

    def run_load(self, load: Process) -> list[float]:
        """Returns the requests, the seconds, and the median and p99 in microseconds."""
        print(file=load.stdin)
        return [float(word) for word in self.machine.read_line(load).split()]


class SharedFleet:
    """The servers, and a connection straight to each. They and their proxies end with `stack`."""

    def __init__(self, stack: ExitStack, machine: Machine) -> None:
        self.stack, self.machine = stack, machine
        machine.log.write_text("")
        self.ports = machine.take_ports(BACKENDS)
        for port in self.ports:
            command = memcached_command(MEMCACHED, [port])
            stack.enter_context(machine.server(command, machine.load_cores, port))
        self.servers = [stack.enter_context(connect(port)) for port in self.ports]

    def start_proxies(self, count: int, variant: Variant, link: Link | None = None) -> list[Proxy]:
        proxies = [Proxy(self, variant, link) for _ in range(count)]
        for proxy in proxies:
            proxy.await_all_up()
        return proxies
