"""Pools share what they know of a server that they both list, and otherwise never wait for each other."""

import select

import pytest

from harness import wait_until
from harness.faults import QUICK_PROBES
from harness.resize import KEYS, begin, numbered

# With these a backend is never marked down, and a request waits for it until it answers.
PATIENT = {"probe_interval": "1h", "timeout": "1h", "failure_limit": 1000}


def pool(lab, backends, **settings):
    return {"listen": lab.address(), "backends": backends, **settings}


def client_of(lab, config, name):
    return lab.client(config["pools"][name]["listen"])


@pytest.mark.parametrize("second", ["same address", "host name", "added later"])
@pytest.mark.parametrize("write", ["delete key", "set key 0 0 3\r\nnew", "flush_all"])
def test_a_write_that_fails_through_one_pool_is_a_miss_through_another(lab, second, write):
    server = lab.memcached()
    relay = lab.relay(server)
    address = relay.address.replace("127.0.0.1", "localhost") if second == "host name" else relay.address
    other = pool(lab, [address], **PATIENT)
    config = {"workers": 2, "pools": {"a": pool(lab, [relay], **PATIENT)}}
    if second != "added later":
        config["pools"]["b"] = other
    proxy = lab.chashd(config)
    writer = proxy.client()
    assert writer.set("key", "old") == b"STORED"
    assert second == "added later" or client_of(lab, config, "b").get("key") == b"old"

    relay.cut()
    assert writer.command(write).startswith(b"SERVER_ERROR")
    config["pools"]["b"] = other
    assert second != "added later" or proxy.reload(config)
    relay.restore()
    reader = client_of(lab, config, "b")
    assert reader.get("key") is None
    wait_until(lambda: reader.set("key", "newest") == b"STORED" and reader.get("key") == b"newest")


def test_a_pool_that_cannot_reach_the_server_does_not_keep_another_from_caching(lab):
    server = lab.memcached()
    config = {"pools": {"a": pool(lab, [server], backend_tls=True, timeout="50ms", **QUICK_PROBES),
                        "b": pool(lab, [server], **QUICK_PROBES)}}
    proxy = lab.chashd(config)
    working = client_of(lab, config, "b")
    working.set("key", "old")
    assert proxy.client().delete("key").startswith(b"SERVER_ERROR")
    assert working.get("key") is None
    wait_until(lambda: working.set("key", "new") == b"STORED" and working.get("key") == b"new")


class Stalled:
    """Pool "a" has a request that its backend does not answer. Pool "b" has healthy backends."""

    def __init__(self, lab, routed, request="set key0 0 0 1\r\nx", **settings):
        self.stalled, self.fleet = lab.fleet(2), lab.fleet(3)
        pools = {"b": pool(lab, self.fleet[:2], **settings),
                 "a": pool(lab, self.stalled, **PATIENT, **settings)}
        if routed:
            pools["front"] = pool(lab, lab.fleet(1), routes={"key": "a", "b:": "b"})
        self.config = {"workers": 2, "pools": pools}
        self.proxy = lab.chashd(self.config)
        self.clients = [client_of(lab, self.config, "front" if routed else "b") for _ in range(2)]
        self.values = numbered([f"b:{key}" if routed else key for key in KEYS[:200]])
        self.clients[0].set_many(self.values)
        self.waiters = [client_of(lab, self.config, "front" if routed else "a") for _ in range(2)]
        for server in self.stalled:
            server.pause()
        for waiter in self.waiters:
            begin(waiter, request)

    def finish(self, reply=b"STORED"):
        assert select.select([waiter.socket for waiter in self.waiters], [], [], 0)[0] == []
        for server in self.stalled:
            server.resume()
        assert [waiter.read_line() for waiter in self.waiters] == [reply] * 2


either_way = pytest.mark.parametrize("routed", [False, True], ids=["listener", "route"])


@either_way
@pytest.mark.parametrize("copies", [1, 2])
def test_a_resize_does_not_wait_for_another_pools_backend(lab, routed, copies):
    rig = Stalled(lab, routed, warmup="1h", copies=copies)
    rig.config["pools"]["b"]["backends"] = rig.fleet
    assert rig.proxy.reload(rig.config)
    assert all(client.get_many(rig.values) == rig.values for client in rig.clients)
    assert rig.proxy.stats()["warmup_keys_moved"] > 0
    rig.finish()


@either_way
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("reload", [False, True], ids=["", "after a reload"])
def test_a_flush_does_not_wait_for_another_pools_backend(lab, routed, copies, reload):
    rig = Stalled(lab, routed, copies=copies)
    assert not reload or rig.proxy.reload(rig.config)
    assert rig.proxy.client().command("flush_all") == b"OK"
    assert all(client.get_many(rig.values) == {} for client in rig.clients)
    rig.finish()


def test_a_key_is_not_locked_by_another_pools_key_of_that_name(lab):
    rig = Stalled(lab, False, copies=2)
    assert all(client.set("key0", "new") == b"STORED" for client in rig.clients)
    rig.finish()


def test_a_flush_of_several_pools_holds_up_only_the_one_that_has_stalled(lab):
    rig = Stalled(lab, True, copies=2)
    flusher = client_of(lab, rig.config, "front")
    begin(flusher, "flush_all")
    wait_until(lambda: rig.clients[0].get_many(rig.values) == {})
    rig.finish()
    assert flusher.read_line() == b"OK"


@pytest.mark.parametrize("name", ["main", "renamed"])
def test_a_flush_still_waits_for_older_requests_to_its_own_servers(lab, name):
    kept, removed = fleet = lab.fleet(2)
    settings = pool(lab, fleet, **PATIENT)
    proxy = lab.chashd({"workers": 2, "pools": {"main": settings}})
    [key], waiter = proxy.keys_owned_by(removed), proxy.client()
    removed.pause()
    begin(waiter, f"get {key}")
    assert proxy.reload({"workers": 2, "pools": {name: {**settings, "backends": [kept]}}})
    flusher = proxy.client()
    begin(flusher, "flush_all")
    assert [proxy.client().get("absent") for _ in range(2)] == [None, None]
    assert kept.stats()["cmd_flush"] == 0
    removed.resume()
    assert (waiter.read_line(), flusher.read_line()) == (b"END", b"OK")


def test_a_watermark_does_not_wait_for_another_pools_backend(lab):
    rig = Stalled(lab, False, failover="next")
    rig.config["pools"]["b"]["backends"] = rig.fleet
    assert rig.proxy.reload(rig.config)
    wait_until(lambda: rig.fleet[2].stats()["total_items"] == 1)
    rig.finish()
