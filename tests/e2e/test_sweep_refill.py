"""The sweep in a pool with `copies`: refilling a server that has lost its keys, and changes of the copies."""

import re

import pytest

from harness.resize import KEYS, numbered
from harness.sweep import (CLAIM_KEY, FAST, ID_KEY, SLOW, Swept, assert_on_owners_alone, is_marked_full,
                           keys_on)
from harness.timing import wait_until

RESERVED = b"CLIENT_ERROR key is reserved for chashd"


def full_again(server):
    return f"backend {server.address} is full again"


def join(lab, servers, **settings):
    """Starts one of several proxies, and waits until it knows the id of the first server, which it calls "a".

    Returns the proxy, and its own relay to that server.
    """
    relay = lab.relay(servers[0], record=True)
    proxy = lab.chashd(lab.config([{"name": "a", "address": relay}, *servers[1:]], sweep=True, copies=2,
                                  probe_interval="20ms", **settings))
    wait_until(lambda: all(is_marked_full(lab, server) for server in servers), "the ids")
    probes = relay.requests.count(b"gets ")
    wait_until(lambda: relay.requests.count(b"gets ") >= probes + 2, "a whole probe")
    return proxy, relay


@pytest.mark.parametrize("copies", [2, 3])
@pytest.mark.parametrize("is_marked_down", [False, True])
def test_a_rolling_restart_loses_no_key(lab, copies, is_marked_down):
    servers = lab.fleet(copies + 1)
    fleet = Swept(lab, servers, len(servers), copies=copies, failure_limit=3 if is_marked_down else 10000)
    keys = [f"key{i}" for i in range(10000)]
    fleet.client.set_many(numbered(keys), flags=7, ttl=5000)
    for server in servers:
        server.kill()
        if is_marked_down:
            fleet.wait_for(server, "down")
        server.start()
        fleet.wait_for_log(full_again(server))
    assert_on_owners_alone(fleet.proxy, servers, keys, copies)
    assert fleet.stat("copies_filled") == copies * len(keys)
    assert fleet.client.get_many(keys) == numbered(keys)
    for key in keys[:200]:
        flags = fleet.client.meta(f"mg {key} f t").flags
        assert flags["f"] == "7" and 4900 < int(flags["t"]) <= 5000 + len(servers)
    assert [fleet.refills(server) for server in servers] == [1] * len(servers)
    assert fleet.proxy.log().count("is full again") == len(servers)


