"""Runs one setup of `make bench` through one proxy, and reads what that costs."""

import subprocess
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

import commands
from experiments import Feature, Load, Proxy, Setup
from features import FeaturePool
from questions import read_stats
from rig import Failure, Machine, Process, cpu_us, memcached_command, resident_bytes

MEMCACHED_PORTS = 100


@dataclass(frozen=True)
class Sample:
    cpu_us: float  # the proxy's, per request
    backend_cpu_us: float
    backend_gets: float  # keys that memcached was asked for, per request
    rate: float
    p50_us: float
    p99_us: float
    resident_bytes: int  # the proxy's, with every client connected and at rest


@dataclass(frozen=True)
class Server:
    """A memcached."""
    process: Process
    ports: Sequence[int]
    has_tls: bool = False

    def gets(self) -> int:
        return int(read_stats(self.ports[0], tls=self.has_tls)["cmd_get"])


def run_loads(loads: Sequence[Process], machine: Machine, proxy: Process | None,
              servers: Sequence[Server]) -> Sample:
    """The figures are those of the first load. Asking for stats stays outside the CPU times."""
    def backend_cpu_us() -> float:
        return sum(cpu_us(server.process) for server in servers)

    resident, gets_before = resident_bytes(proxy), sum(map(Server.gets, servers))
    proxy_before, backend_before = cpu_us(proxy), backend_cpu_us()
    for load in loads:
        print(file=load.stdin)
    requests, seconds, p50, p99 = map(float, [machine.read_line(load) for load in loads][0].split())
    return Sample(cpu_us=(cpu_us(proxy) - proxy_before) / requests,
                  backend_cpu_us=(backend_cpu_us() - backend_before) / requests,
                  backend_gets=(sum(map(Server.gets, servers)) - gets_before) / requests,
                  rate=requests / seconds, p50_us=p50, p99_us=p99, resident_bytes=resident)


class Rig(Machine):
    """Unless a feature is measured, one memcached stands for every backend, on a port for each. The backends
    share a core with the load and the relays, and the proxy has another to itself."""

    def __init__(self, stack: ExitStack, scratch: Path, chashd: Path, tools: Path, newest: str,
                 seconds: float) -> None:
        super().__init__(scratch, chashd, tools)
        self.newest, self.seconds = newest, seconds
        self.system_server = self.start_server(stack, "memcached")
        self.newest_server = self.start_server(stack, newest)

    def start_server(self, stack: ExitStack, program: str) -> Server:
        ports = self.take_ports(MEMCACHED_PORTS)
        command = memcached_command(program, ports)
        return Server(stack.enter_context(self.server(command, self.load_cores, ports[-1])), ports)

    def start_relay(self, stack: ExitStack, server: Server, microseconds: int, count: int) -> list[int]:
        ports = self.take_ports(count)
        command = [self.tools / "relay", microseconds, server.ports[0], *ports]
        stack.enter_context(self.server(command, self.load_cores, ports[-1]))
        return ports

    def start_backends(self, stack: ExitStack, server: Server, setup: Setup) -> Sequence[int]:
        if setup.round_trip_us:
            return self.start_relay(stack, server, setup.round_trip_us, setup.backends)
        if setup.neighbours:
            last = self.start_relay(stack, server, setup.last_backend_us, 1)
            return [*server.ports[:setup.backends - 1], *last]
        return server.ports[:setup.backends]

    def proxy_command(self, proxy: Proxy, setup: Setup, port: int, backends: Sequence[int]) -> list[object]:
        if proxy == Proxy.TWEMPROXY:
            return commands.twemproxy(self, setup, port, backends)
        if proxy == Proxy.MEMCACHED:
            return commands.memcached_proxy(self, self.newest, port, backends)
        return [self.chashd, "-c", commands.chashd_config(self, setup, port, backends)]

    def keys_elsewhere(self, keys: Sequence[str], config: Path, backend: str) -> list[str]:
        """chashd can tell where twemproxy puts a key, too."""
        located = subprocess.run([self.chashd, "locate", "-c", config], input="\n".join(keys) + "\n",
                                 capture_output=True, text=True)
        if located.returncode:
            raise Failure(located.stderr)
        return [key for key, owner in map(str.split, located.stdout.splitlines()) if owner != backend]

    def start_load(self, stack: ExitStack, load: Load, keys: Sequence[str], **more: int) -> Process:
        settings = {**asdict(load), "milliseconds": self.seconds * 1000, **more}
        arguments = [f"{name}={int(value)}" for name, value in settings.items()]
        command = [self.tools / "load", self.write("keys", keys), *arguments]
        process = stack.enter_context(self.process(command, self.load_cores))
        self.read_line(process)
        return process

    def measure_feature(self, stack: ExitStack, setup: Setup, keys: Sequence[str]) -> Sample:
        """The keys are stored through chashd, so that each is only where it belongs."""
        pool = FeaturePool(stack, self, setup)
        load = self.start_load(stack, setup.load, keys, port=pool.port, store_port=pool.port,
                               tls=pool.has_client_tls)
        if setup.feature == Feature.WARMUP:
            pool.grow(keys)
        servers = [Server(process, [port], pool.has_backend_tls)
                   for process, port in zip(pool.servers, pool.backends)]
        sample = run_loads([load], self, pool.proxy, servers)
        pool.check()
        return sample

    def measure(self, stack: ExitStack, proxy: Proxy, setup: Setup) -> Sample:
        """Runs one setup through a new proxy. What it starts ends with `stack`."""
        self.log.write_text("")
        keys = [f"{number:08}:load:{setup.load.value_bytes}" for number in range(setup.keys)]
        if setup.feature:
            return self.measure_feature(stack, setup, keys)
        server = self.newest_server if setup.newest_backend else self.system_server
        backends = self.start_backends(stack, server, setup)
        port, process, loads = backends[0], None, []
        if proxy != Proxy.NONE:
            port = next(self.ports)
            command = self.proxy_command(proxy, setup, port, backends)
            process = stack.enter_context(self.server(command, self.proxy_cores[:setup.cores], port))
        ports = {"port": port, "store_port": server.ports[0]}
        if setup.neighbours:
            loads.append(self.start_load(stack, setup.neighbours, keys, **ports))
            config = (commands.twemproxy_config(self, port, backends) if proxy == Proxy.TWEMPROXY
                      else commands.chashd_config(self, setup, port, backends))
            keys = self.keys_elsewhere(keys, config, f"cache{setup.backends - 1}")
        return run_loads([self.start_load(stack, setup.load, keys, **ports), *loads], self, process, [server])
