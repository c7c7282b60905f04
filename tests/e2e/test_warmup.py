"""Warm resizes: clients cannot tell that a key has moved."""

import time
from base64 import b64encode

import pytest

from differential.compare import assert_same_replies
from differential.generator import Generator
from differential.stored import commands_on_stored_items
from harness import SANITIZE, SLOWDOWN, wait_until
from harness.resize import KEYS, Resizable, servers_with, numbered

DAY = 24 * 60 * 60


def replaced(lab, **settings):
    """Returns a proxy over one server, that server, and another to move every key to."""
    old, new = lab.fleet(2)
    rig = Resizable(lab, [old], 1, **settings)
    return rig, old, new


@pytest.mark.parametrize("before, after", [(4, 5), (5, 4)])
@pytest.mark.parametrize("warmup", ["1h", "off"])
def test_hits_from_the_first_request_after_a_resize(lab, before, after, warmup):
    fleet, values = lab.fleet(5), numbered(KEYS)
    rig = Resizable(lab, fleet, before, warmup=warmup)
    rig.client.set_many(values)
    owners = rig.proxy.locate(KEYS)
    rig.resize(fleet[:after])
    stayed = {key: values[key] for key, owner in rig.proxy.locate(KEYS).items() if owner == owners[key]}
    assert len(stayed) / len(KEYS) == pytest.approx(0.8, abs=0.05)
    assert rig.client.get_many(KEYS) == (stayed if warmup == "off" else values)
    assert rig.moved() == (0 if warmup == "off" else len(KEYS) - len(stayed))


@pytest.mark.parametrize("before, after, weight", [
    ({"placement": "modulo"}, {"placement": "ring"}, 1),
    ({"placement": "ketama"}, {"placement": "ring"}, 1),
    ({"hash": "murmur3"}, {"hash": "md5"}, 1),
    ({"hash_tag": ""}, {"hash_tag": "k7"}, 1),
    ({}, {}, 3),
])
def test_any_change_of_placement_leaves_each_key_on_its_new_owner_alone(lab, before, after, weight):
    fleet, values = lab.fleet(3), numbered(KEYS)
    rig = Resizable(lab, fleet, 3, **before)
    rig.client.set_many(values)
    rig.resize([{"address": fleet[0], "weight": weight}, *fleet[1:]], **after)
    assert rig.client.get_many(KEYS) == values
    assert rig.moved() > 100
    found = {key: [server.address for server in servers]
             for key, servers in servers_with(fleet, KEYS).items()}
    assert found == {key: [owner] for key, owner in rig.proxy.locate(KEYS).items()}


@pytest.mark.parametrize("copies", [1, 2])
def test_every_command_on_a_moved_key_is_answered_as_by_one_memcached(lab, copies):
    reference, *fleet = lab.fleet(5)
    rig = Resizable(lab, fleet, 2, copies=copies, connections=2)
    stores, commands, reads = commands_on_stored_items()
    for server in fleet:
        server.client().set("first", "")
    assert_same_replies(reference.address, rig.proxy.address, [stores])
    rig.resize(fleet[2:])
    assert_same_replies(reference.address, rig.proxy.address, [commands])
    assert sum(server.stats()["curr_items"] for server in fleet[:2]) == 2, "only `first` is left behind"
    assert_same_replies(reference.address, rig.proxy.address, [reads])


def test_a_random_stream_across_resizes_is_answered_as_by_one_memcached(lab):
    reference, fleet = lab.reference(), lab.fleet(4)
    rig = Resizable(lab, fleet, 2)
    generator = Generator("resizes", leases=False)
    for members in (fleet[:3], fleet[2:], fleet[:2], fleet, fleet[3:], fleet[:3]):
        assert_same_replies(reference.address, rig.proxy.address, generator.pieces(300))
        rig.resize(members)
    assert rig.moved() > 30


def test_flags_expiry_and_values_of_any_size_survive(lab):
    rig, _, new = replaced(lab)
    items = {"forever": (0, 0, -1, b""), "soon": (1, 500, 500, b"\r\nEND\r\n"),
             "month": (2**31, 30 * DAY, 30 * DAY, b"v"),
             "date": (2**32 - 1, int(time.time()) + 90 * DAY, 90 * DAY, b"v" * 900_000)}
    for key, (flags, ttl, _, value) in items.items():
        rig.client.set(key, value, flags, ttl)
    rig.resize([new])
    assert len(rig.client.get_many(items)) == len(items)
    for key, (flags, _, left, value) in items.items():
        reply = new.client().meta(f"mg {key} v f t")
        assert (reply.value, int(reply.flags["f"])) == (value, flags)
        assert int(reply.flags["t"]) == pytest.approx(left, abs=0 if left < 0 else 60)


