"""`backend_auth_file`: logging in to backends that run with -Y, on every kind of connection."""

import itertools
import socket
import socketserver
import time
from contextlib import suppress
from functools import partial

import pytest

from harness import SLOWDOWN, Client, wait_until
from harness.allocations import Allocations
from harness.bad_backend import BadBackend, Handler
from harness.certificates import Authority, secure_memcached
from harness.cluster import Cluster, wait_for_probes
from harness.faults import DOWN, FAILING_CHASHD, QUICK_PROBES, Rig, backend_stat, is_healed, state_of
from harness.listing_relay import ListingRelay
from harness.proxies import Proxies
from harness.resize import numbered
from harness.scripted import ScriptedServer
from harness.sweep import FAST, Swept, assert_on_owners_alone, keys_on

PASSWORD, NEW_PASSWORD = "hunter2:with-a-colon", "hunter3"
LOGIN, NEW_LOGIN = f"app:{PASSWORD}", f"app:{NEW_PASSWORD}"
KEYS = [f"key{i}" for i in range(200)]
VALUES = numbered(KEYS)

REFUSED = "takes no new connections: it refused the login in backend_auth_file"
WANTED = "takes no new connections: it wants a password; set backend_auth_file"
CANNOT_LOG_IN = b"SERVER_ERROR cannot log in to backend"
UNAUTHENTICATED = b"CLIENT_ERROR unauthenticated\r\n"


@pytest.fixture
def auth(lab):
    """Makes the test's servers run with -Y, and gives the setting with which a pool logs in to them."""
    lab.server_logins = [LOGIN]
    # Before 1.6.19, a listing can miss the items that the LRU maintainer moves meanwhile.
    lab.memcached = partial(lab.memcached, "-o", "no_lru_maintainer")
    return login_setting(lab, LOGIN)


def login_setting(lab, login):
    return {"backend_auth_file": str(lab.password_file(login))}


def reload_with(lab, proxy, config, login):
    """Changes the password file alone."""
    lab.password_file(login).replace(config["pools"]["main"]["backend_auth_file"])
    assert proxy.reload()


def assert_serves(client):
    client.set_many(VALUES)
    assert client.get_many(KEYS) == VALUES


def dump(client):
    """Returns the keys, sorted, and the line after them."""
    *lines, last = client.command("lru_crawler metadump all").decode().split("\n")
    return sorted(line.split()[0].removeprefix("key=") for line in lines), last


def assert_hides_passwords(proxy):
    stats = [proxy.stats(group) for group in ("", "settings", "backends")]
    assert "hunter" not in proxy.log() + repr(stats)


def wait_for_refusals(server, count=5):
    goal = server.stats()["auth_errors"] + count
    wait_until(lambda: server.stats()["auth_errors"] >= goal, f"{count} refused logins")


def test_traffic_fleet_stats_and_a_dump_log_in(lab, auth):
    fleet = lab.fleet(3)
    proxy = lab.chashd(lab.config(fleet, connections=2, allow_dump=True, **auth))
    for client in [proxy.client() for _ in range(2)]:
        assert_serves(client)
    assert client.meta("mg key1 v").value == VALUES["key1"]
    assert proxy.stats("fleet")["curr_items"] == len(KEYS)
    assert dump(client) == (sorted(KEYS), "END")
    assert client.command("flush_all") == b"OK" and client.get_many(KEYS) == {}
    assert all(server.stats()["auth_errors"] == 0 for server in fleet)
    assert not proxy.log_lines("warn .*backend ")
    assert_hides_passwords(proxy)


def test_a_server_without_passwords_is_sent_none(lab, auth):
    plain = lab.memcached(logins=[])
    fleet = [lab.memcached(), plain]
    with ListingRelay(lab.address(), plain) as relay:
        config = lab.config([fleet[0], relay], allow_dump=True, **auth, **QUICK_PROBES)
        proxy = lab.chashd(config)
        assert_serves(proxy.client())
        assert dump(proxy.client()) == (sorted(KEYS), "END") and relay.listings
        assert plain.client().get("chashd:login") is None
        assert plain.stats()["cmd_set"] == len(keys_on(plain)) > 0

        plain.logins = [LOGIN]
        plain.restart()
        wait_until(lambda: plain.stats()["cmd_get"] >= 3 and is_healed(proxy), "probes")
        assert_serves(proxy.client())


