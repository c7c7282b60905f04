"""Debian's client libraries, unmodified, through chashd.

Each program in programs/ checks its own results, and prints the name of each step that passed.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from harness import in_parallel, split_address

PROGRAMS = Path(__file__).parent / "programs"
STEPS = ["set", "multi-set", "multi-get", "cas", "incr", "touch", "delete", "stats", "flush"]

# name: (command, the steps that the library has no call for)
CLIENTS = {
    "pymemcache": ([sys.executable, "use_pymemcache.py"], []),
    "pylibmc": ([sys.executable, "use_pylibmc.py"], []),
    "php-memcached": (["php", "use_memcached.php"], []),
    "gomemcache": (["go", "run", "use_gomemcache.go"], ["multi-set", "stats"]),
    "spymemcached": (["java", "-cp", "/usr/share/java/spymemcached.jar", "UseSpymemcached.java"], []),
    "Cache::Memcached::Fast": (["perl", "use_fast.pl"], ["stats"]),
    "Dalli": (["ruby", "use_dalli_meta.rb"], []),
}

pytestmark = pytest.mark.watchdog(180)  # Go and Java compile first


def run(lab, command, server, *arguments):
    """Returns the words that the program prints."""
    go = {"GO111MODULE": "off", "GOPATH": "/usr/share/gocode", "GOCACHE": str(lab.directory / "go")}
    result = subprocess.run([*command, *map(str, split_address(server.address)), *arguments], cwd=PROGRAMS,
                            env={**os.environ, **go}, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout.split()


def dalli_version():
    text = subprocess.check_output(["ruby", "-rdalli", "-e", "print Dalli::VERSION"], text=True)
    return tuple(map(int, text.split(".")[:2]))


@pytest.mark.parametrize("name", CLIENTS)
def test_a_client_works_through_the_proxy(lab, fleet, proxy, name):
    if name == "Dalli" and dalli_version() < (3, 2):
        pytest.skip("Dalli has the meta protocol from version 3.2")
    command, missing = CLIENTS[name]
    assert run(lab, command, proxy) == [step for step in STEPS if step not in missing]
    for stats in (server.stats() for server in fleet):
        assert stats["cmd_set"] > 50 and stats["get_hits"] > 50 and stats["cmd_flush"] == 1
    assert proxy.stats()["bad_requests"] == proxy.stats()["errors"] == 0


def test_php_keeps_sessions_and_locks_them(lab, proxy):
    def session(name, action="visit"):
        return run(lab, ["php", "session.php"], proxy, name, action)

    assert [session("a"), session("b"), session("a")] == [["1"], ["1"], ["2"]]
    assert sorted(in_parallel(*[lambda: session("a")] * 3)) == [["3"], ["4"], ["5"]]
    assert proxy.client().get("memc.sess.key.a") == b"visits|i:5;"
    session("a", "end")
    assert [session("a"), session("b")] == [["1"], ["2"]]


def test_a_binary_client_fails_at_once_and_the_log_says_why(lab, fleet, proxy):
    """That is Dalli's default, and all that Debian 12's version has."""
    assert run(lab, ["ruby", "use_dalli.rb"], fleet[0]) == ["stored"]
    assert run(lab, ["ruby", "use_dalli.rb"], proxy) == ["refused"]
    proxy.wait_for_log("binary protocol")