def test_a_binary_key_is_still_echoed_as_base64(lab):
    rig, _, new = replaced(lab)
    keys = [b64encode(key).decode() for key in (b"plain", b"a b\r\n\0", b"\0" * 186)]
    for key in keys:
        assert rig.client.meta(f"ms {key} 1 b", "v").code == "HD"
    rig.resize([new])
    for key in keys:
        assert rig.client.meta(f"mg {key} b k v")[:3] == ("VA", {"k": key, "b": ""}, b"v")


def test_a_token_from_before_the_move_fails_and_a_new_one_works(lab):
    rig, _, new = replaced(lab)
    rig.client.set_many({"other": "v", "key": "old"})  # so that the two servers' tokens differ
    token = rig.client.gets("key").cas
    rig.resize([new])
    assert rig.client.store("cas", "key", "new", cas=token) == b"EXISTS"
    assert rig.client.store("cas", "key", "new", cas=rig.client.gets("key").cas) == b"STORED"


@pytest.mark.parametrize("requests", [["md key I"], ["md key I", "mg key"], ["md key", "mg key N60"],
                                      ["mg key R9000"]], ids=["XW", "XZ", "lease", "early refresh"])
def test_a_stale_item_or_a_lease_is_deleted_and_not_moved(lab, requests):
    rig, old, new = replaced(lab)
    rig.client.set("key", "old", ttl=900)
    new.client().set("key", "leftover")
    for request in requests:
        rig.client.meta(request)
    rig.resize([new])
    assert rig.client.get("key") is None
    assert servers_with([old, new], ["key"]) == {"key": []}
    assert rig.moved() == 0


def test_the_previous_owners_value_wins_over_a_leftover(lab):
    rig, old, new = replaced(lab)
    new.client().set_many({"read": "leftover", "counter": "700"})
    rig.client.set_many({"read": "true", "counter": "1"})
    rig.resize([new])
    assert (rig.client.get("read"), rig.client.incr("counter")) == (b"true", b"2")
    assert old.stats()["curr_items"] == 0


def test_a_value_that_is_too_large_takes_the_old_one_from_the_previous_owner(lab):
    rig, _, new = replaced(lab, max_value="1KB")
    rig.client.set("key", "old")
    rig.resize([new])
    assert rig.client.set("key", "v" * 2000) == b"SERVER_ERROR object too large for cache"
    assert rig.client.get("key") is None


def test_flush_all_reaches_previous_owners(lab):
    rig, _, new = replaced(lab)
    rig.client.set_many({"moved": "v", "untouched": "v"})
    rig.resize([new])
    assert rig.client.get("moved") == b"v"
    assert rig.client.command("flush_all") == b"OK"
    assert rig.client.get_many(["moved", "untouched"]) == {}


def test_a_multiget_moves_its_keys_in_batches(lab):
    old, new = (lab.relay(server, record=True) for server in lab.fleet(2))
    rig, keys = Resizable(lab, [old], 1), KEYS[:50]
    rig.client.set_many(numbered(keys))
    rig.resize([new])
    # Each step is sent for every key while none of its replies can have arrived.
    old.stall(only="replies")
    rig.client.send(f"get {' '.join(keys)}\r\n")
    for held, following, verb in [(old, new, b"mg"), (new, old, b"ms"), (old, new, b"md")]:
        wait_until(lambda: held.requests.count(verb + b" key") == len(keys), f"every {verb}")
        following.stall(only="replies")
        held.restore()
    new.restore()
    assert len(rig.client.read_items()) == len(keys)


def test_keys_that_did_not_move_cost_no_other_request(lab):
    fleet = lab.fleet(3)
    rig = Resizable(lab, fleet, 2)
    rig.resize(fleet)
    keys = rig.proxy.keys_owned_by(fleet[0], 50)
    rig.client.set_many(numbered(keys))
    assert rig.client.get_many(keys) == numbered(keys)
    stats = rig.proxy.stats("backends")
    assert [stats[f"{server.address}:requests"] for server in fleet] == [100, 0, 0]


def test_touched_keys_outlast_the_warm_up_and_the_removed_backend(lab):
    fleet, values = lab.fleet(5), numbered(KEYS)
    rig = Resizable(lab, fleet, 5)
    rig.client.set_many(values)
    untouched = rig.proxy.keys_owned_by(fleet[4], 10)
    touched = {key: value for key, value in values.items() if key not in untouched}
    rig.resize(fleet[:4], warmup=f"{2 * SLOWDOWN}s")
    assert rig.client.get_many(touched) == touched
    rig.proxy.wait_for_log("the warm-up is over")
    assert rig.proxy.stats()["warmup_seconds_left"] == 0
    wait_until(lambda: fleet[4].stats()["curr_connections"] == 1, "chashd to let go of the removed backend")
    assert list(fleet[4].client().get_many(KEYS)) == untouched
    fleet[4].kill()
    assert rig.client.get_many(KEYS) == touched


