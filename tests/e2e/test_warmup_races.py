"""Warm resizes under load, under faults, and beside other proxies."""

import itertools
import threading
from collections import Counter
from contextlib import suppress
from functools import partial

import pytest

from harness import in_parallel, wait_until
from harness.allocations import Allocations
from harness.faults import DOWN, FAILING_CHASHD, SHORT_TIMEOUT, QUICK_PROBES, backend_stat, is_healed
from harness.resize import KEYS, Resizable, begin, servers_with, numbered


def behind_relays(lab, **settings):
    """Returns a proxy over the first of two relays, the relays, and their servers."""
    servers = lab.fleet(2)
    relays = [lab.relay(server, record=True) for server in servers]
    return Resizable(lab, relays, 1, **settings), relays, servers


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("sizes", [[5], [5, 4, 5, 3, 4]], ids=["grown", "undone"])
def test_no_increment_is_lost_and_no_deleted_key_returns(lab, sizes, copies):
    fleet = lab.fleet(5)
    rig = Resizable(lab, fleet, 4, {"workers": 3}, copies=copies)
    counters, to_delete = [f"counter{i}" for i in range(60)], KEYS[:600]
    rig.client.set_many(dict.fromkeys(counters + to_delete, "0"))
    deleted, rounds, done = [], Counter(), threading.Event()

    def read(client):
        gone = set(deleted)
        start = max(0, len(gone) - 40)
        found = client.get_many(to_delete[start:start + 80] + counters)
        assert not gone & set(found) and set(counters) <= set(found)

    def count(client):
        client.send("".join(f"incr {key} 1\r\n" for key in counters))
        assert all(client.read_line().isdigit() for _ in counters)

    def repeat(job, client):
        while not done.is_set():
            job(client)
            rounds[job, client] += 1

    def resize_and_delete():
        for size in sizes:
            before = Counter(rounds)
            wait_until(lambda: done.is_set() or len(rounds - before) == len(jobs), "a round of every job")
            rig.resize(fleet[:size])
            for key in to_delete[len(deleted):][:len(to_delete) // len(sizes)]:
                assert rig.client.delete(key) == b"DELETED"
                deleted.append(key)

    def until_one_ends(function):
        try:
            function()
        finally:
            done.set()

    jobs = [partial(repeat, job, rig.proxy.client()) for job in (read, count) for _ in range(3)]
    in_parallel(*(partial(until_one_ends, job) for job in [*jobs, resize_and_delete]))
    total = sum(number for (job, _), number in rounds.items() if job is count)
    assert rig.client.get_many(counters + to_delete) == dict.fromkeys(counters, b"%d" % total)
    assert not any(servers_with(fleet, to_delete).values())
    assert rig.moved() > 50


def test_a_move_waits_for_a_write_that_was_sent_before_the_reload(lab):
    rig, (old, new), _ = behind_relays(lab)
    writer, reader = rig.clients
    writer.set("key", "old")
    old.stall(only="replies")
    writer.send("set key 0 0 3\r\nnew\r\n")
    wait_until(lambda: b"new" in old.requests)
    rig.resize([new])
    begin(reader, "get key")
    assert backend_stat(rig.proxy, old, "requests") == 2
    old.restore()
    assert (writer.read_line(), reader.read_items()[0].value) == (b"STORED", b"new")


def test_flush_all_waits_for_a_move_that_is_under_way(lab):
    rig, (old, new), _ = behind_relays(lab)
    reader, flusher = rig.clients
    reader.set("key", "old")
    rig.resize([new])
    new.stall(only="replies")
    reader.send("get key\r\n")
    wait_until(lambda: b"ms key" in new.requests)
    flusher.send("flush_all\r\n")
    rig.proxy.wait_for_stat("cmd_flush", 1)
    new.restore()
    assert (reader.read_items()[0].value, flusher.read_line()) == (b"old", b"OK")
    assert reader.get("key") is None


@pytest.mark.parametrize("change, after", [("delete key", None), ("set key 0 0 3\r\nnew", b"new")])
def test_a_copy_is_taken_back_if_another_proxy_changes_the_key_during_its_move(lab, change, after):
    rig, (_, new), servers = behind_relays(lab)
    rig.client.set("key", "old")
    rig.resize([new])
    new.stall()
    rig.client.send("get key\r\n")
    wait_until(lambda: b"ms key" in new.requests)
    servers[0].client().command(change)
    new.restore()
    assert rig.client.read_items() == []
    assert rig.client.get("key") == after


def test_a_write_through_a_proxy_that_has_not_reloaded_is_picked_up(lab):
    old, new = lab.fleet(2)
    early, late = Resizable(lab, [old], 1), Resizable(lab, [old], 1)
    early.resize([new])
    for value in (b"first", b"second"):
        late.client.set("key", value)
        assert early.client.get("key") == value
        assert late.client.get("key") is None
    # The documented limit: its delete does not reach a key that has moved.
    assert (late.client.delete("key"), early.client.get("key")) == (b"NOT_FOUND", b"second")


@pytest.mark.parametrize("fault", ["cut", "stall"])
def test_a_previous_owner_that_fails_costs_a_miss_and_brings_nothing_back(lab, fault):
    rig, (old, new), servers = behind_relays(lab, **SHORT_TIMEOUT, failure_limit=1, on_read_error="error")
    keys = ["read", "written", "deleted"]
    rig.client.set_many(dict.fromkeys(keys, "old"))
    rig.resize([new])
    getattr(old, fault)()
    assert rig.client.get("read") is None
    assert (rig.client.set("written", "new"), rig.client.delete("deleted")) == (b"STORED", b"NOT_FOUND")
    assert rig.proxy.stats()["health"] == "ok"
    old.restore()
    wait_until(lambda: is_healed(rig.proxy))
    assert rig.client.get_many(keys) == {"read": b"old", "written": b"new"}
    assert servers[0].stats()["curr_items"] == 0


def test_flush_all_succeeds_without_a_removed_backend_and_is_repeated_there(lab):
    rig, (old, new), _ = behind_relays(lab)
    rig.client.set("key", "old")
    rig.resize([new])
    old.cut()
    assert rig.client.command("flush_all") == b"OK"
    rig.wait_for(old, "down")
    old.restore()
    rig.wait_for(old, "up")
    assert rig.client.get("key") is None


def test_a_new_owner_that_is_down_leaves_read_keys_where_they_are(lab):
    rig, (_, new), _ = behind_relays(lab)
    rig.client.set_many({"read": "old", "written": "old"})
    new.cut()
    rig.resize([new])
    rig.wait_for(new, "down")
    assert (rig.client.get("read"), rig.client.set("written", "new")) == (None, DOWN)
    new.restore()
    wait_until(lambda: is_healed(rig.proxy))
    assert rig.client.get_many(["read", "written"]) == {"read": b"old"}


@pytest.mark.parametrize("failover", ["next", "spare"])
def test_a_stand_in_serves_the_keys_of_a_new_owner_that_is_down(lab, failover):
    old, new, spare = lab.fleet(3)
    rig, new = Resizable(lab, [old], 1), lab.relay(new)
    rig.client.set_many(numbered(KEYS[:200]))
    rig.config["pools"]["spare"] = {"backends": [spare]}
    new.cut()
    rig.resize([old, new], failover=failover)
    rig.wait_for(new, "down")
    read, written, deleted = rig.proxy.keys_owned_by(new, 3, pool="main")
    assert rig.client.get_many([read]) == numbered([read])
    assert (rig.client.set(written, "new"), rig.client.delete(deleted)) == (b"STORED", b"DELETED")
    assert rig.client.get_many([written, deleted]) == {written: b"new"}
    new.restore()
    wait_until(lambda: is_healed(rig.proxy))
    assert rig.client.get_many([written, deleted]) == {}


def test_a_write_outranks_a_previous_owner_that_stood_in_when_its_move_began(lab):
    servers = lab.fleet(3)
    first, second, third = relays = [lab.relay(server, record=True) for server in servers]
    rig = Resizable(lab, relays, 1, failover="next")
    rig.client.set_many(dict.fromkeys(KEYS[:200], "old"))
    third.cut()
    rig.resize([second])
    rig.resize([first, third])
    rig.wait_for(third, "down")
    [key] = rig.proxy.keys_owned_by(third)
    second.stall()
    rig.client.send(f"set {key} 0 0 3\r\nnew\r\nset {key} 0 0 5\r\nnewer\r\n")
    wait_until(lambda: b"mg key" in second.requests)
    third.restore()
    rig.wait_for(third, "up")
    second.restore()
    assert [rig.client.read_line() for _ in range(2)] == [b"STORED"] * 2
    assert rig.client.get(key) == b"newer"


def test_a_move_waits_for_a_write_to_a_previous_owner_that_stood_in(lab):
    rig, (old, new), _ = behind_relays(lab, failover="next")
    writer, reader = rig.clients
    writer.set_many(dict.fromkeys(KEYS[:200], "old"))
    new.cut()
    rig.resize([old, new])
    rig.wait_for(new, "down")
    [key] = rig.proxy.keys_owned_by(new)
    old.stall()
    writer.send(f"set {key} 0 0 3\r\nnew\r\n")
    wait_until(lambda: b"new" in old.requests)
    new.restore()
    rig.wait_for(new, "up")
    requests = backend_stat(rig.proxy, old, "requests")
    begin(reader, f"get {key}")
    assert backend_stat(rig.proxy, old, "requests") == requests
    old.restore()
    assert writer.read_line() == b"STORED"
    reader.read_items()
    assert reader.get(key) != b"old"


def test_replacing_a_leftover_does_not_undo_a_write_through_another_proxy(lab):
    rig, (old, new), servers = behind_relays(lab)
    servers[1].client().set_many({"other": "v", "key": "leftover"})  # so that the two servers' tokens differ
    rig.client.set("key", "old")
    rig.resize([new])
    new.stall()
    rig.client.send("get key\r\n")
    wait_until(lambda: b"ms key" in new.requests)
    old.stall()
    new.restore()
    wait_until(lambda: b"md key" in old.requests)
    servers[1].client().set("key", "newer")
    old.restore()
    assert rig.client.read_items() == []
    assert servers_with(servers, ["key"]) == {"key": []}


@pytest.mark.parametrize("copies", [1, 2])
def test_a_write_that_fails_for_lack_of_memory_leaves_no_old_value(lab, copies):
    """A write that is alone takes its locks on the spot. One behind a read waits, which takes more memory."""
    fleet = lab.fleet(4)
    assert sum(count_refused_writes(lab, fleet, copies, follows_read) for follows_read in (False, True)) >= 3


def count_refused_writes(lab, fleet, copies, follows_read):
    """Each round has a new process, whose caches are empty."""
    refusals = 0
    for number in itertools.count(1):
        allocations = Allocations(lab)
        config = lab.config(fleet[:2], {"workers": 1}, copies=copies, warmup="1h", journal_overflow="flush",
                            **QUICK_PROBES)
        proxy = lab.chashd(config, program=FAILING_CHASHD, env=allocations.env)
        for server in fleet[:2]:
            server.client().set("key", "old")
        config["pools"]["main"]["backends"] = fleet[2:]
        assert proxy.reload(config)
        client, reply = proxy.client(), None
        assert client.command("mn") == b"MN"
        with allocations.failing_only(number), suppress(ConnectionError):
            client.send("get key\r\n" * follows_read + "set key 0 0 3\r\nnew\r\n")
            if follows_read:
                client.read_items()
            reply = client.read_line()
        if reply:
            refusals += reply != b"STORED"
            assert client.get("key") in (b"new", None), (number, reply)
        proxy.stop()
        if not allocations.failures:
            return refusals
