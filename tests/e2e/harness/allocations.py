"""The other end of failing_malloc.c."""

import mmap
from contextlib import contextmanager

SEED, ONE_IN, ONLY, ATTEMPTS, FAILURES = range(5)


class Allocations:
    """Start chashd-failing with `env`. Its allocations then fail inside the `with` blocks below."""

    def __init__(self, lab):
        path = lab.path("allocations")
        path.write_bytes(bytes(5 * 8))
        with open(path, "r+b") as file:
            self._fields = memoryview(mmap.mmap(file.fileno(), 0)).cast("Q")
        self.env = {"CHASHD_ALLOCATIONS": str(path)}

    @property
    def failures(self):
        return self._fields[FAILURES]

    def failing_one_in(self, count, seed=1):
        self._fields[SEED] = seed
        return self._setting(ONE_IN, count)

    def failing_only(self, number):
        """Counts from 1, from now."""
        return self._setting(ONLY, number)

    @contextmanager
    def _setting(self, field, value):
        self._fields[field] = value
        try:
            yield
        finally:
            self._fields[field] = 0
