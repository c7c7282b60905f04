"""`copies`: a key outlives one of its backends, and its copies never disagree."""

from functools import partial

import pytest

from differential.compare import assert_same_replies
from differential.generator import Generator
from differential.stored import commands_on_stored_items
from harness import in_parallel, wait_until
from harness.faults import DOWN, SHORT_TIMEOUT, Rig, is_healed
from harness.resize import KEYS, Resizable, begin, servers_with, numbered

SOME_KEYS = KEYS[:300]


def copies_of(servers, key):
    """The value and flags on each server, asked directly."""
    replies = [server.client().meta(f"mg {key} v f") for server in servers]
    return [(reply.value, int(reply.flags["f"])) if reply.code == "VA" else None for reply in replies]


@pytest.mark.parametrize("placement, copies", [("ring", 2), ("ring", 3), ("ketama", 2), ("modulo", 2),
                                               ("slots", 2)])
def test_a_key_is_written_to_its_owner_and_others_and_read_from_its_owner(lab, placement, copies):
    fleet = lab.fleet(4)
    rig = Resizable(lab, fleet, 4, placement=placement, copies=copies)
    rig.client.set_many(numbered(SOME_KEYS))
    owners = rig.proxy.locate(SOME_KEYS)
    assert rig.client.get_many(SOME_KEYS) == numbered(SOME_KEYS)
    for server in fleet:
        assert server.stats()["get_hits"] == list(owners.values()).count(server.address)
    assert {len(servers) for servers in servers_with(fleet, SOME_KEYS).values()} == {copies}


@pytest.mark.parametrize("victim", range(3))
def test_every_key_hits_from_the_first_request_after_a_backend_is_killed(lab, victim):
    fleet, values = lab.fleet(3), numbered(KEYS)
    rig = Resizable(lab, fleet, 3, copies=2, probe_interval="1h")
    rig.client.set_many(values)
    fleet[victim].kill()
    assert all(client.get_many(KEYS) == values for client in rig.clients)
    values = numbered(KEYS, "new value of ")
    rig.client.set_many(values)
    assert rig.clients[1].get_many(KEYS) == values


def test_a_stalled_copy_costs_no_hit_and_no_write(lab):
    rig = Rig(lab, 2, copies=2, **SHORT_TIMEOUT)
    read, counter = rig.keys(2)
    rig.client.set_many({read: "v", counter: "1"})
    rig.relay.stall()
    replies = in_parallel(partial(rig.clients[0].get, read), partial(rig.clients[1].incr, counter))
    assert replies == [b"v", b"2"]
    rig.relay.restore()
    assert rig.seen(counter) == {b"2"}


@pytest.mark.parametrize("fault", ["none", "restart", "kill"])
def test_every_command_is_answered_as_by_one_memcached(lab, fault):
    reference, *fleet = lab.fleet(3)
    rig = Resizable(lab, fleet, 2, copies=2, failure_limit=1000)
    compare = partial(assert_same_replies, reference.address, rig.proxy.address)
    stores, commands, reads = commands_on_stored_items()
    compare([stores])
    if fault != "none":
        getattr(fleet[0], fault)()
    if fault == "restart":
        fleet[0].client().set("first", "")
    compare([commands])
    compare([reads])


def test_a_random_stream_is_answered_as_by_one_memcached(lab):
    reference, fleet = lab.reference(), lab.fleet(3)
    rig = Resizable(lab, fleet, 3, copies=2, connections=2)
    stream = Generator("copies", may_flush=True).pieces(2000)
    assert_same_replies(reference.address, rig.proxy.address, stream)


def test_the_other_copies_have_the_result_by_the_time_of_the_answer(lab):
    fleet = lab.fleet(3)
    client = Resizable(lab, fleet, 3, copies=3).client
    for request, result in [
        ("add key 7 0 1\r\n1", (b"1", 7)), ("add key 8 0 1\r\n9", (b"1", 7)), ("incr key 4", (b"5", 7)),
        ("append key 0 0 1\r\n0", (b"50", 7)), ("ms key 1 MP\r\n1", (b"150", 7)), ("ma key", (b"151", 7)),
        ("cas key 8 0 1 {token}\r\n2", (b"2", 8)), ("replace key 9 0 1\r\n3", (b"3", 9)),
        ("md key C{token}", None), ("ma key N0 J6", (b"6", 0)), ("touch key -1", None),
    ]:
        client.command(request.format(token=(item := client.gets("key")) and item.cas))
        assert copies_of(fleet, "key") == [result] * 3, request