def test_probes_and_a_repair_log_in_after_a_restart(lab, auth):
    rig = Rig(lab, 2, **auth)
    [key] = rig.keys()
    rig.cut()
    assert rig.client.delete(key) == DOWN
    rig.server.restart()
    assert rig.server.client().set(key, "old") == b"STORED"
    rig.restore()
    wait_until(lambda: is_healed(rig.proxy), "the repair")
    assert rig.servers_with(key) == []
    assert_serves(rig.client)


def test_a_failover_pool_logs_in_with_its_own_file(lab, auth):
    server, spare = lab.memcached(), lab.memcached(logins=[NEW_LOGIN])
    config = lab.config([server], failover="spare", **auth, **QUICK_PROBES)
    config["pools"]["spare"] = {"backends": [spare], **login_setting(lab, NEW_LOGIN)}
    proxy = lab.chashd(config)
    server.kill()
    proxy.wait_for_log("is down")
    assert_serves(proxy.client())
    assert spare.client().get_many(KEYS) == VALUES


def test_a_refill_of_copies_logs_in(lab, auth):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 3, copies=2, **auth)
    assert_serves(fleet.client)
    servers[0].restart()
    fleet.wait_for_log(f"backend {servers[0].address} is full again")
    assert_on_owners_alone(fleet.proxy, servers, KEYS, 2)


def test_hints_and_a_scheduled_resize_log_in(lab, auth):
    proxies = Proxies(lab, 2, ["a", "b"], spares=["c"], coordinate=True, warmup="10m", sweep=True,
                      **FAST, **auth)
    first, second = proxies
    assert_serves(first.client())
    key = next(key for key, owner in proxies.owners(KEYS).items() if owner == "a")
    first.cut("a")
    assert first.client().delete(key) == DOWN
    wait_until(lambda: second.client().get(key) is None, "the other proxy to deliver the hint")
    first.restore("a")
    wait_until(lambda: is_healed(first) and is_healed(second), "the repairs")
    assert_serves(first.client())

    resize = proxies.plan(["a", "b", "c"])
    first.give(resize.file)
    second.wait_for_log("other proxies will resize")
    second.give(resize.file)
    proxies.enter(resize, "moving")
    moving = {key for key, owner in proxies.owners(KEYS, resize.final_file).items() if owner == "c"}
    wait_until(lambda: proxies.servers["c"].client().get_many(KEYS).keys() == moving, "the sweep")
    assert moving and second.client().get_many(KEYS) == VALUES


def test_discovered_backends_log_in_with_the_latest_password(lab, auth):
    cluster = Cluster(lab, 1, spares=1, warmup="10m", **auth)
    proxy = cluster.proxy()
    assert_serves(proxy.client())
    cluster.pods[1].logins = [NEW_LOGIN]
    cluster.pods[1].restart()
    cluster.pods[0].change_logins(NEW_LOGIN, LOGIN)
    reload_with(lab, proxy, proxy.config, NEW_LOGIN)
    cluster.list(0, 1)
    cluster.enter("moving")
    assert proxy.client().get_many(KEYS) == VALUES
    assert keys_on(cluster.pods[1])


def test_tls_with_a_password(lab, auth):
    authority = Authority(lab)
    server = secure_memcached(lab, authority.issue())
    proxy = lab.chashd(lab.config([server], backend_tls={"ca": authority.cert}, allow_dump=True, **auth))
    assert_serves(proxy.client())
    assert dump(proxy.client()) == (sorted(KEYS), "END")


