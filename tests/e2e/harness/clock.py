"""The other end of fake_clock.c."""

import mmap
import time


class Clock:
    """Start chashd-failing with `env`. Its time of day then runs `offset` whole seconds ahead.

    With `stopped_at`, a Unix time, it stands still there, and only the offset moves it.
    """

    def __init__(self, lab, stopped_at=0):
        path = lab.path("clock")
        path.write_bytes(bytes(16))
        with open(path, "r+b") as file:
            self._field = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
        self._field[1] = stopped_at
        self.env = {"CHASHD_CLOCK": str(path)}

    @property
    def offset(self):
        return self._field[0]

    def now(self):
        return (self._field[1] or int(time.time())) + self.offset

    def set(self, unix_time):
        """The clock runs on from there."""
        self.advance(unix_time - self.now())

    def advance(self, seconds):
        self._field[0] += seconds