def test_a_server_that_was_only_cut_off_is_not_refilled(lab):
    servers = lab.fleet(3)
    relays = [lab.relay(server) for server in servers]
    fleet = Swept(lab, relays, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    record, listed = servers[0].client().get(ID_KEY), fleet.stat("sweep_keys_listed")
    assert re.fullmatch(rb"[1-9]\d* full", record)
    relays[0].cut()
    fleet.wait_for(relays[0], "down")
    relays[0].restore()
    fleet.wait_for(relays[0], "up")
    assert (fleet.stat("sweep_running"), fleet.stat("sweep_keys_listed")) == (0, listed)
    assert servers[0].client().get(ID_KEY) == record and "refilled" not in fleet.proxy.log()


@pytest.mark.parametrize("warmup", ["off", "1h"])
def test_copies_rise_and_fall(lab, warmup):
    servers = lab.fleet(4)
    fleet = Swept(lab, servers, 4, warmup=warmup)
    for step, copies in enumerate([2, 3, 1, 3]):
        values = numbered(KEYS, f"step {step}: ")
        fleet.client.set_many(values)
        fleet.change(copies=copies)
        fleet.wait_for_log(" is over", step + 1)
        assert_on_owners_alone(fleet.proxy, servers, KEYS, copies)
        for server in servers:
            assert server.client().get_many(KEYS).items() <= values.items()
    assert "warn  pool" not in fleet.proxy.log()


@pytest.mark.parametrize("warmup", ["off", "1h"])
def test_a_resize_leaves_every_copy_in_place(lab, warmup):
    servers = lab.fleet(5)
    fleet = Swept(lab, servers, 4, copies=2, warmup=warmup)
    fleet.client.set_many(numbered(KEYS))
    for step, backends in enumerate([servers, servers[1:]]):
        fleet.resize(backends)
        fleet.wait_for_log(" is over", step + 1)
        assert_on_owners_alone(fleet.proxy, servers, KEYS, copies=2)


def test_a_restart_in_the_middle_of_a_refill_starts_it_again(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 3, copies=2, sweep_rate=200)
    fleet.client.set_many(numbered(KEYS))
    servers[0].restart()
    wait_until(lambda: fleet.stat("copies_filled") > 20, "some copies")
    assert fleet.proxy.stats("backends")[f"{servers[0].address}:refilling"] == 1
    servers[0].restart()
    fleet.change(**FAST)
    fleet.wait_for_log(full_again(servers[0]))
    assert_on_owners_alone(fleet.proxy, servers, KEYS, copies=2)


def test_a_server_is_not_full_while_a_source_is_down(lab):
    servers = lab.fleet(3)
    relays = [lab.relay(server) for server in servers]
    fleet = Swept(lab, relays, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    relays[1].cut()
    fleet.wait_for(relays[1], "down")
    servers[0].restart()
    wait_until(lambda: [fleet.stat(f"sweep_backends_{name}") for name in ("left", "waiting")] == [1, 1])
    assert "is full again" not in fleet.proxy.log()
    relays[1].restore()
    fleet.wait_for_log(full_again(relays[0]))
    assert_on_owners_alone(fleet.proxy, servers, KEYS, copies=2, backends=relays)


def test_a_refill_waits_for_its_own_backend(lab):
    servers = lab.fleet(2)
    relay = lab.relay(servers[0])
    fleet = Swept(lab, [relay, servers[1]], 2, copies=2)
    fleet.client.set_many(numbered(KEYS))
    fleet.change(**SLOW)
    servers[0].restart()
    fleet.wait_until_listing()
    relay.cut()
    fleet.wait_for(relay, "down")
    fleet.change(**FAST)
    fleet.proxy.wait_for_stat("sweep_backends_waiting", 1)
    relay.restore()
    fleet.wait_for_log(full_again(relay))
    assert keys_on(servers[0]) == set(KEYS)


def test_the_replacement_of_a_dead_server_is_filled_without_waiting_for_it(lab):
    servers = lab.fleet(4)
    fleet = Swept(lab, servers, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    servers[0].kill()
    fleet.resize([{"name": servers[0].address, "address": servers[3]}, *servers[1:3]])
    wait_until(lambda: is_marked_full(lab, servers[3]))
    assert fleet.stat("sweep_running") == 1
    assert sorted(key for server in servers[1:] for key in keys_on(server)) == sorted(KEYS * 2)


def test_a_proxy_that_starts_takes_up_a_refill(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    fleet.change(**SLOW)
    servers[0].restart()
    fleet.wait_until_listing()
    fleet.proxy.stop()
    fleet.pool.update(FAST)
    successor = lab.chashd(fleet.config)
    wait_until(lambda: full_again(servers[0]) in successor.log())
    assert_on_owners_alone(successor, servers, KEYS, copies=2)


def test_a_server_that_restarted_before_the_proxy_is_refilled(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    fleet.proxy.stop()
    servers[0].restart()
    successor = lab.chashd(fleet.config)
    wait_until(lambda: is_marked_full(lab, servers[0]))
    assert_on_owners_alone(successor, servers, KEYS, copies=2)


def test_every_proxy_says_when_a_server_is_full_again(lab):
    servers = lab.fleet(3)
    proxies = [join(lab, servers)[0] for _ in range(3)]
    proxies[0].client().set_many(numbered(KEYS))
    held = keys_on(servers[0])
    servers[0].restart()
    for proxy in proxies:
        proxy.wait_for_stat("a:refills", 1, "backends")
    assert keys_on(servers[0]) == held
    wait_until(lambda: sum(proxy.stats()["copies_filled"] for proxy in proxies) == len(held), "the counts")


@pytest.mark.parametrize("change", ["delete", "set"])
def test_a_copy_is_taken_back_if_its_source_changed_meanwhile(lab, change):
    source, target = lab.fleet(2)
    relay = lab.relay(target, record=True)
    fleet = Swept(lab, [source, relay], 2, copies=2)
    assert fleet.client.set("key", "old") == b"STORED"
    relay.stall_at(b"ms key ")
    target.restart()
    wait_until(lambda: b"ms key " in relay.requests, "the fill's add")
    other_proxy = source.client()
    other_proxy.delete("key") if change == "delete" else other_proxy.set("key", "new")
    relay.restore()
    fleet.wait_for_log(full_again(relay))
    assert b"md key " in relay.requests
    assert target.client().get("key") in ([None] if change == "delete" else [None, b"new"])


def test_a_key_that_is_journaled_at_its_source_fills_nothing(lab):
    servers = lab.fleet(2)
    relays = [lab.relay(server, record=True) for server in servers]
    fleet = Swept(lab, relays, 2, copies=2, failure_limit=1000)
    fleet.client.set_many({"journaled": "old", "sound": "value"})
    relays[0].cut()
    assert fleet.client.set("journaled", "new") == b"STORED"
    relays[0].stall_at(b"delete journaled")
    wait_until(lambda: b"delete journaled" in relays[0].requests, "the repair")
    servers[1].restart()
    fleet.wait_for_log(full_again(relays[1]))
    assert keys_on(servers[0]) == {"journaled", "sound"} and keys_on(servers[1]) == {"sound"}
    relays[0].restore()


def test_a_stale_item_stays_on_one_copy_with_its_lease(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2, copies=2)
    fleet.client.set("key", "value")
    assert servers[0].client().meta("md key I").code == "HD"
    servers[1].restart()
    fleet.wait_for_log(full_again(servers[1]))
    assert keys_on(servers[1]) == set() and "W" in servers[0].client().meta("mg key v").flags


def test_a_delayed_flush_is_not_undone(lab):
    """The first server's clock is a second ahead, as far as the flush can tell."""
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2, copies=2)
    fleet.client.set_many(numbered(KEYS))
    assert servers[1].client().command("flush_all 2") == servers[0].client().command("flush_all") == b"OK"
    fleet.wait_for_log("was flushed")
    fleet.wait_for_log(full_again(servers[0]))
    assert fleet.client.get_many(KEYS) == {}
    assert fleet.proxy.log().count(f"{servers[1].address} was flushed") == 1


@pytest.mark.parametrize("change", ["restart", "resize"])
def test_copies_do_not_outlive_a_delayed_flush_that_their_server_missed(lab, change):
    servers = lab.fleet(4)
    fleet = Swept(lab, servers, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    assert fleet.client.command("flush_all 1000") == b"OK"
    if change == "restart":
        servers[0].restart()
        fleet.wait_for_log(full_again(servers[0]))
    else:
        fleet.resize(servers)
        fleet.wait_for_log(" is over")
    server = servers[0 if change == "restart" else 3]
    client, keys = server.client(), keys_on(server)
    assert len(keys) > 500 and all(900 < int(client.meta(f"mg {key} t").flags["t"]) < 1000 for key in keys)

    assert fleet.client.command("flush_all") == b"OK"
    fleet.client.set_many(numbered(KEYS))
    servers[1].restart()
    wait_until(lambda: len(keys_on(servers[1])) > 500)
    client = servers[1].client()
    assert {client.meta(f"mg {key} t").flags["t"] for key in keys_on(servers[1])} == {"-1"}


@pytest.mark.parametrize("size, count", [(10000, 2000), (25, 60000)], ids=["large", "like the record"])
def test_a_server_without_room_is_filled_once_as_far_as_it_goes(lab, size, count):
    servers = [lab.memcached(), lab.memcached("-M", "-m", 2, "-I", "512k")]
    fleet = Swept(lab, servers, 2, copies=2)
    servers[0].client().set_many({f"key:{i:07}": b"x" * size for i in range(count)})
    servers[1].restart()
    fleet.wait_for_log(f"{full_again(servers[1])}, but had no room for some keys")
    assert 0 < len(keys_on(servers[1])) < len(keys_on(servers[0])) == count
    assert is_marked_full(lab, servers[1]) and "was flushed" not in fleet.proxy.log()


def test_servers_without_cas_tokens_are_refilled_and_resized(lab):
    servers = lab.fleet(4, "-C")
    fleet = Swept(lab, servers, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    servers[0].restart()
    fleet.wait_for_log(full_again(servers[0]))
    fleet.resize(servers[1:])
    fleet.wait_until_swept()
    assert_on_owners_alone(fleet.proxy, servers, KEYS, copies=2)


def test_the_keys_that_were_written_in_an_outage_get_their_copies_back(lab):
    servers = lab.fleet(3)
    relays = [lab.relay(server) for server in servers]
    fleet = Swept(lab, relays, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    listed = fleet.stat("sweep_keys_listed")
    relays[0].cut()
    fleet.wait_for(relays[0], "down")
    values = numbered(KEYS[100:], "new ")
    fleet.client.set_many(values)
    for key in KEYS[:100]:
        fleet.client.delete(key)
    relays[0].restore()
    fleet.wait_for(relays[0], "up")
    fleet.proxy.wait_for_stat(f"{relays[0].address}:refilling", 0, "backends")
    assert_on_owners_alone(fleet.proxy, servers, values, copies=2, backends=relays)
    assert servers[0].client().get_many(KEYS).items() <= values.items()
    assert fleet.stat("sweep_keys_listed") == listed


def test_a_proxy_whose_repair_undoes_anothers_refill_makes_up_for_it(lab):
    servers = lab.fleet(2)
    other, _ = join(lab, servers)
    writer, relay = join(lab, servers, sweep_rate=2000)
    relay.cut()
    writer.wait_for_stat("a:state", "down", "backends")
    writer.client().set_many(numbered(KEYS))
    servers[0].restart()
    other.wait_for_stat("a:refills", 1, "backends")
    relay.restore()
    writer.wait_for_stat("a:refills", 1, "backends")
    assert keys_on(servers[0]) == set(KEYS)


def test_a_resize_during_an_outage_journals_nothing_and_keeps_every_copy(lab):
    servers = lab.fleet(4)
    relays = [lab.relay(server) for server in servers]
    fleet = Swept(lab, relays, 3, copies=2)
    fleet.client.set_many(numbered(KEYS))
    relays[0].cut()
    fleet.wait_for(relays[0], "down")
    fleet.resize(relays)
    wait_until(lambda: fleet.stat("sweep_retries") >= 4)
    assert fleet.stat("journal_keys") == 0 and len(keys_on(servers[3])) > 700
    relays[0].restore()
    fleet.wait_for_log(" is over")
    assert_on_owners_alone(fleet.proxy, servers, KEYS, copies=2, backends=relays)


@pytest.mark.parametrize("damage", [b"", b"0 full", b"12", b"12 half", b"x full", b"9" * 30 + b" full",
                                    pytest.param(b"\0\r\n" * 100000, id="large")])
def test_a_damaged_id_is_replaced(lab, damage):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2, copies=2)
    servers[0].client().set(ID_KEY, damage)
    wait_until(lambda: re.fullmatch(rb"[1-9]\d{0,19} (part|full)", servers[0].client().get(ID_KEY)))
    assert fleet.client.set("key", "value") == b"STORED"


def test_a_later_release_may_add_words_to_the_id(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2, copies=2)
    record = servers[0].client().get(ID_KEY) + b" and more"
    servers[0].client().set(ID_KEY, record)
    probes = servers[0].stats()["cmd_get"]
    wait_until(lambda: servers[0].stats()["cmd_get"] > probes + 3, "more probes")
    assert servers[0].client().get(ID_KEY) == record and "refilled" not in fleet.proxy.log()


def test_clients_can_neither_read_nor_change_records(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2, copies=2)
    client = fleet.client
    assert client.get(ID_KEY) is None and client.meta(f"mg {ID_KEY} v N30").code == "EN"
    assert client.retrieve("gat 1", [ID_KEY]) == []
    for key in (ID_KEY, CLAIM_KEY, "chashd:2:anything"):
        assert client.set(key, "x") == client.delete(key) == client.command(f"md {key}") == RESERVED
    assert all(is_marked_full(lab, server) for server in servers)
    assert client.set("chashd:mine", "x") == client.set("chashd:1", "x") == b"STORED"