@pytest.mark.parametrize("has_file, warning", [(True, REFUSED), (False, WANTED)])
def test_a_backend_is_down_until_a_reload_brings_its_password(lab, auth, has_file, warning):
    relay = lab.relay(lab.memcached())
    wrong = login_setting(lab, NEW_LOGIN) if has_file else {}
    config = lab.config([relay], {"log_level": "debug"}, **wrong, **QUICK_PROBES)
    proxy = lab.chashd(config)
    proxy.wait_for_log("is down .*backend_auth_file")
    assert proxy.client().set("key", "value") == DOWN
    goal = relay.accepted + 5
    wait_until(lambda: relay.accepted >= goal, "more tries")
    assert len(proxy.log_lines(f"warn +pool main: backend {relay.address} {warning}")) == 1
    assert len(proxy.log_lines("warn .*backend ")) == 2

    config["pools"]["main"].update(auth)
    assert proxy.reload(config)
    wait_until(lambda: is_healed(proxy), "the backend")
    assert_serves(proxy.client())
    assert_hides_passwords(proxy)


def test_a_refusal_is_logged_for_a_backend_that_is_down_already_and_after_each_reload(lab, auth):
    server = lab.memcached(logins=[NEW_LOGIN], start=False)
    config = lab.config([server], **auth, **QUICK_PROBES)
    proxy = lab.chashd(config)
    proxy.wait_for_log("is down .*Connection refused")
    server.start()
    proxy.wait_for_log(REFUSED)
    reload_with(lab, proxy, config, "app:hunter4")
    proxy.wait_for_log(REFUSED, 2)
    wait_for_refusals(server)
    assert len(proxy.log_lines(REFUSED)) == 2


def test_a_clients_set_is_never_taken_for_a_login(lab, auth):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], failure_limit=1000, **login_setting(lab, NEW_LOGIN)))
    assert proxy.client().set("key", f"app {PASSWORD}") == CANNOT_LOG_IN
    assert proxy.stats()["errors_login"] == 1


def test_a_trial_connection_logs_in(lab, auth):
    def logins():
        stats = watcher.stats()
        return stats["auth_cmds"] - stats["auth_errors"]

    server = lab.memcached()
    watcher = server.client()
    config = lab.config([server], failure_limit=10000, **auth, **QUICK_PROBES)
    proxy = lab.chashd(config)
    wait_until(lambda: logins() == 2, "the connection for probes")
    reload_with(lab, proxy, config, NEW_LOGIN)
    assert proxy.client().set("key", "value") == CANNOT_LOG_IN
    wait_until(lambda: watcher.stats()["auth_errors"] >= 3, "trials")
    reload_with(lab, proxy, config, LOGIN)
    wait_until(lambda: logins() == 3, "a good trial")


def test_a_password_is_rotated_without_a_miss(lab, auth):
    server = lab.memcached()
    relay = lab.relay(server)
    config = lab.config([relay], {"workers": 1}, failure_limit=1, allow_dump=True, **auth, **QUICK_PROBES)
    proxy = lab.chashd(config)
    client = proxy.client()
    assert_serves(client)
    wait_until(lambda: relay.accepted == 2, "the connection for probes")
    for step in (lambda: server.change_logins(NEW_LOGIN, LOGIN),
                 lambda: reload_with(lab, proxy, config, NEW_LOGIN),
                 lambda: server.change_logins(NEW_LOGIN)):
        step()
        assert client.get_many(KEYS) == VALUES
        assert dump(client) == (sorted(KEYS), "END")
    assert relay.accepted == 2 + 3  # only the dumps made new ones
    assert backend_stat(proxy, relay, "times_down") == 0 and not proxy.log_lines("warn .*backend ")


def test_a_new_password_keeps_the_journal(lab, auth):
    rig = Rig(lab, 1, **auth)
    assert rig.client.set("key", "old") == b"STORED"
    rig.cut()
    assert rig.client.delete("key") == DOWN
    rig.server.change_logins(NEW_LOGIN)
    reload_with(lab, rig.proxy, rig.config, NEW_LOGIN)
    assert backend_stat(rig.proxy, rig.relay, "journal_keys") == 1
    rig.restore()
    wait_until(lambda: is_healed(rig.proxy), "the repair")
    assert rig.servers_with("key") == []


