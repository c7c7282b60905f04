"""A stand-in may have a key from when it owned it. That value is never used; other proxies' writes are."""

import pytest

from harness import wait_until
from harness.faults import QUICK_PROBES, SHORT_TIMEOUT, backend_stat, is_healed, state_of
from harness.resize import KEYS, Resizable, numbered

SHORT_LIFE = 100  # seconds; within the default failover_ttl


def grow_and_overwrite(lab, fleet, ttl, **settings):
    rig = Resizable(lab, fleet, len(fleet) - 1, **{"warmup": "off", "failover": "next", **settings})
    rig.client.set_many(dict.fromkeys(KEYS, "1"), ttl=ttl)
    rig.resize(fleet)
    rig.client.set_many(dict.fromkeys(KEYS, "2"), ttl=ttl)
    return rig


def lose(rig, server):
    """Returns the keys that it had."""
    keys = list(server.client().get_many(KEYS))
    assert len(keys) > 100
    server.kill()
    rig.wait_for(server, "down")
    return keys


@pytest.mark.parametrize("ttl", [0, SHORT_LIFE])
@pytest.mark.parametrize("options", [[], ["-C"]], ids=["cas", "no-cas"])
def test_a_previous_owner_that_stands_in_serves_no_old_value(lab, ttl, options):
    fleet = lab.fleet(4, *options)
    rig = grow_and_overwrite(lab, fleet, ttl)
    lost = lose(rig, fleet[3])
    for client in rig.clients:
        assert client.get_many(KEYS) == dict.fromkeys(set(KEYS) - set(lost), b"2")

    rig.client.set_many(numbered(lost))
    assert all(client.get_many(lost) == numbered(lost) for client in rig.clients)


def test_no_command_builds_on_a_leftover(lab):
    fleet = lab.fleet(2)
    rig = grow_and_overwrite(lab, fleet, SHORT_LIFE)
    cases = {"incr {} 1": b"NOT_FOUND", "append {} 0 0 1\r\nx": b"NOT_STORED", "add {} 0 0 1\r\nx": b"STORED",
             "replace {} 0 0 1\r\nx": b"NOT_STORED", "touch {} 50": b"NOT_FOUND", "gat 50 {}": b"END",
             "mg {} v": b"EN", "mg {} v T50": b"EN", "me {}": b"EN", "ma {}": b"NF", "md {} I": b"NF"}
    for key, (request, reply) in zip(lose(rig, fleet[1]), cases.items()):
        assert rig.client.command(request.format(key)) == reply, request
        assert rig.client.get(key) == (b"x" if reply == b"STORED" else None), request


def test_a_pipeline_on_a_leftover_keeps_its_order(lab):
    fleet = lab.fleet(2)
    rig = grow_and_overwrite(lab, fleet, SHORT_LIFE)
    key = lose(rig, fleet[1])[0]
    rig.client.send(f"mg {key} v\r\nadd {key} 0 0 1\r\n5\r\nincr {key} 1\r\nmg {key} v\r\n"
                    f"set {key} 0 0 1\r\n8\r\nmg {key} v\r\nmn\r\n")
    assert rig.client.read_until(b"MN\r\n").split() == b"EN STORED 6 VA 1 6 STORED VA 1 8 MN".split()


@pytest.mark.parametrize("write", ["set {} 0 0 1\r\n3\r\n", "delete {}\r\n"])
def test_a_read_that_races_a_write_on_another_worker_sees_no_leftover(lab, write):
    fleet = lab.fleet(2)
    rig = grow_and_overwrite(lab, fleet, 0)
    lost, (writer, reader) = lose(rig, fleet[1]), rig.clients
    for start in range(0, len(lost), 50):
        keys = lost[start:start + 50]
        writer.send("".join(write.format(key) for key in keys))
        assert b"1" not in reader.get_many(keys[::-1]).values()
        assert {writer.read_line() for _ in keys} <= {b"STORED", b"DELETED", b"NOT_FOUND"}


def test_requests_for_one_key_on_a_stalled_stand_in_time_out_together(lab):
    stand_in, owner = fleet = lab.fleet(2)
    owner.kill()
    rig = Resizable(lab, fleet, 2, failover="next", probe_interval="1h", failure_limit=8, **SHORT_TIMEOUT)
    [key] = rig.proxy.keys_owned_by(owner)
    wait_until(lambda: rig.client.get(key) is None and state_of(rig.proxy, owner) == "down")
    stand_in.pause()
    rig.client.send(f"get {key}\r\n" * 20)
    assert rig.client.read(5 * 20) == b"END\r\n" * 20
    assert backend_stat(rig.proxy, stand_in, "timeouts") == 1


def test_a_resize_by_restart_leaves_no_old_value_either(lab):
    fleet = lab.fleet(4)
    rig = grow_and_overwrite(lab, fleet, 0)
    rig.proxy.stop()
    rig.proxy.start()
    assert rig.proxy.client().get_many(lose(rig, fleet[3])) == {}


