"""Asks a memcached or a chashd on loopback, and waits for what it should answer."""

import re
import socket
import ssl
import time
from collections.abc import Callable

from rig import Failure

PATIENCE_SECONDS = 30


def connect(port: int) -> socket.socket:
    return socket.create_connection(("127.0.0.1", port), timeout=PATIENCE_SECONDS)


def ask(connection: socket.socket, command: str) -> bytes:
    """For commands whose answer ends with END."""
    connection.sendall(f"{command}\r\n".encode())
    answer = b""
    while not answer.endswith(b"END\r\n"):
        received = connection.recv(1 << 20)
        answer += received
        if not received or answer.startswith((b"ERROR", b"CLIENT_ERROR", b"SERVER_ERROR")):
            raise Failure(f"{command[:40]!r} was answered with {answer[:80]!r}")
    return answer


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"waited {PATIENCE_SECONDS} seconds for {what}")
        time.sleep(0.005)


def read_stats(port: int, group: str = "", tls: bool = False) -> dict[str, str]:
    connection = connect(port)
    if tls:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        connection = context.wrap_socket(connection)
    with connection:
        return dict(re.findall(r"STAT (\S+) (.*)\r", ask(connection, f"stats {group}".strip()).decode()))
