"""Stand-ins: who gets a down backend's keys, for how long, and that their copies never come back."""

import time

import pytest

from harness import wait_until
from harness.faults import DOWN, Rig, backend_stat, is_healed
from harness.resize import KEYS, Resizable, numbered

either_failover = pytest.mark.parametrize("failover", ["next", "spare"])
TTL = 100


@pytest.mark.parametrize("placement", ["ring", "ketama", "modulo", "slots"])
def test_next_spreads_a_down_backends_keys_and_moves_no_other(lab, placement):
    rig = Rig(lab, failover="next", placement=placement)
    values = {f"key{i}": b"value" for i in range(300)}
    rig.client.set_many(values)
    before = [set(server.client().get_many(values)) for server in rig.servers]
    rig.cut()
    assert set(rig.client.get_many(values)) == before[1] | before[2]
    assert rig.proxy.stats()["failover_requests"] == len(before[0])

    rig.client.set_many(values)
    assert all(client.get_many(values) == values for client in rig.clients)
    gained = [set(rig.servers[i].client().get_many(values)) - before[i] for i in (1, 2)]
    assert all(gained) and sorted([*gained[0], *gained[1]]) == sorted(before[0])


def test_a_failover_pool_takes_only_the_down_backends_keys(lab):
    rig = Rig(lab, 2, failover="spare")
    [lost], [kept] = rig.keys(), rig.keys(index=1)
    rig.cut()
    rig.client.set_many({lost: "a", kept: "b"})
    assert rig.proxy.stats()["failover_requests"] == 1
    assert (rig.servers_with(lost), rig.servers_with(kept)) == ([2], [1])
    assert rig.seen(lost) == {b"a"}
    rig.relays[2].cut()
    wait_until(lambda: rig.client.set(lost, "c") == DOWN)
    assert rig.seen(lost) == {None}


@either_failover
@pytest.mark.parametrize("write", ["set {} 0 0 3\r\nnew", "delete {}"])
def test_a_second_outage_does_not_bring_back_the_stand_ins_copy(lab, failover, write):
    rig = Rig(lab, failover=failover)
    [key] = rig.keys()
    rig.cut()
    rig.client.set(key, "old")
    assert rig.seen(key) == {b"old"}
    rig.restore()
    assert rig.client.command(write.format(key)) in (b"STORED", b"NOT_FOUND")
    rig.cut()
    assert rig.seen(key) == {None}
    wait_until(lambda: rig.client.set(key, "newest") == b"STORED" and rig.seen(key) == {b"newest"})


def test_a_stand_in_that_is_down_when_the_owner_returns_still_gives_up_its_copy(lab):
    rig = Rig(lab, 2, failover="next")
    [key] = rig.keys()
    rig.cut(0)
    rig.client.set(key, "old")
    rig.cut(1)
    rig.restore(0)
    assert rig.client.set(key, "new") == b"STORED"
    rig.cut(0)
    rig.restore(1)
    assert rig.seen(key) == {None}


def test_a_stand_ins_own_stand_in_is_never_stale(lab):
    rig = Rig(lab, failover="next")
    [key] = rig.keys()
    rig.cut()
    rig.client.set(key, "first")
    [stand_in] = rig.servers_with(key)
    rig.cut(stand_in)
    rig.client.set(key, "second")
    assert rig.seen(key) == {b"second"}
    rig.restore(stand_in)
    assert rig.seen(key) == {None}
    rig.client.set(key, "third")
    rig.cut(stand_in)
    assert rig.seen(key) == {None}


def test_a_write_that_reaches_the_stand_in_after_the_owners_return_is_journaled(lab):
    rig = Rig(lab, 2, failover="next", record=True)
    [key] = rig.keys()
    slow, prompt = rig.clients
    rig.cut()
    rig.relays[1].stall()
    slow.send(f"set {key} 0 0 3\r\nold\r\n")
    wait_until(lambda: b"old" in rig.relays[1].requests)
    rig.restore()
    rig.relays[1].restore()
    assert slow.read_line() == b"STORED"
    assert prompt.set(key, "new") == b"STORED"
    rig.cut()
    assert rig.seen(key) == {None}


def test_turning_failover_off_and_on_does_not_bring_back_a_copy(lab):
    rig = Rig(lab, failover="next")
    [key] = rig.keys()
    rig.cut()
    rig.client.set(key, "old")
    for failover in ("none", "next"):
        rig.config["pools"]["main"]["failover"] = failover
        assert rig.proxy.reload(rig.config)
        if failover == "none":
            assert rig.client.delete(key) == DOWN
    assert rig.seen(key) == {None}


