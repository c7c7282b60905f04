"""Reads that take no lock, with `copies` and in a warm-up: their cost, their order and their fallbacks."""

import threading
from functools import partial

import pytest

from harness import SANITIZE, in_parallel, wait_until
from harness.allocations import Allocations
from harness.faults import FAILING_CHASHD, SHORT_TIMEOUT, Rig, backend_stat
from harness.resize import KEYS, Resizable, begin, numbered

NO_PROBES = {"probe_interval": "1h"}
VALUES = numbered(KEYS[:200])


def values_of(client):
    return [item.value for item in client.read_items()]


def only_on_second_copy(lab, **settings):
    """Returns a rig with two copies, and a key whose first copy has been lost."""
    rig = Rig(lab, 2, record=True, copies=2, **NO_PROBES, **settings)
    [key] = rig.keys()
    rig.servers[1].client().set(key, "old")
    return rig, key


def moved_key(lab, top=None, **settings):
    """Returns a proxy on which "key" has moved from one relay to the other, the relays and their servers."""
    servers = lab.fleet(2)
    relays = [lab.relay(server, record=True) for server in servers]
    rig = Resizable(lab, relays, 1, top, **NO_PROBES, **settings)
    rig.client.set("key", "old")
    rig.resize(relays[1:])
    assert {client.get("key") for client in rig.clients} == {b"old"}
    return rig, relays, servers


