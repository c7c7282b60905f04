"""Backends that stall, die and return, and what clients and operators see meanwhile."""

import pytest

from harness import wait_until
from harness.faults import DOWN, SHORT_TIMEOUT, QUICK_PROBES, Rig, backend_stat, state_of

NEVER = 1000  # as a failure_limit


def test_a_stalled_backend_costs_a_multiget_only_its_own_keys(lab):
    rig = Rig(lab, failure_limit=NEVER, **SHORT_TIMEOUT)
    values = {f"key{i}": b"value%d" % i for i in range(60)}
    rig.client.set_many(values)
    owners = rig.proxy.locate(values)
    healthy = [(key, value) for key, value in values.items() if owners[key] != rig.relay.address]
    assert 0 < len(healthy) < len(values)

    rig.server.pause()
    assert list(rig.client.get_many(values).items()) == healthy
    assert backend_stat(rig.proxy, rig.relay, "timeouts") >= 1
    assert rig.client.get(healthy[0][0]) == healthy[0][1]
    rig.server.resume()
    assert list(rig.client.get_many(values).items()) == list(values.items())


def test_a_stalled_backend_does_not_hold_up_other_clients_or_stats(lab):
    rig = Rig(lab, top={"workers": 1}, record=True)
    [stuck], [free] = rig.keys(), rig.keys(index=1)
    rig.client.set_many({stuck: "late", free: "prompt"})
    rig.relay.stall()
    rig.client.send(f"get {free}\r\nmg {stuck} v\r\n")
    assert [item.value for item in rig.client.read_items()] == [b"prompt"]
    assert rig.proxy.client().get(free) == b"prompt"
    assert rig.proxy.stats()["health"] == "ok"
    rig.relay.restore()
    assert rig.client.read_meta().value == b"late"


def test_a_write_that_times_out_is_an_error_and_is_not_sent_again(lab):
    rig = Rig(lab, 1, failure_limit=NEVER, record=True, **SHORT_TIMEOUT)
    rig.client.set("counter", 1)
    rig.relay.stall(only="replies")
    assert rig.client.incr("counter") == b"SERVER_ERROR backend timed out"
    rig.relay.restore()
    wait_until(lambda: rig.servers_with("counter") == [], "the journaled key to be deleted")
    assert rig.relay.requests.count(b"incr counter") == 1


def test_a_write_whose_connection_is_lost_is_not_sent_again(lab):
    rig = Rig(lab, 1, failure_limit=NEVER, record=True)
    rig.client.set("counter", 1)
    rig.relay.stall(only="replies")
    rig.client.send("incr counter 1\r\n")
    wait_until(lambda: b"incr" in rig.relay.requests)
    rig.relay.reset()
    rig.relay.restore()
    assert rig.client.read_line() == b"SERVER_ERROR backend closed the connection"
    assert rig.relay.requests.count(b"incr counter") == 1


def test_only_probes_try_a_backend_that_stays_stalled(lab):
    rig = Rig(lab, 1, failure_limit=1, record=True, timeout="100ms")
    rig.relay.stall()
    rig.wait_for("down")

    def traffic_outlasts_five_probes():
        for client in rig.clients:
            assert client.get("mine") is None
            assert client.meta("mg mine v").code == "EN"
            assert client.set("mine", "value") == DOWN
        return rig.relay.requests.count(b"\n") >= probes + 5

    probes = rig.relay.requests.count(b"\n")
    wait_until(traffic_outlasts_five_probes)
    assert set(bytes(rig.relay.requests).splitlines()) == {b"get chashd:probe"}
    assert state_of(rig.proxy, rig.relay) == "down"


def test_a_death_and_a_return_are_noticed_with_no_traffic(lab):
    servers = lab.fleet(2)
    fleet = [lab.relay(server) for server in servers]
    proxy = lab.chashd(lab.config(fleet, **QUICK_PROBES))
    assert proxy.stats()["health"] == "ok"
    servers[0].kill()
    proxy.wait_for_stat("health", "degraded")
    assert proxy.stats()["backends_up"] == 1
    probes = fleet[0].accepted
    wait_until(lambda: fleet[0].accepted >= probes + 5, "more probes to fail")
    servers[0].start()
    proxy.wait_for_stat("health", "ok")

    down, up = proxy.log_lines(f"backend {fleet[0].address}")
    assert " warn " in down and "is down after 3 failures" in down
    assert " info " in up and "is up" in up
    assert not proxy.log_lines(f"backend {fleet[1].address}")


