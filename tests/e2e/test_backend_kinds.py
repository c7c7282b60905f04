"""Backends that are not a memcached with its default options."""

import itertools

import pytest

from harness import wait_until
from harness.faults import SHORT_TIMEOUT, QUICK_PROBES, backend_stat, is_healed, state_of
from harness.bad_backend import BadBackend
from harness.resize import KEYS, Resizable, servers_with, numbered

UNSUPPORTED = b"SERVER_ERROR backend does not support this request"


def assert_never_failed(proxy, *backends):
    assert not proxy.log_lines("was reset|is down")
    assert [backend_stat(proxy, backend, "times_down") for backend in backends] == [0] * len(backends)


# extstore


def with_evicted_pages(lab, keys):
    """Returns a server that has the keys' headers in memory, but has given up the pages with their values."""
    options = ["ext_page_size=4", "ext_wbuf_size=2", f"ext_path={lab.path('extstore')}:32m", "ext_item_age=0",
               "ext_item_size=100", "ext_compact_under=0", "ext_max_sleep=1000"]
    server = lab.memcached("-m", 256, "-o", ",".join(options))
    client, batches = server.client(), itertools.count()
    client.set_many(dict.fromkeys(keys, bytes(20000)))

    def fill(condition):
        client.set_many({f"filler{batch}:{i}": bytes(20000) for batch in [next(batches)] for i in range(50)})
        return condition(client.stats())

    wait_until(lambda: fill(lambda stats: stats["extstore_page_evictions"] >= 4), "pages to be evicted")
    return server


@pytest.mark.parametrize("route", ["plain", "copies", "warmup"])
def test_an_item_that_extstore_has_lost_is_a_miss(lab, route):
    keys = [*KEYS[:20], "noreply"]
    server, other = with_evicted_pages(lab, keys), lab.memcached()
    assert server.client().command(f"mg {keys.pop(0)} v k O1") == b"EN"
    copies = 2 if route == "copies" else 1
    rig = Resizable(lab, [server, other], copies, copies=copies, failure_limit=1, on_read_error="error")
    if route == "warmup":
        rig.resize([other])
    assert [rig.client.get(key) for key in keys[10:]] == [None] * 10
    assert {rig.client.meta(f"mg {key} v k O1").code for key in keys[:10]} == {"EN"}
    assert_never_failed(rig.proxy, server)


# Limits of memcached's


@pytest.mark.parametrize("threads", [1, 4, 16])
def test_merged_gets_stay_within_read_buf_mem_limit(lab, threads):
    server = lab.memcached("-t", threads, "-o", "read_buf_mem_limit=1")
    proxy = lab.chashd(lab.config([server], failure_limit=1))
    client, values = proxy.client(), numbered(f"key{i}" for i in range(5000))
    client.set_many(values)
    client.send("".join(f"get {key}\r\n" for key in values))
    assert [item.value for _ in values for item in client.read_items()] == list(values.values())
    assert client.get_many(values) == values
    assert server.stats()["response_obj_oom"] == 0
    assert_never_failed(proxy, server)


@pytest.mark.parametrize("kind", ["ipv4", "unix"])
def test_a_backend_at_its_connection_limit_is_down_until_it_takes_another(lab, kind):
    full, spare = lab.memcached("-c", 40, address=lab.address(kind)), lab.memcached()
    proxy = lab.chashd(lab.config([full, spare], failover="next", **QUICK_PROBES))
    watcher, clients = full.client(), [proxy.client() for _ in range(2)]
    [key] = proxy.keys_owned_by(full)
    assert clients[0].set(key, "one worker is connected") == b"STORED"
    wait_until(lambda: watcher.stats()["get_misses"] >= 3, "the first probe")
    others = full.take_every_connection()

    assert clients[1].set(key, "value") == b"SERVER_ERROR cannot connect to backend"
    proxy.wait_for_log(f"{full.address} is down .*too many connections")
    refused = watcher.stats()["rejected_connections"]

    def traffic_outlasts_twenty_probes():
        assert [client.set(key, "value") for client in clients] == [b"STORED"] * 2
        return watcher.stats()["rejected_connections"] >= refused + 20

    wait_until(traffic_outlasts_twenty_probes)
    assert proxy.stats()["health"] == "degraded" and backend_stat(proxy, full, "times_down") == 1

    for client in others:
        client.close()
    wait_until(lambda: is_healed(proxy))
    assert [client.set(key, "value") for client in clients] == [b"STORED"] * 2
    wait_until(lambda: backend_stat(proxy, full, "connections") == 3, "the trial connection to be closed")


