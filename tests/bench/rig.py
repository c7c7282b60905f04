"""Starts the processes of a benchmark on loopback, each on its core, and reads what they cost."""

import os
import random
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

Process = subprocess.Popen[str]

PORTS = range(12000, 20000)  # below those that the kernel gives to outgoing connections
START_SECONDS = 10


class Failure(Exception):
    """A measurement could not be made, or a reply was wrong."""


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
