"""Client libraries, unmodified, through chashd.

Each program in programs/ checks its own results, and prints the name of each step that passed. It logs in
if its environment has LOGIN_USER and LOGIN_PASSWORD.
"""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from harness import CHASHD, in_parallel, split_address

PROGRAMS = Path(__file__).parent / "programs"
GO_CACHE = Path(CHASHD).parent / "go-cache"
STEPS = ["set", "multi-set", "multi-get", "add", "cas", "incr", "append", "touch", "delete", "stats",
         "version", "flush"]
USER, PASSWORD = "app", "correct-horse"
BINARY_MAGIC = 0x80


class Library(NamedTuple):
    command: list
    mode: str  # its protocol. Programs that have only one ignore the argument
    missing: tuple = ()  # the steps that it has no call for
    refusal: str = ""  # what it says of a wrong password, if it can log in

    @property
    def steps(self):
        return [step for step in STEPS if step not in self.missing]


PYLIBMC = [sys.executable, "use_pylibmc.py"]
PHP = ["php", "use_memcached.php"]
JAVA = ["java", "-cp", "/usr/share/java/spymemcached.jar", "UseSpymemcached.java"]
DALLI = ["ruby", "use_dalli.rb"]
LIBRARIES = {
    "pymemcache": Library([sys.executable, "use_pymemcache.py"], "text", (), "authentication failure"),
    "pylibmc-text": Library(PYLIBMC, "text", ("version",)),
    "pylibmc-binary": Library(PYLIBMC, "binary", ("version",), "AUTHENTICATION FAILURE"),
    "bmemcached": Library([sys.executable, "use_bmemcached.py"], "binary", ("append", "touch", "version"),
                          "Auth failure"),
    "php-text": Library(PHP, "text"),
    "php-binary": Library(PHP, "binary", (), "AUTHENTICATION FAILURE"),
    "gomemcache": Library(["go", "run", "use_gomemcache.go"], "text",
                          ("multi-set", "append", "stats", "version")),
    "spymemcached-text": Library(JAVA, "text"),
    "spymemcached-binary": Library(JAVA, "binary", (), "Auth failure"),
    "Cache::Memcached::Fast": Library(["perl", "use_fast.pl"], "text", ("stats",)),
    "Dalli-binary": Library(DALLI, "binary", (), "Error authenticating"),
    "Dalli-meta": Library(DALLI, "meta"),
    "memjs": Library(["node", "use_memjs.js"], "binary", ("cas", "version"), "authentication failed"),
}
WITH_LOGIN = [name for name, library in LIBRARIES.items() if library.refusal]
SESSIONS = Library(["php", "session.php"], "binary", (), "AUTHENTICATION FAILURE")

pytestmark = pytest.mark.watchdog(180)  # Go and Java compile first


@pytest.fixture
def guarded(lab, fleet):
    """A proxy that asks for a password."""
    users = lab.path("users")
    users.write_text(f"other:another-password\n{USER}:{PASSWORD}\n")
    users.chmod(0o600)
    return lab.chashd(lab.config(fleet, auth_file=users))


def attempt(library, server, *arguments, password=None):
    env = {**os.environ, "GO111MODULE": "off", "GOPATH": "/usr/share/gocode", "GOCACHE": str(GO_CACHE)}
    if password:
        env.update(LOGIN_USER=USER, LOGIN_PASSWORD=password)
    command = [*library.command, *map(str, split_address(server.address)), library.mode, *arguments]
    return subprocess.run(command, cwd=PROGRAMS, env=env, capture_output=True, text=True)


def run(library, server, *arguments, password=None):
    """Returns the words that the program prints."""
    result = attempt(library, server, *arguments, password=password)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout.split()


def stats_behind_login(proxy):
    client = proxy.client()
    assert client.set("login", f"{USER} {PASSWORD}") == b"STORED"
    return client.stats()


def dalli_version():
    text = subprocess.check_output(["ruby", "-rdalli", "-e", "print Dalli::VERSION"], text=True)
    return tuple(map(int, text.split(".")[:2]))


def check_spread(fleet):
    """Each program stores a little over 300 keys, reads them and flushes."""
    for stats in (server.stats() for server in fleet):
        assert 50 < stats["total_items"] < 200 and stats["get_hits"] > 50 and stats["cmd_flush"] == 1


def check_refusal(library, result, fleet):
    assert result.returncode != 0 and library.refusal in result.stdout + result.stderr, result
    assert [server.stats()["total_items"] for server in fleet] == [0, 0, 0]


@pytest.mark.parametrize("name", LIBRARIES)
def test_a_client_works_through_the_proxy(fleet, proxy, name):
    if name == "Dalli-meta" and dalli_version() < (3, 2):
        pytest.skip("Dalli has the meta protocol from version 3.2")
    assert run(LIBRARIES[name], proxy) == LIBRARIES[name].steps
    check_spread(fleet)
    assert proxy.stats()["bad_requests"] == proxy.stats()["errors"] == 0