def full_without_evictions(lab, value):
    server = lab.memcached("-M", "-m", 2, "-I", "512k")
    client = server.client()
    for i in itertools.count():
        if client.set(f"filler{i}", value) != b"STORED":
            return server


def test_a_warm_up_into_a_full_server_keeps_its_hits(lab):
    values = {key: b"%04d" % i * 500 for i, key in enumerate(KEYS[:20])}
    old, new = lab.memcached(), full_without_evictions(lab, bytes(2000))
    rig = Resizable(lab, [old], 1)
    rig.client.set_many(values)
    rig.resize([new])
    for client in rig.clients:
        assert client.get_many(values) == values
    assert rig.client.meta("mg key0 v T900").value == values["key0"]
    assert [item.value for item in rig.client.retrieve("gat 900", ["key1"])] == [values["key1"]]
    assert rig.client.store("append", "key2", "!") == b"STORED"
    assert rig.client.delete("key3") == b"DELETED"
    assert rig.client.set("key4", bytes(2000)) == b"SERVER_ERROR out of memory storing object"
    assert rig.client.get_many(["key2", "key3", "key4"]) == {"key2": values["key2"] + b"!"}
    assert rig.moved() == 0

    new.client().delete("filler0")
    assert rig.client.get("key0") == values["key0"]
    assert servers_with([old, new], ["key0"]) == {"key0": [new]}


def test_undoing_a_resize_into_a_full_server_brings_no_leftover_back(lab):
    home, away = full_without_evictions(lab, bytes(2000)), lab.memcached()
    away.client().set("filler1", b"old " * 500)
    rig = Resizable(lab, [home], 1)
    rig.resize([away])
    rig.resize([home])
    assert [rig.client.get("filler1") for _ in range(2)] == [bytes(2000)] * 2


# twemproxy


def over_twemproxy(lab, **settings):
    servers = lab.fleet(3)
    twemproxy = lab.twemproxy(servers)
    return servers, twemproxy, lab.chashd(lab.config([twemproxy], {"workers": 1}, **QUICK_PROBES, **settings))


@pytest.mark.parametrize("dead", range(3))  # so that the probe's and the fence's server are among them
def test_a_twemproxys_dead_server_fails_only_its_own_keys(lab, dead):
    servers, twemproxy, proxy = over_twemproxy(lab, journal_limit=10, journal_overflow="flush")
    client, values = proxy.client(), numbered(KEYS[:90])
    client.set_many(values)
    lost = list(servers[dead].client().get_many(values))
    healthy = {key: value for key, value in values.items() if key not in lost}
    servers[dead].kill()
    for _ in range(5):
        assert client.get_many(values) == healthy
        client.send(b"".join(b"set %s 0 0 %d\r\n%s\r\n" % (k.encode(), len(v), v) for k, v in values.items()))
        replies = {key: client.read_line() for key in values}
        assert all(replies[key] == b"STORED" for key in healthy)
        assert lost and all(replies[key].startswith(b"SERVER_ERROR") for key in lost)
    assert_never_failed(proxy, twemproxy)


@pytest.mark.parametrize("stalled", range(3))
def test_a_twemproxys_stalled_server_does_not_stop_writes_to_the_others(lab, stalled):
    servers, _, proxy = over_twemproxy(lab, failure_limit=1000, **SHORT_TIMEOUT)
    client = proxy.client()
    client.set_many(numbered(KEYS[:30]))
    [key, *_] = servers[stalled - 1].client().get_many(KEYS[:30])
    servers[stalled].pause()
    wait_until(lambda: all(client.set(key, "value") == b"STORED" for _ in range(20)))