def test_only_failures_in_a_row_mark_a_backend_down(lab):
    rig = Rig(lab, 1, failure_limit=3, probe_interval="1h")
    wait_until(lambda: rig.server.stats()["get_misses"], "the first probe")
    assert rig.client.get("key") is None
    for _ in range(3):
        rig.relay.cut()
        assert [rig.client.get("key") for _ in range(2)] == [None] * 2
        rig.relay.restore()
        assert rig.client.set("key", "value") == b"STORED"
    assert state_of(rig.proxy, rig.relay) == "up"
    rig.relay.cut()
    assert [rig.client.get("key") for _ in range(3)] == [None] * 3
    assert state_of(rig.proxy, rig.relay) == "down"


@pytest.mark.parametrize("failover", ["none", "next"])
def test_a_fleet_that_is_wholly_down_recovers_by_itself(lab, failover):
    fleet = lab.fleet(3)
    proxy = lab.chashd(lab.config(fleet, failover=failover, **QUICK_PROBES))
    client, values = proxy.client(), {f"key{i}": b"value" for i in range(30)}
    client.set_many(values)
    for server in fleet:
        server.kill()
    proxy.wait_for_stat("health", "down")

    assert client.get_many(values) == {}
    assert client.retrieve("gat 60", values) == []
    assert client.meta("mg key1 v k Oabc").line == b"EN kkey1 Oabc"
    assert client.command("mg key1 v q\r\nmn") == b"MN"
    for line, value in [("set k 0 0 1", "v"), ("ms k 1", "v"), ("ms k 1 q", "v"), ("delete k", None),
                        ("md k q", None), ("incr k 1", None), ("ma k", None), ("touch k 1", None)]:
        assert client.command(line, value) == DOWN, line
    assert client.command("version").startswith(b"VERSION ")

    for server in fleet:
        server.start()
    proxy.wait_for_stat("health", "ok")
    client.set_many(values)
    assert client.get_many(values) == values


@pytest.mark.parametrize("failure_limit", [1, NEVER])
def test_a_noreply_write_to_a_dead_backend_gets_no_reply(lab, failure_limit):
    server = lab.memcached(start=False)
    client = lab.chashd(lab.config([server], failure_limit=failure_limit, **QUICK_PROBES)).client()
    stores = [f"{verb} k 0 0 1 noreply\r\nv" for verb in ("set", "add", "replace", "append", "prepend")]
    others = ["cas k 0 0 1 1 noreply\r\nv", "delete k noreply", "incr k 1 noreply", "decr k 1 noreply",
              "touch k 1 noreply", "flush_all noreply"]
    for _ in range(2):
        assert client.command("\r\n".join([*stores, *others, "mn"])) == b"MN"


def test_an_idle_connection_that_memcached_closes_is_no_failure(lab):
    server = lab.memcached("-o", "idle_timeout=1")
    proxy = lab.chashd(lab.config([server], failure_limit=1, probe_interval="1h"))
    writer, reader = proxy.client(), proxy.client()
    assert writer.set("key", "first") == b"STORED" and reader.get("key") == b"first"
    wait_until(lambda: server.stats()["idle_kicks"] >= 3, "the workers' and the probes' connections to close")

    assert reader.get("key") == b"first"
    assert writer.set("key", "second") == b"STORED"
    assert backend_stat(proxy, server, "errors") == 0
    assert state_of(proxy, server) == "up"


@pytest.mark.parametrize("mode", ["miss", "error"])
def test_on_read_error(lab, mode):
    rig = Rig(lab, on_read_error=mode)
    [lost], [kept] = rig.keys(), rig.keys(index=1)
    rig.client.set_many({lost: "a", kept: "b"})
    rig.cut()
    miss = mode == "miss"
    assert rig.client.command(f"get {lost}") == (b"END" if miss else DOWN)
    assert rig.client.command(f"gats 60 {lost}") == (b"END" if miss else DOWN)
    assert rig.client.command(f"mg {lost} v") == (b"EN" if miss else DOWN)
    rig.client.send(f"mg {lost} v q\r\nmn\r\n")
    assert rig.client.read_until(b"MN\r\n") == (b"" if miss else DOWN + b"\r\n") + b"MN\r\n"
    for keys in (f"{lost} {kept}", f"{kept} {lost}"):
        rig.client.send(f"get {keys}\r\nmn\r\n")
        assert rig.client.read_until(b"MN\r\n").splitlines() == [
            b"VALUE %s 0 1" % kept.encode(), b"b", b"END" if miss else DOWN, b"MN"]
    assert rig.proxy.stats()["read_errors"] == 6


def test_the_log_names_a_backend_that_has_too_many_connections(lab):
    server = lab.memcached("-c", 30)
    server.take_every_connection()
    lab.chashd(lab.config([server], **QUICK_PROBES)).wait_for_log("is down .*too many connections")


def test_the_log_names_a_backend_that_wants_a_password(lab):
    passwords = lab.path("passwords")
    passwords.write_text("user:secret\n")
    server = lab.memcached("-Y", passwords)
    lab.chashd(lab.config([server], **QUICK_PROBES)).wait_for_log("is down .*wants a password")