@pytest.mark.skipif(SANITIZE == "address", reason="in that build, every request has memory of its own")
@pytest.mark.parametrize("copies, count", [(2, 4), (1, 3), (2, 3)], ids=["copies", "warm-up", "both"])
def test_hits_allocate_nothing_for_each_key(lab, copies, count):
    """A burst is deeper than any before it, so nothing that it took for each key could be a spare."""
    fleet, allocations, keys = lab.fleet(4), Allocations(lab), KEYS[:1000]
    config = lab.config(fleet[:count], {"workers": 1}, copies=copies, warmup="1h", **NO_PROBES)
    proxy = lab.chashd(config, program=FAILING_CHASHD, env=allocations.env)
    config["pools"]["main"]["backends"] = fleet
    assert proxy.reload(config)
    client = proxy.client()
    for key in keys:
        assert client.set(key, "v") == b"STORED"
    with allocations.failing_only(len(keys) // 5):
        assert client.get_many(keys) == dict.fromkeys(keys, b"v")
    assert allocations.failures == 0


def test_a_hit_does_not_hold_up_another_workers_write_and_is_read_again_after_it(lab):
    rig = Rig(lab, 2, record=True, copies=2, **NO_PROBES)
    [key], (reader, writer) = rig.keys(), rig.clients[:2]
    writer.set(key, "old")
    rig.relay.stall_at(b"get " + key.encode())
    reader.send(f"get {key}\r\n")
    wait_until(lambda: b"get " + key.encode() in rig.relay.requests)
    assert writer.set(key, "new") == b"STORED"
    rig.relay.restore()
    assert values_of(reader) == [b"new"]
    assert rig.server.stats()["get_hits"] == 2


def test_a_read_does_not_see_another_workers_write_until_every_copy_has_it(lab):
    rig = Rig(lab, 2, copies=2, **NO_PROBES)
    [key], (reader, writer) = rig.keys(), rig.clients[:2]
    writer.set(key, "old")
    rig.relays[1].stall()
    writer.send(f"set {key} 0 0 3\r\nnew\r\n")
    wait_until(lambda: rig.server.client().get(key) == b"new")
    requests = backend_stat(rig.proxy, rig.relay, "requests")
    begin(reader, f"get {key}")
    assert backend_stat(rig.proxy, rig.relay, "requests") == requests
    rig.relays[1].restore()
    assert (writer.read_line(), values_of(reader)) == (b"STORED", [b"new"])


def test_a_get_does_not_overtake_its_own_set_that_waits_for_a_lock(lab):
    """The fill holds the key's lock, but marks no change."""
    rig, key = only_on_second_copy(lab)
    filler, client = rig.clients[:2]
    rig.relays[1].stall(only="replies")
    filler.send(f"get {key}\r\n")
    wait_until(lambda: b"mg " + key.encode() in rig.relays[1].requests)
    rig.server.client().set(key, "old")
    begin(client, f"set {key} 0 0 3\r\nnew\r\nget {key}")
    rig.relays[1].restore()
    assert (values_of(filler), client.read_line(), values_of(client)) == ([b"old"], b"STORED", [b"new"])


@pytest.mark.parametrize("write, reply, after", [("set {} 0 0 3\r\nnew", b"STORED", [b"new"]),
                                                 ("delete {}", b"DELETED", [])])
def test_a_get_that_misses_does_not_see_the_write_behind_it(lab, write, reply, after):
    rig, key = only_on_second_copy(lab)
    rig.client.send(f"get {key}\r\n{write.format(key)}\r\nget {key}\r\n")
    assert (values_of(rig.client), rig.client.read_line(), values_of(rig.client)) == ([b"old"], reply, after)


def test_a_get_that_misses_does_not_see_a_later_flush_all_on_its_worker(lab):
    rig, key = only_on_second_copy(lab, top={"workers": 1})
    flusher = rig.proxy.client()
    rig.relay.stall(only="replies")
    rig.client.send(f"get {key}\r\n")
    wait_until(lambda: b"get " + key.encode() in rig.relay.requests)
    flusher.send("flush_all\r\n")
    rig.proxy.wait_for_stat("cmd_flush", 1)
    rig.relay.restore()
    assert (values_of(rig.client), flusher.read_line()) == ([b"old"], b"OK")
    assert rig.client.get(key) is None


def test_a_read_waits_for_a_flush_all_that_has_reached_only_some_backends(lab):
    rig = Rig(lab, 2, record=True, copies=2, **NO_PROBES)
    [key], (reader, flusher) = rig.keys(), rig.clients[:2]
    reader.set(key, "old")
    rig.relay.stall_at(b"flush_all")
    flusher.send("flush_all\r\n")
    wait_until(lambda: rig.servers[1].client().get(key) is None)
    begin(reader, f"get {key}")
    rig.relay.restore()
    assert (flusher.read_line(), values_of(reader)) == (b"OK", [])


def test_a_read_does_not_join_one_that_will_be_repeated_under_the_lock(lab):
    """It would be repeated too, and so would the next, and a hot key would never leave the lock."""
    rig, key = only_on_second_copy(lab, top={"workers": 1})
    first, second, third = (rig.proxy.client() for _ in range(3))
    assert first.get("absent") is None  # opens the links
    rig.relays[1].stall()
    rig.relay.stall_at(b"gets")
    rig.server.pause()
    first.send(f"get {key}\r\n")
    wait_until(lambda: b"get " + key.encode() in rig.relay.requests)
    begin(second, f"gets {key}")
    rig.server.resume()
    wait_until(lambda: b"mg " + key.encode() in rig.relays[1].requests)
    requests = backend_stat(rig.proxy, rig.relay, "requests")
    begin(third, f"get {key}")
    assert backend_stat(rig.proxy, rig.relay, "requests") == requests
    for relay in rig.relays:
        relay.restore()
    assert [values_of(client) for client in (first, second, third)] == [[b"old"]] * 3


def test_a_steady_stream_of_reads_and_writes_does_not_starve_a_flush_all(lab):
    rig, done = Resizable(lab, lab.fleet(2), 2, {"workers": 1}, copies=2), threading.Event()

    def work(client):
        while not done.is_set():
            client.set_many(VALUES)
            client.get_many(list(VALUES))

    def flush():
        try:
            wait_until(lambda: rig.proxy.stats()["cmd_get"] > 0)
            assert [rig.client.command("flush_all") for _ in range(10)] == [b"OK"] * 10
        finally:
            done.set()

    in_parallel(flush, *(partial(work, rig.proxy.client()) for _ in range(4)))


@pytest.mark.parametrize("request_line, reply", [("get {}", b"END"), ("mg {} v", b"EN")])
def test_a_miss_asks_each_copy_once(lab, request_line, reply):
    rig = Rig(lab, 2, copies=2, **NO_PROBES)
    assert rig.client.command(request_line.format("absent")) == reply
    assert [backend_stat(rig.proxy, relay, "misses") for relay in rig.relays] == [1, 1]


def test_a_first_copy_that_stalls_is_waited_for_once(lab):
    rig = Rig(lab, 2, record=True, copies=2, failure_limit=100, **NO_PROBES, **SHORT_TIMEOUT)
    [key] = rig.keys()
    rig.client.set(key, "v")
    rig.relay.stall()
    assert rig.client.get(key) == b"v"
    assert rig.relay.requests.count(b"get " + key.encode()) == 1


def test_a_remote_read_is_counted_once_whether_it_hits_or_not(lab):
    backends = [{"address": server, "zone": zone} for server, zone in zip(lab.fleet(3), "abc")]
    proxy = lab.chashd(lab.config(backends, {"zone": "c"}, copies=2))
    client = proxy.client()
    client.set_many(VALUES)
    remote = [key for key in VALUES if backends[2]["address"].client().get(key) is None]
    assert remote and client.get_many(list(VALUES)) == VALUES
    assert proxy.stats()["zone_remote_reads"] == len(remote)
    client.delete(remote[0])
    assert client.get(remote[0]) is None
    assert proxy.stats()["zone_remote_reads"] == len(remote) + 1


def test_reads_beyond_the_reserve_keep_their_order(lab):
    rig = Rig(lab, 2, {"workers": 1}, copies=2, **NO_PROBES)
    rig.client.set("key", "0")
    rig.client.send("incr key 1\r\nget key\r\n" * 200 + "incr key 1\r\n" * 3000 + "get key\r\n")
    for number in range(1, 201):
        assert (rig.client.read_line(), values_of(rig.client)) == (b"%d" % number, [b"%d" % number])
    assert [int(rig.client.read_line()) for _ in range(3000)] == list(range(201, 3201))
    assert values_of(rig.client) == [b"3200"]


@pytest.mark.parametrize("copies, resizes", [(2, False), (1, True), (2, True)])
def test_pipelined_reads_never_go_back_while_other_workers_write(lab, copies, resizes):
    fleet, keys, done = lab.fleet(4), KEYS[:8], threading.Event()
    rig = Resizable(lab, fleet, 2, {"workers": 3}, copies=copies)
    rig.client.set_many(dict.fromkeys(keys, "0"))
    if resizes:
        rig.resize(fleet[1:3] if copies == 2 else fleet[1:])
    written = [0]

    def write():
        try:
            for number in range(1, 300):
                rig.client.set_many(dict.fromkeys(keys, str(number)))
                written[0] = number
        finally:
            done.set()

    def read(client):
        while not done.is_set():
            least = dict.fromkeys(keys, written[0])
            client.send(f"get {' '.join(keys)}\r\n" * 10)
            for _ in range(10):
                seen = [int(value) for value in values_of(client)]
                assert len(seen) == len(keys) and all(map(int.__ge__, seen, least.values()))
                least = dict(zip(keys, seen))

    in_parallel(write, *(partial(read, client) for client in rig.clients[1:]))


def test_a_moved_key_is_asked_of_each_owner_once(lab):
    rig, relays, _ = moved_key(lab)
    for relay in relays:
        del relay.requests[:]
    assert rig.client.get("key") == b"old"
    assert [bytes(relay.requests) for relay in relays] == [b"get key\r\n"] * 2


def test_a_moved_key_is_not_read_from_before_another_proxys_move(lab):
    rig, (old, _), servers = moved_key(lab)
    other = Resizable(lab, servers, 1, **NO_PROBES)
    assert other.client.set("key", "newer") == b"STORED"  # on the previous owner: it has yet to reload
    other.resize(servers[1:])
    del old.requests[:]
    old.stall(only="requests")
    rig.client.send("get key\r\n")
    wait_until(lambda: b"key" in old.requests)
    assert other.client.get("key") == b"newer"
    old.restore()
    assert values_of(rig.client) == [b"newer"]


def test_a_moved_key_that_is_stored_again_on_its_previous_owner_is_moved_again(lab):
    rig, _, (old, new) = moved_key(lab)
    old.client().set("key", "newer")
    rig.client.send("get key\r\nset key 0 0 6\r\nnewest\r\nget key\r\n")
    assert values_of(rig.client) == [b"newer"]
    assert (rig.client.read_line(), values_of(rig.client)) == (b"STORED", [b"newest"])
    assert old.client().get("key") is None


def test_a_leftover_is_not_served_while_another_worker_replaces_it(lab):
    """The move has emptied the previous owner, and has yet to replace what the new one has."""
    rig, (old, new), servers = moved_key(lab)
    mover, reader = rig.clients[:2]
    for value in ("other", "token", "newer"):
        servers[0].client().set("key", value)
    old.stall_at(b"md key")
    del old.requests[:]
    mover.send("get key\r\n")
    wait_until(lambda: b"md key" in old.requests)
    new.stall_at(b"ms key")
    del new.requests[:]
    old.restore()
    wait_until(lambda: b"ms key" in new.requests)
    assert [server.client().get("key") for server in servers] == [None, b"old"]
    begin(reader, "get key")
    new.restore()
    assert (values_of(mover), values_of(reader)) == ([b"newer"], [b"newer"])


def test_a_moved_key_hits_when_its_previous_owner_stalls(lab):
    rig, (old, _), _ = moved_key(lab, failure_limit=100, **SHORT_TIMEOUT)
    old.stall()
    assert rig.client.get("key") == b"old"
    assert old.requests.count(b"get key") == 1


def test_a_key_that_has_yet_to_move_costs_its_new_owner_no_miss(lab):
    old, new = lab.fleet(2)
    rig = Resizable(lab, [old], 1)
    rig.client.set_many(VALUES)
    rig.resize([new])
    assert rig.client.get_many(list(VALUES)) == VALUES
    assert backend_stat(rig.proxy, new, "misses") == 0