def test_a_sweep_waits_until_a_leaving_backend_has_the_new_password(lab, auth):
    old, new = lab.memcached(), lab.memcached(logins=[NEW_LOGIN])
    fleet = Swept(lab, [old], 1, **auth)
    assert_serves(fleet.client)
    fleet.resize([new], **login_setting(lab, NEW_LOGIN))
    fleet.wait_for_log(f"backend {old.address} {REFUSED}")
    assert fleet.stat("sweep_running") == 1
    old.change_logins(NEW_LOGIN)
    fleet.wait_until_swept()
    assert new.client().get_many(KEYS) == VALUES and not keys_on(old)
    assert_hides_passwords(fleet.proxy)


def test_two_pools_log_in_to_one_server_each_with_its_own_file(lab, auth):
    server, other_address = lab.memcached(), lab.address()
    config = lab.config([server], **auth, **QUICK_PROBES)
    config["pools"]["other"] = {"listen": other_address, "backends": [server], **QUICK_PROBES,
                                **login_setting(lab, NEW_LOGIN)}
    proxy = lab.chashd(config)
    proxy.wait_for_log("pool other: backend .* is down")
    assert_serves(proxy.client())
    assert lab.client(other_address).get_many(KEYS) == {}
    server.change_logins(LOGIN, NEW_LOGIN)
    proxy.wait_for_log("pool other: backend .* is up")
    assert lab.client(other_address).get_many(KEYS) == VALUES
    assert not proxy.log_lines("warn +pool main: backend")


def test_a_dump_names_a_refused_login_and_leaves_the_backend_up(lab, auth):
    server = lab.memcached()
    config = lab.config([server], allow_dump=True, on_read_error="error", **auth, **QUICK_PROBES)
    proxy = lab.chashd(config)
    wait_for_probes(server, 2)
    reload_with(lab, proxy, config, NEW_LOGIN)
    assert dump(proxy.client())[1].endswith(": it refused the login in backend_auth_file")
    assert proxy.log_lines(REFUSED) and state_of(proxy, server) == "up"


def test_another_chashd_may_start_to_want_a_password_under_open_connections(lab, auth):
    inner_config = lab.config(lab.fleet(2), allow_dump=True, **auth)
    inner = lab.chashd(inner_config)
    # Each client has a worker, and so a connection, of its own.
    proxy = lab.chashd(lab.config([inner], {"workers": 3}, failure_limit=1, allow_dump=True, **auth,
                                  **QUICK_PROBES))
    reader, writer, deleter = clients = [proxy.client() for _ in range(3)]
    for client in clients:
        assert_serves(client)
    inner_config["pools"]["main"]["auth_file"] = auth["backend_auth_file"]
    inner.write_config(inner_config)
    inner.hang_up()

    assert reader.get_many(KEYS) == VALUES
    assert writer.set("key1", "new") == deleter.delete("key2") == CANNOT_LOG_IN
    assert reader.get_many(["key1", "key2"]) == {}
    wait_until(lambda: is_healed(proxy), "the repair")
    for client in clients:
        assert_serves(client)
    assert dump(reader) == (sorted(KEYS), "END")
    assert backend_stat(proxy, inner, "times_down") == 0


@pytest.mark.parametrize("timeout, warning", [("15s", REFUSED), ("50ms", "backend_auth_file timed out")])
def test_another_chashd_refuses_a_login_late(lab, auth, timeout, warning):
    inner = lab.chashd(lab.config(lab.fleet(1), auth_file=auth["backend_auth_file"], **auth))
    config = lab.config([inner], timeout=timeout, **login_setting(lab, NEW_LOGIN), **QUICK_PROBES)
    proxy = lab.chashd(config)
    proxy.wait_for_log(warning)
    proxy.wait_for_log("is down")
    config["pools"]["main"].update(auth, timeout="15s")
    assert proxy.reload(config)
    wait_until(lambda: is_healed(proxy), "the backend")
    assert_serves(proxy.client())