def test_flush_all_reaches_the_failover_pool(lab):
    rig = Rig(lab, 1, failover="spare")
    rig.cut()
    rig.client.set("key", "old")
    rig.client.command("flush_all")
    assert rig.seen("key") == {None}


def test_the_stand_ins_copies_are_deleted_when_the_owner_returns(lab):
    rig = Rig(lab, failover="next")
    keys = rig.keys(20)
    rig.cut()
    rig.client.set_many({key: "value" for key in keys})
    rig.restore()
    wait_until(lambda: is_healed(rig.proxy) and not any(s.client().get_many(keys) for s in rig.servers))


CREATING = ["set {key} 0 {ttl} 1\r\n1", "add {key} 0 {ttl} 1\r\n1", "set {key} 0 {ttl} 1 noreply\r\n1",
            "ms {key} 1 T{ttl}\r\n1", "ms {key} 1 ME T{ttl} q\r\n1", "mg {key} N{ttl}", "ma {key} N{ttl}"]
CHANGING = ["replace {key} 0 {ttl} 1\r\n1", "cas {key} 0 {ttl} 1 {token}\r\n1", "touch {key} {ttl}",
            "gat {ttl} {key}", "gats {ttl} {key}", "mg {key} T{ttl}", "ma {key} T{ttl}", "md {key} I T{ttl}",
            "ms {key} 1 C{token} T{ttl}\r\n1"]


@either_failover
def test_failover_ttl_caps_every_expiry_on_a_stand_in(lab, failover):
    rig = Rig(lab, 2, failover=failover, failover_ttl=f"{TTL}s")
    [key], [native] = rig.keys(), rig.keys(index=1)
    stand_in = rig.servers[-1].client()
    rig.cut()

    def life_after(request, ttl):
        rig.client.delete(key)
        if request in CHANGING:
            rig.client.set(key, "1", ttl=10)
        token = request in CHANGING and rig.client.gets(key).cas
        rig.client.send(request.format(key=key, ttl=ttl, token=token) + "\r\nmn\r\n")
        assert b"ERROR" not in rig.client.read_until(b"MN\r\n")
        return int(stand_in.meta(f"mg {key} t").flags.get("t", 0))

    for request in CREATING + CHANGING:
        now = int(time.time())
        for ttl, life in [(0, TTL), (5000, TTL), (now + 5000, TTL), (50, 50), (now + 50, 50)]:
            assert life - 15 <= life_after(request, ttl) <= life + 2, (request, ttl)
    assert TTL - 15 <= life_after("ms {key} 1\r\n1", None) <= TTL
    assert life_after(CREATING[0], -1) == 0

    rig.client.set(native, "1")
    assert rig.client.meta(f"mg {native} t").flags["t"] == "-1"


@either_failover
def test_a_long_outage_keeps_caching_and_flushes_no_healthy_backend(lab, failover):
    rig = Rig(lab, failover=failover, journal_limit=10, journal_overflow="flush")
    if failover == "spare":
        rig.config["pools"]["spare"].update(journal_limit=10, journal_overflow="flush")
        assert rig.proxy.reload(rig.config)
    lost, kept = numbered(rig.keys(5000)), numbered(rig.keys(50, index=1))
    rig.client.set_many(kept)
    rig.cut()
    rig.client.set_many(lost)
    assert all(client.get_many(lost) == lost for client in rig.clients)

    rig.restore()
    wait_until(lambda: is_healed(rig.proxy) and not any(s.client().get_many(lost) for s in rig.servers))
    assert [server for server in rig.servers if server.stats()["cmd_flush"]] == [rig.server]
    assert rig.client.get_many(kept) == kept


def test_a_new_owners_outage_does_not_flush_the_previous_owner(lab):
    old, new = fleet = lab.fleet(2)
    rig = Resizable(lab, fleet, 1, journal_limit=10, journal_overflow="flush")
    rig.client.set_many(numbered(KEYS))
    new.kill()
    rig.resize(fleet)
    rig.wait_for(new, "down")
    moved = rig.proxy.keys_owned_by(new, 500)
    rig.client.send("".join(f"delete {key}\r\n" for key in moved))
    assert {rig.client.read_line() for _ in moved} == {DOWN}
    wait_until(lambda: backend_stat(rig.proxy, old, "journal_keys") == 0)
    assert old.client().get_many(moved) == {}
    assert old.stats()["cmd_flush"] == backend_stat(rig.proxy, old, "journal_overflows") == 0