def test_a_warm_up_goes_on_through_later_reloads(lab):
    fleet = lab.fleet(3)
    rig = Resizable(lab, fleet, 1)
    assert rig.proxy.stats()["warmup_seconds_left"] == 0
    rig.client.set_many({"first": "1", "second": "1"})
    rig.resize([fleet[1]])
    assert rig.client.incr("second") == b"2"
    rig.resize([fleet[2]])
    rig.resize([fleet[2]], warmup="off")
    assert 3000 < rig.proxy.stats()["warmup_seconds_left"] <= 3600
    assert rig.client.get_many(["first", "second"]) == {"first": b"1", "second": b"2"}
    assert rig.moved() == 3


def test_an_undone_resize_prefers_the_first_owner_to_a_leftover(lab):
    rig, old, new = replaced(lab)
    new.client().set("untouched", "leftover")
    rig.client.set_many(dict.fromkeys(["untouched", "written", "deleted"], "old"))
    rig.resize([new])
    assert (rig.client.set("written", "new"), rig.client.delete("deleted")) == (b"STORED", b"DELETED")
    rig.resize([old])
    found = rig.client.get_many(["untouched", "written", "deleted"])
    assert found == {"untouched": b"old", "written": b"new"}
    assert new.stats()["curr_items"] == 0


def test_a_new_address_for_the_same_server_moves_nothing(lab):
    server = lab.memcached()
    rig = Resizable(lab, [server], 1)
    rig.client.set("key", "old")
    token = rig.client.gets("key").cas
    rig.resize([server.address.replace("127.0.0.1", "localhost")])
    assert rig.client.store("cas", "key", "new", cas=token) == b"STORED"
    assert rig.client.meta("mg lease N60").flags == {"W": ""}
    assert rig.client.meta("mg lease N60").flags == {"Z": ""}
    assert (rig.client.get("key"), rig.moved()) == (b"new", 0)


def test_another_way_to_the_same_server_loses_no_key(lab):
    server = lab.memcached()
    rig = Resizable(lab, [server], 1)
    rig.client.set("key", "1")
    rig.resize([lab.relay(server)])
    assert [rig.client.incr("key"), rig.client.incr("key"), rig.client.get("key")] == [b"2", b"3", b"3"]


def test_the_oldest_of_too_many_warm_ups_is_given_up(lab):
    first, second, last = lab.fleet(3)
    rig = Resizable(lab, [first], 1)
    rig.client.set_many({"early": "v", "late": "v"})
    for number in range(32):
        rig.resize([{"address": second, "name": f"name{number}"}])
    assert rig.client.get("early") == b"v"
    rig.resize([last])
    rig.proxy.wait_for_log("more than 32 resizes are warming up at once")
    assert rig.client.get_many(["early", "late"]) == {"early": b"v"}


@pytest.mark.skipif(bool(SANITIZE), reason="a sanitizer keeps freed memory")
def test_warm_ups_of_large_rings_hold_a_bounded_memory(lab):
    """Each ring takes 24 MB, as that of 900 backends does."""
    fleet = lab.fleet(2)
    rig = Resizable(lab, fleet, 1)
    before = rig.proxy.resident_bytes()
    for number in range(8):
        rig.client.set("key", str(number))
        rig.resize([{"address": fleet[number % 2], "weight": 900 + number}])
        assert rig.client.get("key") == b"%d" % number
    assert len(rig.proxy.log_lines("warn .*warming up need more than 128 MB")) == 2
    wait_until(lambda: rig.proxy.resident_bytes() - before < (128 + 24) * 2**20, "the dropped rings to go")


@pytest.mark.skipif(bool(SANITIZE), reason="a sanitizer keeps freed memory")
def test_the_end_of_a_warm_up_gives_its_memory_back(lab):
    server = lab.memcached()
    rig = Resizable(lab, [server], 1)
    before = rig.proxy.resident_bytes()
    # Once glibc has freed the first ring, it takes the smaller ones from a heap that keeps its pages.
    for weight, warmup in [(900, "off"), (1, "off"), (500, "1s"), (501, "1s"), (1, "1s")]:
        rig.resize([{"address": server, "weight": weight}], warmup=warmup)
    wait_until(lambda: rig.proxy.resident_bytes() - before < 4 * 2**20, "every old ring to go")