class WantsLogin(Handler):
    def handle(self):
        with suppress(OSError):
            self.rfile.readline()
            self.wfile.write(UNAUTHENTICATED)
            self.rfile.readline()
            if self.rfile.readline() == f"app {PASSWORD}\r\n".encode():
                self.wfile.write(b"STORED\r\n")
                super().handle()


def test_an_isolated_clients_connection_logs_in(lab, auth):
    with BadBackend(lab.address(), b"NONSENSE\r\n") as backend:
        backend.RequestHandlerClass = WantsLogin
        proxy = lab.chashd(lab.config([backend], on_read_error="error", **auth))
        client = proxy.client()
        for _ in range(4):
            assert client.command("mg lie v") == b"SERVER_ERROR backend sent a bad reply"
        assert proxy.stats()["isolated_connections"] == 1
        assert client.get("key") == b"key"


class Echo(socketserver.StreamRequestHandler):
    """Demands a login, and sends the server's `answer` to it a byte at a time, with the login for its %s."""

    def handle(self):
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError):
            self.rfile.readline()
            self.dribble(UNAUTHENTICATED)
            self.rfile.readline()
            login = self.rfile.readline().strip()
            if self.server.answer is not None:
                self.dribble(self.server.answer.replace(b"%s", login))
                self.rfile.read()

    def dribble(self, data):
        for byte in data:
            self.wfile.write(bytes([byte]))
            time.sleep(0.0005)


@pytest.mark.parametrize("answer, reason", [
    (b"CLIENT_ERROR no such login: %s\r\n", "it refused the login"),
    (b"SERVER_ERROR %s\r\n", "its answer to the login did not fit"),
    (b"%s\r\n", "a reply did not fit"),
    (b"", "the login in backend_auth_file timed out"),
    (None, "connection closed"),
])
def test_a_bad_answer_to_the_login_is_named_but_not_quoted(lab, auth, answer, reason):
    with ScriptedServer(lab.address(), Echo) as server:
        server.answer = answer
        timeout = {"timeout": f"{500 * SLOWDOWN}ms"} if answer == b"" else {}
        proxy = lab.chashd(lab.config([server], {"log_level": "debug"}, failure_limit=1, **auth, **timeout))
        proxy.wait_for_log(f"is down .*{reason}")
        assert_hides_passwords(proxy)


@pytest.mark.parametrize("start", ["CLIENT_ERROR ", "SERVER_ERROR ", ""])
def test_a_listing_does_not_quote_a_server_that_has_the_password(lab, auth, start):
    with ListingRelay(lab.address(), lab.memcached()) as relay:
        proxy = lab.chashd(lab.config([relay], allow_dump=True, on_read_error="error", **auth))
        relay.answer_next(f"{start}app {PASSWORD}\r\n".encode(), hang_up=True)
        _, error = dump(proxy.client())
        assert f'"{start.strip()}..."' in error and "hunter" not in error
        proxy.wait_for_log("dump failed")
        assert_hides_passwords(proxy)


def test_each_allocation_of_a_login_may_fail(lab, auth):
    """Each round has a new process, whose caches are empty."""
    server = lab.memcached()
    for number in itertools.count(1):
        allocations = Allocations(lab)
        config = lab.config([server], {"workers": 1}, allow_dump=True, on_read_error="error",
                            **auth, **QUICK_PROBES)
        proxy = lab.chashd(config, program=FAILING_CHASHD, env=allocations.env)
        wait_for_probes(server, 2)
        with allocations.failing_only(number), suppress(ConnectionError), Client(proxy.address) as client:
            assert client.set("key", "value").startswith((b"STORED", b"SERVER_ERROR")), number
            assert dump(client)[1].startswith(("END", "SERVER_ERROR")), number
        wait_until(lambda: is_healed(proxy), "the backend")
        assert proxy.client().set("key", "value") == b"STORED"
        proxy.stop()
        assert not proxy.log_lines("takes no new connections")
        if not allocations.failures:
            break
    assert number > 5
