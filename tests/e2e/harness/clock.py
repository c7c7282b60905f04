"""The other end of fake_clock.c."""

import mmap
import time


class Clock:
    """Start chashd-failing with `env`. Its time of day then runs `offset` whole seconds ahead."""

    def __init__(self, lab):
        path = lab.path("clock")
        path.write_bytes(bytes(8))
        with open(path, "r+b") as file:
            self._field = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
        self.env = {"CHASHD_CLOCK": str(path)}

    @property
    def offset(self):
        return self._field[0]

    def now(self):
        return int(time.time()) + self.offset

    def set(self, unix_time):
        """The clock runs on from there."""
        self._field[0] = unix_time - int(time.time())

    def advance(self, seconds):
        self._field[0] += seconds