def test_keys_that_a_finished_warmup_left_behind_are_leftovers(lab):
    fleet = lab.fleet(2)
    rig = Resizable(lab, fleet, 1, warmup="1ms", failover="next")
    rig.client.set_many(dict.fromkeys(KEYS, "1"), ttl=SHORT_LIFE)
    rig.resize(fleet)
    rig.proxy.wait_for_log("the warm-up is over")
    rig.client.set_many(dict.fromkeys(KEYS, "2"))
    assert rig.client.get_many(lose(rig, fleet[1])) == {}


@pytest.mark.parametrize("spare_is_new", [True, False])
def test_a_former_member_that_becomes_the_failover_pool_serves_no_old_value(lab, spare_is_new):
    old, new = lab.fleet(2)
    config, spare = lab.config([old], **QUICK_PROBES), {"listen": lab.address(), "backends": [old]}
    config["pools"].update({} if spare_is_new else {"spare": spare})
    proxy = lab.chashd(config)
    client = proxy.client()
    client.set("key", "1")
    config["pools"]["spare"] = spare
    config["pools"]["main"].update(backends=[new], failover="spare")
    assert proxy.reload(config) and client.set("key", "2") == b"STORED"
    new.kill()
    wait_until(lambda: state_of(proxy, new) == "down")
    assert client.get("key") is None


def test_a_key_that_a_warmup_has_yet_to_move_is_no_leftover_in_the_failover_pool(lab):
    old, new = lab.fleet(2)
    rig = Resizable(lab, [old], 1)
    rig.client.set("key", "value")
    rig.config["pools"]["spare"] = {"backends": [old]}
    new.kill()
    rig.resize([new], failover="spare")
    rig.wait_for(new, "down")
    assert rig.client.get("key") == b"value"


def test_a_stand_in_without_meta_commands_serves_no_old_value(lab):
    fleet = [lab.twemproxy(lab.fleet(2)), lab.memcached()]
    rig = grow_and_overwrite(lab, fleet, SHORT_LIFE)
    lost = lose(rig, fleet[1])
    assert rig.client.get_many(lost) == {}
    rig.client.send(f"add {lost[0]} 0 0 1\r\n5\r\nincr {lost[0]} 1\r\n")
    assert [rig.client.read_line(), rig.client.read_line()] == [b"STORED", b"6"]


def wait_for_watermarks(server, count):
    """To draw one, chashd stores an item and deletes it."""
    wait_until(lambda: sum(map(server.stats().get, ["delete_hits", "delete_misses"])) >= count, "watermarks")


@pytest.mark.parametrize("event", ["none", "resize", "resize, and the stand-in restarts"])
def test_proxies_share_what_they_write_to_a_stand_in(lab, event):
    stand_in, owner = fleet = lab.fleet(2)
    rigs = [Resizable(lab, fleet, 2 if event == "none" else 1, warmup="off", failover="next") for _ in "ab"]
    one, other = (rig.client for rig in rigs)
    one.set_many(dict.fromkeys(KEYS, "old"), ttl=SHORT_LIFE)
    if event != "none":
        for rig in rigs:
            rig.resize(fleet)
        wait_for_watermarks(stand_in, len(rigs))
    if "restarts" in event:
        stand_in.restart()
        wait_for_watermarks(stand_in, len(rigs))
        wait_until(lambda: all(is_healed(rig.proxy) for rig in rigs))
    value, lock, counter, lease = rigs[0].proxy.keys_owned_by(owner, 4)
    owner.kill()
    wait_until(lambda: all(state_of(rig.proxy, owner) == "down" for rig in rigs))

    assert one.set(value, "new") == b"STORED"
    assert other.get(value) == stand_in.client().get(value) == b"new"
    assert [client.store("add", lock, "x") for client in (one, other)] == [b"STORED", b"NOT_STORED"]
    one.set(counter, "0")
    assert [int(client.incr(counter)) for client in (other, one, other)] == [1, 2, 3]
    one.set(lease, "x")
    assert one.command(f"md {lease} I") == b"HD"
    assert "W" in other.meta(f"mg {lease} v").flags


def test_a_new_connection_to_the_stand_in_turns_no_other_proxys_write_into_a_leftover(lab):
    server, owner = lab.fleet(2)
    relay = lab.relay(server)
    rig = Resizable(lab, [relay], 1, warmup="off", failover="next")
    owner.kill()
    rig.resize([relay, owner])
    wait_for_watermarks(server, 1)
    rig.wait_for(owner, "down")
    [key] = rig.proxy.keys_owned_by(owner)
    server.client().set(key, "shared", ttl=SHORT_LIFE)
    relay.reset()
    wait_for_watermarks(server, 2)
    probes = server.stats()["cmd_get"]
    wait_until(lambda: server.stats()["cmd_get"] > probes + 1, "chashd to have read the token")
    assert rig.client.get(key) == b"shared"


def test_a_pool_without_failover_draws_no_watermark(lab):
    fleet = lab.fleet(2)
    rig = Resizable(lab, fleet, 1, warmup="off")
    rig.resize(fleet)
    probes = fleet[0].stats()["cmd_get"]
    wait_until(lambda: fleet[0].stats()["cmd_get"] > probes + 3)
    assert [server.stats()["total_items"] for server in fleet] == [0, 0]
