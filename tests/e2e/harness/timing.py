"""Waiting for conditions, and running things side by side."""

import os
import time
from concurrent.futures import ThreadPoolExecutor

SANITIZE = os.environ.get("SANITIZE", "")
SLOWDOWN = 3 if SANITIZE else 1
WAIT_SECONDS = 15 * SLOWDOWN  # seconds to wait for something that should take a moment


def wait_until(condition, what=None, timeout=WAIT_SECONDS):
    """Returns the first true value that `condition()` gives. `what` names it in the failure."""
    deadline = time.monotonic() + timeout
    pause = 0.002
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s for {what or 'a condition'}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return result


def in_parallel(*functions):
    """Calls each function in a thread of its own. Returns their results, or raises the first one's error."""
    threads = ThreadPoolExecutor(len(functions))
    try:
        return [future.result() for future in [threads.submit(function) for function in functions]]
    finally:
        threads.shutdown(wait=False)