@pytest.mark.parametrize("name", WITH_LOGIN)
def test_a_client_logs_in(fleet, guarded, name):
    assert run(LIBRARIES[name], guarded, password=PASSWORD) == LIBRARIES[name].steps
    check_spread(fleet)
    stats = stats_behind_login(guarded)
    assert stats["auth_cmds"] >= 2 and stats["auth_errors"] == stats["bad_requests"] == stats["errors"] == 0


@pytest.mark.parametrize("name", WITH_LOGIN)
def test_a_client_reports_a_wrong_password(fleet, guarded, name):
    check_refusal(LIBRARIES[name], attempt(LIBRARIES[name], guarded, password="wrong"), fleet)
    assert stats_behind_login(guarded)["auth_errors"] >= 1


# name: what it says of a server that has no logins, or None if it goes on without one
WITHOUT_SASL = {
    "bmemcached": None,
    "Dalli-binary": None,
    "memjs": None,
    "pylibmc-binary": "UNKNOWN READ FAILURE",
    "php-binary": "UNKNOWN READ FAILURE",
    "spymemcached-binary": "Unknown command",
}


@pytest.mark.parametrize("name", WITHOUT_SASL)
def test_a_needless_password_has_the_same_effect_as_on_memcached(lab, proxy, name):
    library, complaint = LIBRARIES[name], WITHOUT_SASL[name]
    for server in (lab.memcached(), proxy):
        if complaint:
            result = attempt(library, server, password=PASSWORD)
            assert result.returncode != 0 and complaint in result.stdout + result.stderr, result
        else:
            assert run(library, server, password=PASSWORD) == library.steps


@pytest.mark.parametrize("on_read_error", ["miss", "error"])
@pytest.mark.parametrize("command", [["ruby", "failed_read.rb"], [sys.executable, "failed_read.py"]],
                         ids=["Dalli", "bmemcached"])
def test_a_failed_multiget_leaves_later_replies_in_step(lab, fleet, command, on_read_error):
    """These clients stop reading at an error, and would take the unread hits for later calls' replies."""
    proxy = lab.chashd(lab.config(fleet, on_read_error=on_read_error))
    lost, kept = proxy.keys_owned_by(fleet[0]), proxy.keys_owned_by(fleet[1], 20)
    proxy.client().set_many({key: f"{key} {'x' * 50_000}" for key in kept})
    fleet[0].kill()
    assert run(Library(command, "binary"), proxy, *lost, *kept) == kept[::-1]


@pytest.mark.parametrize("mode", ["binary", "text"])
def test_php_keeps_sessions_and_locks_them(proxy, mode):
    def session(name, action="visit"):
        return run(SESSIONS._replace(mode=mode), proxy, name, action)

    assert [session("a"), session("b"), session("a")] == [["1"], ["1"], ["2"]]
    assert sorted(in_parallel(*[lambda: session("a")] * 3)) == [["3"], ["4"], ["5"]]
    client = proxy.client()
    assert client.get("memc.sess.key.a") == b"visits|i:5;"

    assert client.set("memc.sess.key.lock.a", "1") == b"STORED"
    assert "session lock" in attempt(SESSIONS._replace(mode=mode), proxy, "a", "visit").stderr
    assert client.delete("memc.sess.key.lock.a") == b"DELETED"

    session("a", "end")
    assert [session("a"), session("b")] == [["1"], ["2"]]


def test_php_only_touches_a_session_that_has_not_changed(proxy):
    client = proxy.client()
    assert client.set("memc.sess.key.a", "visits|i:7;", ttl=100) == b"STORED"
    before = client.gets("memc.sess.key.a")
    assert run(SESSIONS, proxy, "a", "read") == ["7"]
    assert client.gets("memc.sess.key.a") == before
    assert int(client.meta("mg memc.sess.key.a t").flags["t"]) > 100


def test_php_sessions_are_binary_by_default_and_spread(lab, fleet, proxy):
    keys = [proxy.keys_owned_by(server, prefix="memc.sess.key.s")[0] for server in fleet]
    relay = lab.relay(proxy, record=True)
    for server, key in zip(fleet, keys):
        assert run(SESSIONS, relay, key.removeprefix("memc.sess.key."), "visit") == ["1"]
        assert server.client().get_many(keys) == {key: b"visits|i:1;"}
    assert relay.requests[0] == BINARY_MAGIC


def test_php_sessions_log_in(fleet, guarded):
    check_refusal(SESSIONS, attempt(SESSIONS, guarded, "a", "visit", password="wrong"), fleet)
    for action, count in ("visit", "1"), ("visit", "2"), ("read", "2"):
        assert run(SESSIONS, guarded, "a", action, password=PASSWORD) == [count]


def test_php_sessions_fail_with_a_needless_password_as_on_memcached(lab, proxy):
    for server in (lab.memcached(), proxy):
        result = attempt(SESSIONS, server, "a", "visit", password=PASSWORD)
        assert result.returncode != 0 and "UNKNOWN READ FAILURE" in result.stderr, result
