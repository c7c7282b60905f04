"""The order of the tests, the fixtures that many use, and the watchdog that ends a test that hangs."""

import faulthandler
import gc
import os
import resource
import signal
import sys
import threading
from itertools import groupby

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


@pytest.hookimpl(hookwrapper=True)
def pytest_collection():
    """What collection makes lasts for the whole run, so the garbage collector need never scan it."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Spreads each file of end-to-end tests evenly over a parallel run.

    A worker is given consecutive tests. In the order of the files, one would get all the long tests of a file
    and finish last, and the tests that need the most CPU would run at the same time.
    """
    if not hasattr(config, "workerinput") or any(item.path.parent.name != "e2e" for item in items):
        return
    files = [list(tests) for _, tests in groupby(items, lambda item: item.path)]
    position = {item: index / len(tests) for tests in files for index, item in enumerate(tests)}
    items.sort(key=position.get)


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
