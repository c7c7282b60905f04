"""The fixtures that many tests use, and the watchdog that ends a test that hangs."""

import faulthandler
import os
import resource
import signal
import sys
import threading

import pytest

pytest.register_assert_rewrite("harness")

from harness import SLOWDOWN, Lab  # noqa: E402

WATCHDOG_SECONDS = 60
GRACE_SECONDS = 30
terminal = pytest.StashKey()


def pytest_configure(config):
    config.stash[terminal] = os.dup(sys.__stderr__.fileno())
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


@pytest.fixture(autouse=True)
def watchdog(request):
    """Fails a test that runs out of time. If it is stuck even then, ends its worker process."""
    marker = request.node.get_closest_marker("watchdog")
    seconds = (marker.args[0] if marker else WATCHDOG_SECONDS) * SLOWDOWN

    def expire(*_):
        pytest.fail(f"the test was still running after {seconds} seconds")

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGALRM, expire)
        signal.alarm(seconds)
    faulthandler.dump_traceback_later(seconds + GRACE_SECONDS, exit=True, file=request.config.stash[terminal])
    yield
    signal.alarm(0)
    faulthandler.cancel_dump_traceback_later()


@pytest.fixture
def lab():
    with Lab() as lab:
        yield lab


@pytest.fixture
def fleet(lab):
    return lab.fleet(3)


@pytest.fixture
def proxy(lab, fleet):
    return lab.chashd(lab.config(fleet))