def test_a_write_that_a_twemproxy_failed_leaves_no_old_value(lab):
    server = lab.memcached()
    relay = lab.relay(server)
    twemproxy = lab.twemproxy([relay, lab.memcached()])
    proxy = lab.chashd(lab.config([twemproxy], on_read_error="error", **QUICK_PROBES))
    client = proxy.client()
    client.set_many(dict.fromkeys(KEYS[:20], "old"))
    written, read, *_ = server.client().get_many(KEYS[:20])
    relay.cut()
    assert client.set(written, "new").startswith(b"SERVER_ERROR")
    assert client.command(f"get {read}") == b"SERVER_ERROR backend answered with an error"
    relay.restore()
    assert client.get_many([written, read]) == {read: b"old"}
    wait_until(lambda: is_healed(proxy))
    assert server.client().get(written) is None


def test_a_twemproxy_is_down_while_all_its_servers_are_dead(lab):
    servers, twemproxy, proxy = over_twemproxy(lab)
    client = proxy.client()
    for server in servers:
        server.kill()
    proxy.wait_for_log("is down .*answers every key with an error")
    for key in [*KEYS[:30], "noreply"]:
        client.delete(key)
    servers[0].start()
    wait_until(lambda: state_of(proxy, twemproxy) == "up")
    wait_until(lambda: 0 < backend_stat(proxy, twemproxy, "journal_keys") < 30, "its keys to be deleted")
    for server in servers[1:]:
        server.start()
    wait_until(lambda: is_healed(proxy))


def test_what_twemproxy_would_hang_up_on_is_not_sent(lab):
    _, twemproxy, proxy = over_twemproxy(lab, failure_limit=1, on_read_error="error")
    client = proxy.client()
    client.set("key", "value")
    for request in ["mg key v", "ms key 1\r\nx", "md key", "gat 0 key", "get a\rb", "set a\rb 0 0 1\r\nx",
                    "delete noreply", "incr noreply 1"]:
        assert client.command(request) == UNSUPPORTED, request
    assert client.command("flush_all") == b"CLIENT_ERROR flush_all not allowed"
    assert client.stats("fleet")["backends_answered"] == 0
    assert client.set("expired", "value", ttl=-1) == b"STORED"
    assert client.get_many(["key", "expired"]) == {"key": b"value"}
    assert_never_failed(proxy, twemproxy)


def test_another_chashd_is_a_backend_with_every_command(lab):
    inner = lab.chashd(lab.config(lab.fleet(2)))
    outer = lab.chashd(lab.config([inner], warmup="1h"))
    assert outer.client().meta("ms key 1", "x").code == "HD"
    assert not outer.log_lines("warmup and copies need")


def test_another_chashds_dead_backend_fails_only_its_own_keys(lab):
    dead, alive = lab.memcached(start=False), lab.memcached()
    inner = lab.chashd(lab.config([dead, alive], on_read_error="error"))
    outer = lab.chashd(lab.config([inner], failure_limit=1))
    [lost], [kept] = inner.keys_owned_by(dead), inner.keys_owned_by(alive)
    client = outer.client()
    for keys in (f"{lost} {kept}", f"{kept} {lost}"):
        client.send(f"set {kept} 0 0 1\r\nx\r\nget {keys}\r\n")
        assert client.read_line() == b"STORED"
        assert [item.value for item in client.read_items()] == [b"x"]
    assert_never_failed(outer, inner)


@pytest.mark.parametrize("answer", [b"ERROR", b"EN"], ids=["1.4", "1.5.22"])
def test_a_server_without_mn_takes_the_classic_commands(lab, answer):
    """Debian has no such memcached any more."""
    with BadBackend(lab.address(), b"") as backend:
        backend.good_replies[b"mn"] = answer
        proxy = lab.chashd(lab.config([backend], failure_limit=1, warmup="1h"))
        client = proxy.client()
        assert (client.set("key", "x"), client.get("key")) == (b"STORED", b"key")
        assert client.command("mg key v") == UNSUPPORTED
        proxy.wait_for_log("has no meta commands, but warmup and copies need")
        assert_never_failed(proxy, backend)
