"""Measures the longest wait of a new client, and of /healthz, while chashd reloads.

The two are asked in turn, each on a new connection, from the SIGHUP until the work that follows a reload is
over: connecting to new backends, freeing the old ring, ending a warm-up. One memcached stands for every
backend, on an address for each.
"""

import argparse
import gc
import json
import os
import resource
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from rig import START_SECONDS, Failure, free_ports, is_listening

HOSTS = [f"127.0.{1 + i // 250}.{1 + i % 250}" for i in range(1001)]
SETTLE_SECONDS = 1.5
RELOAD_SECONDS = 60
PAUSE_SECONDS = 0.0005


@dataclass(frozen=True)
class Case:
    name: str
    before: int  # backends
    after: int
    weight: int = 1
    has_pool_each: bool = False
    settings: dict[str, str] = field(default_factory=dict)


CASES = [
    Case("no change, 4 backends", 4, 4),
    Case("1,000 backends to 1,001", 1000, 1001),
    Case("the same, and its warm-up ends", 1000, 1001, settings={"warmup": "1s"}),
    Case("1 backend to 1,000", 1, 1000),
    Case("1,000 backends to 1", 1000, 1),
    Case("3 backends of weight 1,024 to 4", 3, 4, weight=1024),
    Case("999 pools to 1,000", 999, 1000, has_pool_each=True),
]


@dataclass
class Result:
    """The worst of each, in seconds."""
    reload: float = 0
    client: float = 0
    healthz: float = 0


@contextmanager
def server(command: Sequence[object], port: int, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """The kernel ends the process if the benchmark is killed."""
    with log.open("w") as file, subprocess.Popen(["setpriv", "--pdeathsig", "KILL", *map(str, command)],
                                                 stderr=file) as process:
        try:
            deadline = time.monotonic() + START_SECONDS
            while not is_listening(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    raise Failure(f"{command[0]} did not start:\n{log.read_text()}")
                time.sleep(0.01)
            yield process
        finally:
            process.kill()


def time_to_answer(port: int, request: bytes, expected: bytes) -> float:
    time.sleep(PAUSE_SECONDS)
    start = time.perf_counter()
    with socket.socket() as connection:
        connection.connect(("127.0.0.1", port))
        connection.sendall(request)
        reply = connection.recv(4096)
        seconds = time.perf_counter() - start
    if not reply.startswith(expected):
        raise Failure(f"{request!r} was answered with {reply!r}")
    return seconds


class Bench:
    def __init__(self, scratch: Path, chashd: Path) -> None:
        self.scratch, self.chashd = scratch, chashd
        self.config, self.log = scratch / "chashd.json", scratch / "chashd.log"
        ports = free_ports()
        self.backend_port, self.port, self.metrics_port = next(ports), next(ports), next(ports)

    def memcached(self) -> list[object]:
        return ["memcached", "-l", ",".join([*HOSTS, "127.0.0.1"]), "-p", self.backend_port, "-U", 0, "-t", 1,
                "-c", 8000, *(["-u", "root"] if os.geteuid() == 0 else [])]

    def write_config(self, case: Case, count: int) -> None:
        backends = [{"address": f"{host}:{self.backend_port}", "weight": case.weight}
                    for host in HOSTS[:count]]
        groups = [[backend] for backend in backends] if case.has_pool_each else [backends]
        pools = {f"pool{i}": {"listen": f"{host}:{self.port}", "backends": group, **case.settings}
                 for i, (host, group) in enumerate(zip(["127.0.0.1", *HOSTS], groups))}
        self.config.write_text(json.dumps({"metrics": f"127.0.0.1:{self.metrics_port}", "pools": pools}))

    def ask_both(self, result: Result) -> None:
        result.client = max(result.client, time_to_answer(self.port, b"mn\r\n", b"MN"))
        result.healthz = max(result.healthz,
                             time_to_answer(self.metrics_port, b"GET /healthz HTTP/1.0\r\n\r\n", b"HTTP/1."))

    def reload(self, proxy: subprocess.Popen[bytes], result: Result) -> None:
        with self.log.open() as log:
            log.seek(0, os.SEEK_END)
            start, lines = time.monotonic(), ""
            proxy.send_signal(signal.SIGHUP)
            while "reloaded" not in (lines := lines + log.read()):
                if time.monotonic() > start + RELOAD_SECONDS:
                    raise Failure(f"the reload was not applied:\n{lines}")
                self.ask_both(result)
        end = time.monotonic()
        result.reload = max(result.reload, end - start)
        while time.monotonic() < end + SETTLE_SECONDS:
            self.ask_both(result)

    def measure(self, case: Case, rounds: int) -> Result:
        result = Result()
        for _ in range(rounds):
            self.write_config(case, case.before)
            with server([self.chashd, "-c", self.config], self.metrics_port, self.log) as proxy:
                time.sleep(SETTLE_SECONDS)
                self.write_config(case, case.after)
                self.reload(proxy, result)
        return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chashd", type=Path, required=True, help="the program to measure")
    parser.add_argument("--rounds", type=int, default=3, help="of each case; the worst counts")
    options = parser.parse_args()
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    gc.disable()  # its pauses would count as chashd's
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), options.chashd.resolve())
        with server(bench.memcached(), bench.backend_port, bench.scratch / "memcached.log"):
            print("| reload | takes | longest wait of a new client | of `/healthz` |\n|---|---|---|---|")
            for case in CASES:
                result = bench.measure(case, options.rounds)
                print(f"| {case.name} | {1000 * result.reload:,.0f} ms | {1000 * result.client:,.1f} ms "
                      f"| {1000 * result.healthz:,.1f} ms |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as error:
        raise SystemExit(f"bench-reload: {error}") from None
