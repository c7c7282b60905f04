"""Configures each proxy, and gives the command that starts it.

Each has its default settings, with one thread for requests and chashd's timeout of a second.
"""

import json
from collections.abc import Sequence
from pathlib import Path

from experiments import Setup
from rig import Machine, addresses, memcached_command

TWEMPROXY_BUFFER_BYTES = 16384  # its default
MEMCACHED_CONNECTIONS = 12_000  # its default is too few for 10,000 clients


def chashd_config(machine: Machine, setup: Setup, port: int, backends: Sequence[int],
                  **settings: object) -> Path:
    """The backends are named, so that a key's owner does not depend on the ports of a run."""
    named = [{"address": address, "name": f"cache{i}"} for i, address in enumerate(addresses(backends))]
    pool: dict[str, object] = {"listen": f"127.0.0.1:{port}", "backends": named, **settings}
    return machine.write("chashd.json", [json.dumps({"workers": setup.workers, "pools": {"main": pool}})])


def twemproxy_config(machine: Machine, port: int, backends: Sequence[int]) -> Path:
    servers = [f"    - {address}:1 cache{i}" for i, address in enumerate(addresses(backends))]
    return machine.write("twemproxy.yml", ["main:", f"  listen: 127.0.0.1:{port}", "  timeout: 1000",
                                           "  preconnect: true", "  servers:", *servers])


def twemproxy(machine: Machine, setup: Setup, port: int, backends: Sequence[int]) -> list[object]:
    """It is faster with buffers that hold a large value whole."""
    buffer_bytes = max(TWEMPROXY_BUFFER_BYTES, 1 << setup.load.value_bytes.bit_length())
    return ["nutcracker", "-c", twemproxy_config(machine, port, backends), "-m", buffer_bytes,
            "-a", "127.0.0.1", "-s", next(machine.ports), "-o", "/dev/null"]


def memcached_proxy(machine: Machine, program: str, port: int, backends: Sequence[int]) -> list[object]:
    """The shortest route of routelib. The worker talks to the backends: an I/O thread costs more CPU."""
    listed = ", ".join(f'"{address}"' for address in addresses(backends))
    config = machine.write("routes.lua", ["settings{backend_read_timeout = 1}",
                                          "pools{main = {backends = {" + listed + "}}}",
                                          'routes{default = route_direct{child = "main"}}'])
    return [*memcached_command(program, [port]), "-c", MEMCACHED_CONNECTIONS,
            "-o", f"proxy_config=routelib,proxy_arg={config}"]