@pytest.mark.parametrize("request_line", ["touch key 500", "gat 500 key", "mg key T500", "ma key T500"])
def test_a_new_expiry_reaches_every_copy(lab, request_line):
    fleet = lab.fleet(2)
    client = Resizable(lab, fleet, 2, copies=2).client
    client.set("key", "1")
    client.command(request_line)
    assert all(440 < int(server.client().meta("mg key t").flags["t"]) <= 500 for server in fleet)


def test_an_item_in_its_last_second_is_not_copied_back(lab):
    """Servers' clocks tick at different moments, so each copy of a counter could keep the other alive."""
    first, second = fleet = lab.fleet(2)
    rig = Resizable(lab, fleet, 2, copies=2)
    dying, living = rig.proxy.keys_owned_by(first, 2)
    second.client().set(living, "1", ttl=500)
    second.client().set(dying, "1", ttl=1)
    assert [rig.client.get(dying), rig.client.incr(dying)] == [None, b"NOT_FOUND"]
    assert rig.client.incr(living) == b"2"


def test_writes_from_several_workers_leave_the_copies_equal(lab):
    fleet = lab.fleet(2)
    rig = Resizable(lab, fleet, 2, {"workers": 3}, copies=2)
    keys = KEYS[:200]
    rig.client.set_many({"counter": "0", "log": ""})

    def write(number, client):
        client.send("".join(f"set {key} 0 0 1\r\n{number}\r\nincr counter 1\r\n"
                            f"append log 0 0 1\r\n{number}\r\n" for key in keys) + "mn\r\n")
        assert b"ERROR" not in client.read_until(b"MN\r\n")

    in_parallel(*(partial(write, *each) for each in enumerate(rig.clients)))
    one, other = (server.client().get_many(["counter", "log", *keys]) for server in fleet)
    assert one == other
    assert (one["counter"], len(one["log"])) == (b"600", 600)


@pytest.mark.parametrize("verb", ["set", "replace"])
@pytest.mark.parametrize("zones", [("a", "b"), (None, None)], ids=["zones", "no zones"])
def test_a_copy_with_no_room_for_a_large_value_loses_the_old_one(lab, zones, verb):
    roomy, full = lab.memcached(), lab.memcached("-M", "-m", 2)
    backends = [{"address": server, "zone": zone} for server, zone in zip((roomy, full), zones)]
    proxy = lab.chashd(lab.config(backends, copies=2))
    client, large = proxy.client(), b"n" * 700_000
    keys = proxy.keys_owned_by(roomy, 8)
    client.set_many(dict.fromkeys(keys, "old"))
    for key in keys:
        assert client.store(verb, key, large) == b"STORED"
    held = full.client().get_many(keys)
    assert len(held) < len(keys) and b"old" not in held.values()


def test_a_backend_that_rejoins_empty_is_filled_from_the_other_copy(lab):
    rig = Rig(lab, 2, copies=2)
    read, swapped, added, counter = keys = rig.keys(4)
    rig.client.set_many(dict.fromkeys(keys, "1"), flags=7, ttl=500)
    rig.cut()
    rig.server.restart()
    rig.restore()
    assert rig.client.get(read) == b"1"
    assert rig.client.store("cas", swapped, "2", 7, 500, cas=rig.client.gets(swapped).cas) == b"STORED"
    assert rig.client.store("add", added, "2") == b"NOT_STORED"
    assert rig.client.incr(counter) == b"2"
    assert rig.proxy.stats()["copies_filled"] == 4
    for key, value in zip(keys, [b"1", b"2", b"1", b"2"]):
        assert copies_of(rig.servers, key) == [(value, 7)] * 2
        assert 440 < int(rig.server.client().meta(f"mg {key} t").flags["t"]) <= 500


