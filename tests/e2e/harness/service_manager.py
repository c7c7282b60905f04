"""The service manager's end of the readiness protocol."""

import socket
from contextlib import suppress


class ServiceManager:
    """Hears what a process that is started with `env` would tell systemd."""

    def __init__(self, address):
        self.env = {"NOTIFY_SOCKET": address}
        self._states = []
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._socket.bind(address)

    def close(self):
        self._socket.close()

    def states(self):
        """Returns all that it has been told so far, in order."""
        with suppress(BlockingIOError):
            while True:
                self._states += self._socket.recv(4096).decode().splitlines()
        return list(self._states)
