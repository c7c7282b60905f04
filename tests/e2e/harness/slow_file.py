"""A way to hold a reload up for as long as a test likes."""

import errno
import os
from contextlib import contextmanager

from .certificates import Authority
from .timing import wait_until


class SlowFile:
    """A FIFO that stands for a file on a stuck disk. A config from `added_to` has it as an authority."""

    def __init__(self, lab):
        self.path = lab.path("ca.pem")
        self._contents = Authority(lab).cert.read_bytes()
        self._pool = {"listen": lab.address(), "backends": [lab.address()], "backend_tls": {"ca": self.path}}
        os.mkfifo(self.path)

    def added_to(self, config):
        return {**config, "pools": {**config["pools"], "slow": self._pool}}

    @contextmanager
    def being_read(self):
        """Waits for a reader, which gets the contents when the block ends."""
        with open(wait_until(self._open, "a reader of the FIFO"), "wb", buffering=0) as file:
            yield
            try:
                file.write(self._contents)
            except BrokenPipeError:
                pass  # the reader has exited

    def _open(self):
        try:
            return os.open(self.path, os.O_WRONLY | os.O_NONBLOCK)
        except OSError as error:
            if error.errno != errno.ENXIO:
                raise
            return None