@pytest.mark.parametrize("absent", [0, 1], ids=["first copy", "second copy"])
def test_a_copy_that_missed_writes_never_serves_the_old_values(lab, absent):
    rig = Rig(lab, 2, copies=2)
    written, deleted, counter = keys = rig.keys(3)
    rig.client.set_many(dict.fromkeys(keys, "1"))
    rig.relays[absent].cut()
    replies = [rig.client.set(written, "2"), rig.client.delete(deleted), rig.client.incr(counter)]
    assert replies == [b"STORED", b"DELETED", b"2"]
    rig.relays[absent].restore()
    assert rig.client.get_many(keys) == {written: b"2", counter: b"2"}
    wait_until(lambda: is_healed(rig.proxy))
    rig.cut(1 - absent)
    assert b"1" not in rig.client.get_many(keys).values()


@pytest.mark.parametrize("owner", [0, 1], ids=["first copy", "second copy"])
def test_one_client_wins_the_lease_on_a_stale_item(lab, owner):
    rig = Rig(lab, 2, copies=2)
    [key] = rig.keys()
    rig.client.set(key, "old")
    if owner:
        rig.cut()
    assert rig.client.meta(f"md {key} I").code == "HD"
    assert rig.client.touch(key, 500) == b"TOUCHED"
    rig.restore()
    assert [set(client.meta(f"mg {key} v").flags) for client in rig.clients] == [{"X", "W"}, {"X", "Z"}]
    assert rig.servers_with(key) == [owner]


def test_with_every_copy_down_a_read_fails_and_a_write_is_refused(lab):
    rig = Rig(lab, 2, copies=2, on_read_error="error")
    rig.client.set("key", "1")
    rig.cut(0)
    assert rig.client.get("key") == b"1"
    rig.cut(1)
    assert [rig.client.command("get key"), rig.client.set("key", "2"), rig.client.incr("key")] == [DOWN] * 3
    rig.restore(0)
    rig.restore(1)
    assert rig.seen("key") == {None}


def test_a_resize_with_a_warm_up_leaves_two_copies_of_each_used_key(lab):
    fleet, values = lab.fleet(4), numbered(SOME_KEYS)
    rig = Resizable(lab, fleet, 3, copies=2)
    rig.client.set_many(values)
    rig.resize(fleet[1:])
    assert rig.client.get_many(values) == values
    assert all(len(servers) == 2 and fleet[0] not in servers
               for servers in servers_with(fleet, values).values())


@pytest.mark.parametrize("busy", [0, 1])
def test_a_copy_made_after_a_reload_does_not_escape_a_flush_from_before_it(lab, busy):
    fleet = lab.fleet(4)
    slow = lab.relay(fleet[0], record=True)
    rig = Resizable(lab, [slow, *fleet[1:]], 3, copies=2, warmup="off")
    rig.client.set_many(numbered(SOME_KEYS))
    [held] = rig.proxy.keys_owned_by(slow)
    flusher, reader = rig.proxy.client(), rig.clients[1 - busy]
    slow.stall()
    rig.clients[busy].send(f"mg {held}\r\n")
    wait_until(lambda: b"mg key" in slow.requests)
    flusher.send("flush_all\r\n")
    rig.proxy.wait_for_stat("cmd_flush", 1)
    rig.resize(fleet[1:])
    begin(reader, f"get {' '.join(SOME_KEYS)}")
    slow.restore()
    assert flusher.read_line() == b"OK"
    reader.read_items()
    assert reader.get_many(SOME_KEYS) == {}


@pytest.mark.parametrize("removal", ["delete {key}", "flush_all"])
def test_a_copy_begun_before_a_reload_does_not_undo_a_removal_after_it(lab, removal):
    first, second = lab.fleet(2)
    slow = lab.relay(second, record=True)
    rig = Resizable(lab, [first, slow], 2, copies=2, warmup="off")
    reader, remover = rig.clients
    [key] = rig.proxy.keys_owned_by(first)
    second.client().set(key, "old")
    slow.stall(only="replies")
    reader.send(f"get {key}\r\n")
    wait_until(lambda: b"mg key" in slow.requests)
    rig.resize([first], copies=1)
    begin(remover, removal.format(key=key))
    slow.restore()
    assert reader.read_items()[0].value == b"old"
    assert remover.read_line() in (b"DELETED", b"OK")
    assert reader.get(key) is None
