"""Starts the processes of a measurement on loopback, each on its core, and reads what they cost."""

import os
import random
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

from experiments import Load, Proxy, Setup

Process = subprocess.Popen[str]

PORTS = range(12000, 20000)  # below those that the kernel gives to outgoing connections
MEMCACHED_PORTS = 100
START_SECONDS = 10


class Failure(Exception):
    """A measurement could not be made, or a reply was wrong."""


@dataclass(frozen=True)
class Sample:
    cpu_us: float  # the proxy's, per request
    backend_cpu_us: float
    rate: float
    p50_us: float
    p99_us: float
    resident_bytes: int  # the proxy's, with every client connected and at rest


def cpu_us(process: Process | None) -> float:
    """User and kernel time of all threads. Unlike /proc/PID/stat, schedstat is not rounded to ticks."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat") if process else []
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1000


def resident_bytes(process: Process | None) -> int:
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1]) if process else 0
    return pages * os.sysconf("SC_PAGE_SIZE")


def free_ports() -> Iterator[int]:
    while True:
        for port in random.sample(PORTS, len(PORTS)):
            with socket.socket() as probe:
                try:
                    probe.bind(("127.0.0.1", port))
                except OSError:
                    continue
            yield port


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def addresses(ports: Sequence[int]) -> list[str]:
    return [f"127.0.0.1:{port}" for port in ports]


def memcached_command(program: str, ports: Sequence[int]) -> list[str]:
    """-R keeps memcached from putting a pipeline aside after every 20 requests."""
    return [program, "-l", ",".join(addresses(ports)), "-U", "0", "-t", "1", "-R", "10000", "-m", "1024",
            *(["-u", "root"] if os.geteuid() == 0 else [])]


class Machine:
    """Hands out ports and cores, and starts processes that write to one log."""

    def __init__(self, scratch: Path, chashd: Path, tools: Path) -> None:
        self.scratch = scratch
        self.log = scratch / "log"
        self.chashd = chashd
        self.tools = tools
        cores = sorted(os.sched_getaffinity(0))
        if len(cores) < 2:
            raise Failure("the benchmark needs two cores")
        self.load_cores = [cores[1]]
        self.proxy_cores = [cores[0], *cores[2:], cores[1]]
        self.ports = free_ports()

    def take_ports(self, count: int) -> list[int]:
        return [next(self.ports) for _ in range(count)]

    def write(self, name: str, lines: Sequence[str]) -> Path:
        path = self.scratch / name
        path.write_text("".join(f"{line}\n" for line in lines))
        return path

    def failure(self, what: str) -> Failure:
        return Failure("\n".join([what, *self.log.read_text(errors="replace").splitlines()[-10:]]))

    @contextmanager
    def process(self, command: Sequence[object], cores: Sequence[int]) -> Iterator[Process]:
        """The kernel ends the process if the benchmark is killed."""
        wrapper = ["setpriv", "--pdeathsig", "KILL", "taskset", "-c", ",".join(map(str, cores))]
        with self.log.open("a") as log, subprocess.Popen(
                [*wrapper, *map(str, command)], stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log,
                text=True, bufsize=1) as process:
            try:
                yield process
            finally:
                process.kill()

    @contextmanager
    def server(self, command: Sequence[object], cores: Sequence[int], port: int) -> Iterator[Process]:
        with self.process(command, cores) as process:
            deadline = time.monotonic() + START_SECONDS
            while not is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise self.failure(f"{command[0]} did not start")
                time.sleep(0.002)
            yield process

    def read_line(self, load: Process) -> str:
        assert load.stdout
        line = load.stdout.readline()
        if not line:
            raise self.failure("the load failed")
        return line


class Rig(Machine):
    """One memcached stands for every backend, on a port for each. It shares a core with the load and the
    relays, and the proxy has another to itself."""

    def __init__(self, stack: ExitStack, scratch: Path, chashd: Path, tools: Path, seconds: float) -> None:
        super().__init__(scratch, chashd, tools)
        self.seconds = seconds
        self.memcached_ports = self.take_ports(MEMCACHED_PORTS)
        command = memcached_command("memcached", self.memcached_ports)
        self.memcached = stack.enter_context(self.server(command, self.load_cores, self.memcached_ports[-1]))

    def start_relay(self, stack: ExitStack, microseconds: int, count: int) -> list[int]:
        ports = self.take_ports(count)
        command = [self.tools / "relay", microseconds, self.memcached_ports[0], *ports]
        stack.enter_context(self.server(command, self.load_cores, ports[-1]))
        return ports

    def start_backends(self, stack: ExitStack, setup: Setup) -> list[int]:
        if setup.round_trip_us:
            return self.start_relay(stack, setup.round_trip_us, setup.backends)
        if setup.neighbours:
            last = self.start_relay(stack, setup.last_backend_us, 1)
            return self.memcached_ports[:setup.backends - 1] + last
        return self.memcached_ports[:setup.backends]

    def write_config(self, proxy: Proxy, setup: Setup, port: int, backends: Sequence[int]) -> Path:
        """Both proxies run on their defaults, but twemproxy is given the timeout that chashd has anyway.
        The backends are named, so that a key's owner does not depend on the ports of a run."""
        listen = f"listen: 127.0.0.1:{port}"
        named = list(enumerate(addresses(backends)))
        if proxy == Proxy.TWEMPROXY:
            servers = [f"    - {address}:1 cache{i}" for i, address in named]
            lines = ["main:", f"  {listen}", "  timeout: 1000", "  preconnect: true", "  servers:", *servers]
        else:
            servers = [f"      - {{address: '{address}', name: cache{i}}}" for i, address in named]
            lines = [f"workers: {setup.workers}", "pools:", "  main:", f"    {listen}", "    backends:",
                     *servers]
        return self.write("proxy.yml", lines)

    def proxy_command(self, proxy: Proxy, config: Path) -> list[object]:
        if proxy == Proxy.TWEMPROXY:
            return ["nutcracker", "-c", config, "-a", "127.0.0.1", "-s", next(self.ports), "-o", "/dev/null"]
        return [self.chashd, "-c", config]

    def keys_elsewhere(self, keys: Sequence[str], config: Path, backend: str) -> list[str]:
        """chashd can tell where twemproxy puts a key, too."""
        located = subprocess.run([self.chashd, "locate", "-c", config], input="\n".join(keys) + "\n",
                                 capture_output=True, text=True)
        if located.returncode:
            raise Failure(located.stderr)
        return [key for key, owner in map(str.split, located.stdout.splitlines()) if owner != backend]

    def start_load(self, stack: ExitStack, load: Load, keys: Sequence[str], port: int) -> Process:
        settings = {**asdict(load), "port": port, "store_port": self.memcached_ports[0],
                    "milliseconds": self.seconds * 1000}
        arguments = [f"{name}={int(value)}" for name, value in settings.items()]
        command = [self.tools / "load", self.write("keys", keys), *arguments]
        process = stack.enter_context(self.process(command, self.load_cores))
        self.read_line(process)
        return process

    def run_loads(self, loads: Sequence[Process], proxy: Process | None) -> Sample:
        """The figures are those of the first load."""
        resident = resident_bytes(proxy)
        proxy_before, backend_before = cpu_us(proxy), cpu_us(self.memcached)
        for load in loads:
            print(file=load.stdin)
        requests, seconds, p50, p99 = map(float, [self.read_line(load) for load in loads][0].split())
        return Sample(cpu_us=(cpu_us(proxy) - proxy_before) / requests,
                      backend_cpu_us=(cpu_us(self.memcached) - backend_before) / requests,
                      rate=requests / seconds, p50_us=p50, p99_us=p99, resident_bytes=resident)

    def measure(self, stack: ExitStack, proxy: Proxy, setup: Setup) -> Sample:
        """Runs one setup through a new proxy. What it starts ends with `stack`."""
        self.log.write_text("")
        keys = [f"{number:08}:load:{setup.load.value_bytes}" for number in range(setup.keys)]
        backends = self.start_backends(stack, setup)
        if proxy == Proxy.NONE:
            return self.run_loads([self.start_load(stack, setup.load, keys, backends[0])], None)
        port = next(self.ports)
        config = self.write_config(proxy, setup, port, backends)
        process = stack.enter_context(
            self.server(self.proxy_command(proxy, config), self.proxy_cores[:setup.cores], port))
        loads = []
        if setup.neighbours:
            loads.append(self.start_load(stack, setup.neighbours, keys, port))
            keys = self.keys_elsewhere(keys, config, f"cache{setup.backends - 1}")
        return self.run_loads([self.start_load(stack, setup.load, keys, port), *loads], process)
