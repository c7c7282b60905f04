"""Sockets by address, spelled as chashd spells them: "host:port", "[v6]:port" or "/path"."""

import random
import socket
from contextlib import ExitStack
from functools import cache
from pathlib import Path

from .timing import WAIT_SECONDS

FIRST_PORT = 23000  # above the default ports of memcached and chashd
PORT_COUNT = 9000


def split_address(address):
    """Returns (host, port) of a TCP address."""
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)


def endpoint(address):
    """Returns the family and the socket address."""
    if address.startswith("/"):
        return socket.AF_UNIX, address
    return socket.AF_INET6 if address.startswith("[") else socket.AF_INET, split_address(address)


def connect(address, timeout=WAIT_SECONDS):
    family, target = endpoint(address)
    with ExitStack() as on_failure:
        sock = on_failure.enter_context(socket.socket(family))
        sock.settimeout(timeout)
        if family != socket.AF_UNIX:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        sock.connect(target)
        on_failure.pop_all()
    return sock


def listen(address):
    family, target = endpoint(address)
    if family == socket.AF_UNIX:
        Path(address).unlink(missing_ok=True)
    return socket.create_server(target, family=family, backlog=1024)


def is_listening(address):
    try:
        connect(address).close()
    except (ConnectionError, FileNotFoundError):
        return False
    return True


@cache
def usable_ports():
    low, high = map(int, Path("/proc/sys/net/ipv4/ip_local_port_range").read_text().split())
    ports = range(FIRST_PORT, FIRST_PORT + PORT_COUNT)
    return [port for port in ports if not low <= port <= high] or ports


def reserve_port(host):
    """Returns a free port, and a lock that keeps other test processes off it until it is closed.

    The lock is an abstract unix socket, which has the scope of the port and ends with its process. The port
    is outside the kernel's ephemeral range, so no outgoing connection takes it while its server is down.
    """
    for _ in range(50):
        port = random.SystemRandom().choice(usable_ports())
        lock = socket.socket(socket.AF_UNIX)
        try:
            lock.bind(f"\0chashd-test-port-{port}")
            family, target = endpoint(f"{host}:{port}")
            with socket.socket(family) as probe:
                probe.bind(target)
            return port, lock
        except OSError as error:
            lock.close()
            failure = error
    raise failure
