"""The sweep after a resize: what it moves and deletes, what it leaves alone, and when it ends."""

import time
from base64 import b64encode

import pytest

from harness.certificates import Authority, secure_memcached
from harness.resize import KEYS, numbered
from harness.sweep import CLAIM_KEY, FAST, SLOW, Swept, assert_on_owners_alone, keys_on
from harness.timing import wait_until

OLD_VALUES = "old values may be served"


def test_growing_and_shrinking_with_no_traffic_loses_nothing_and_brings_nothing_back(lab):
    servers = lab.fleet(5)
    fleet = Swept(lab, servers, 4)
    keys = [f"key{i}" for i in range(20000)]
    lasting, expiring = keys[::2], keys[1::2]
    for version, count in enumerate([5, 4]):
        values = numbered(keys, f"version {version} of ")
        fleet.client.set_many({key: values[key] for key in lasting}, flags=4000000000 + version)
        fleet.client.set_many({key: values[key] for key in expiring}, flags=version, ttl=5000)
        fleet.resize(servers[:count])
        fleet.wait_until_swept()
        fleet.wait_for_log("the warm-up is over", version + 1)

        assert fleet.stat("warmup_seconds_left") == 0
        assert_on_owners_alone(fleet.proxy, servers, keys)
        moved = fleet.moved()
        items = {item.key.decode(): item for item in fleet.client.retrieve("get", keys)}
        assert {key: item.value for key, item in items.items()} == values
        assert {items[key].flags for key in lasting} == {4000000000 + version}
        assert {items[key].flags for key in expiring} == {version}
        assert {fleet.client.meta(f"mg {key} t").flags["t"] for key in lasting[:500]} == {"-1"}
        assert all(4900 < int(fleet.client.meta(f"mg {key} t").flags["t"]) <= 5001 for key in expiring[:500])
        assert fleet.moved() == moved
    log = fleet.proxy.log()
    assert log.count(f"removed backends can be switched off: {servers[4].address}\n") == 1
    assert log.count("the sweep is done") == 2 and "warn  pool" not in log


CHANGES = {
    "weight": lambda servers: {"backends": [{"address": servers[0], "weight": 3}, *servers[1:3]]},
    "placement": lambda servers: {"placement": "ketama"},
    "hash": lambda servers: {"hash": "fnv1a_mix"},
    "address": lambda servers: {"backends": [{"address": servers[3], "name": servers[0].address},
                                             *servers[1:3]]},
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_of_owners_is_swept(lab, change):
    servers = lab.fleet(4)
    fleet = Swept(lab, servers, 3)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize(**{"backends": servers[:3], **CHANGES[change](servers)})
    fleet.wait_for_log("the warm-up is over")
    assert fleet.moved() > 100
    assert sorted(key for server in servers for key in keys_on(server)) == sorted(KEYS)
    assert fleet.client.get_many(KEYS) == numbered(KEYS)


def test_without_a_warm_up_the_keys_are_deleted(lab):
    servers = lab.fleet(4)
    fleet = Swept(lab, servers, 3, warmup="off")
    fleet.client.set_many(numbered(KEYS))
    fleet.resize(servers)
    fleet.wait_for_log("the resize is over")
    staying = [key for key, owner in fleet.proxy.locate(KEYS).items() if owner != servers[3].address]
    assert_on_owners_alone(fleet.proxy, servers, staying)
    assert (fleet.moved(), fleet.stat("sweep_keys_deleted")) == (0, len(KEYS) - len(staying))

    fleet.client.set_many(numbered(KEYS, "new "))
    fleet.resize(servers[:3])
    assert fleet.client.get_many(KEYS) == numbered(staying, "new ")
    fleet.wait_until_swept()
    assert not keys_on(servers[3]) and OLD_VALUES not in fleet.proxy.log()


@pytest.mark.parametrize("warmup", ["off", "1ms"])
@pytest.mark.parametrize("copies", [1, 2])
def test_a_resize_that_is_undone_before_its_sweep_is_done_serves_no_old_value(lab, warmup, copies):
    servers = lab.fleet(4)
    fleet = Swept(lab, servers, 3, warmup=warmup, copies=copies)
    written, deleted, untouched = KEYS[:700], KEYS[700:1400], KEYS[1400:]
    fleet.client.set_many(numbered(KEYS, "old "))
    fleet.resize(servers, **SLOW)
    fleet.proxy.wait_for_stat("warmup_seconds_left", 0)
    fleet.client.get_many(KEYS)
    fleet.client.set_many(numbered(written, "new "))
    for key in deleted:
        fleet.client.delete(key)

    fleet.resize(servers[:3])
    assert fleet.stat("sweep_running") == 1
    found = fleet.client.get_many(KEYS)
    assert found.items() <= {**numbered(written, "new "), **numbered(untouched, "old ")}.items()
    assert len(found.keys() & untouched) > len(untouched) * 0.9
    assert OLD_VALUES not in fleet.proxy.log()
    assert ("has run out before the sweep is done" in fleet.proxy.log()) == (warmup != "off")


def test_a_sweep_that_is_switched_off_stops_and_the_way_back_gets_its_warning(lab):
    servers = lab.fleet(4)
    fleet = Swept(lab, servers, 3, warmup="off", **SLOW)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize(servers)
    fleet.wait_until_listing()
    fleet.change(sweep=False)
    assert fleet.stat("sweep_running") == 0
    wait_until(lambda: not any(server.client().get(CLAIM_KEY) for server in servers), "the claims to go")
    fleet.wait_for_log("the resize is over")
    fleet.resize(servers[:3])
    assert OLD_VALUES in fleet.proxy.log()


def test_a_sweep_that_is_switched_on_finishes_a_running_warm_up(lab):
    servers = lab.fleet(4)
    fleet = Swept(lab, servers, 3, sweep=False)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize(servers)
    fleet.change(sweep=True)
    fleet.wait_for_log("the warm-up is over")
    assert_on_owners_alone(fleet.proxy, servers, KEYS)


def test_resizes_in_the_middle_of_a_sweep_are_swept_together(lab):
    servers = lab.fleet(6)
    fleet = Swept(lab, servers, 3, sweep_rate=300)
    fleet.client.set_many(numbered(KEYS))
    for backends in [servers[:4], servers[:3], servers[2:5], servers[:4]]:
        fleet.resize(backends)
        fleet.wait_until_listing()
    fleet.resize(servers[1:], **FAST)
    fleet.wait_until_swept()
    assert_on_owners_alone(fleet.proxy, servers, KEYS)
    assert fleet.client.get_many(KEYS) == numbered(KEYS)


def test_only_keys_that_the_previous_layout_placed_there_are_touched(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 3)
    strays = fleet.proxy.keys_owned_by(servers[0], 200)
    servers[2].client().set_many(numbered(strays))
    fleet.resize(servers[:2])
    fleet.wait_until_swept()
    assert [keys_on(server) for server in servers] == [set(), set(), set(strays)]


def test_keys_of_any_bytes_and_values_of_any_size_move(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 1)
    keys = [bytes([byte]) * size + b"%41" for byte in range(256) for size in (1, 183)]
    values = {b64encode(key).decode(): key for key in keys} | {"bGFyZ2U=": b"x" * 900000, "ZW1wdHk=": b""}
    for key, value in values.items():
        assert fleet.client.meta(f"ms {key} {len(value)} b", value).code == "HD"
    fleet.client.set_many({"%" * 250: "longest", "noreply": "an option", "key=END": "a listing's words"})
    fleet.resize(servers[1:])
    fleet.wait_until_swept()
    assert servers[0].stats()["curr_items"] == 0
    assert all(fleet.client.meta(f"mg {key} b v").value == value for key, value in values.items())
    assert len(fleet.client.get_many(["%" * 250, "noreply", "key=END"])) == 3


def test_a_sweep_over_tls(lab):
    authority = Authority(lab)
    identity, options = authority.issue(), {"tls": authority.client_context()}
    servers = [secure_memcached(lab, identity) for _ in range(3)]
    fleet = Swept(lab, servers, 2, backend_tls={"ca": authority.cert})
    keys = [f"key{i}" for i in range(20000)]
    fleet.client.set_many(numbered(keys))
    fleet.resize(servers[1:], copies=2)
    fleet.wait_until_swept()
    assert_on_owners_alone(fleet.proxy, servers, keys, copies=2, **options)


def test_a_listing_that_outgrows_the_sockets_holds_up_no_client(lab):
    """memcached 1.6.18 would keep an item's lock while it waited for the sweep, and with it its worker."""
    servers = lab.fleet(2, "-m", 256)
    fleet = Swept(lab, servers, 1, **SLOW)
    keys = [f"{'%' * 200}{i}" for i in range(40000)]
    fleet.client.set_many(dict.fromkeys(keys, "v"))
    fleet.resize(servers)
    fleet.wait_until_listing()
    for start in range(0, 20000, 100):
        assert len(servers[0].client().get_many(keys[start:start + 100])) > 90
    assert servers[0].stats()["lru_crawler_running"] == 1

    fleet.change(**FAST)
    fleet.wait_for_log("the warm-up is over")
    assert_on_owners_alone(fleet.proxy, servers, keys)


def wait_until_quiet(server):
    """Returns just after its LRU maintainer has woken from a long sleep. The next is longer."""
    wakes = {}

    def has_slept_long():
        wakes.setdefault(server.stats()["lru_maintainer_juggles"], time.monotonic())
        times = list(wakes.values())
        return len(times) > 1 and times[-1] - times[-2] > 0.25

    wait_until(has_slept_long, "the server to be quiet")


def test_keys_that_a_quiet_server_has_just_served_are_not_left_behind(lab):
    """Its LRU maintainer holds them until it wakes, and up to 1.6.18 each listing skips them meanwhile."""
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2)
    values = numbered(KEYS[100:200])
    fleet.client.set_many(values)
    assert fleet.client.get_many(values) == values
    wait_until_quiet(servers[1])
    assert fleet.client.get_many(values) == values
    fleet.resize(servers[:1])
    fleet.wait_until_swept()
    assert_on_owners_alone(fleet.proxy, servers, list(values))


def test_the_rate_is_a_limit_and_progress_is_reported(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 2, sweep_rate=100)
    fleet.client.set_many(numbered(KEYS))
    idle = fleet.proxy.stats()
    assert (idle["sweep_running"], idle["sweep_progress"], idle["sweep_seconds_left"]) == (0, 1, 0)
    start = time.monotonic()
    fleet.resize(servers)
    assert fleet.stat("sweep_running") == 1
    stats = wait_until(lambda: (stats := fleet.proxy.stats())["sweep_progress"] > 0.02 and stats, "progress")
    assert stats["sweep_keys_listed"] <= 2 * (1 + 100 * (time.monotonic() - start))
    assert stats["sweep_progress"] < 1 and stats["sweep_seconds_left"] > 0
    assert (stats["sweep_backends_left"], stats["sweep_backends_waiting"]) == (2, 0)


def test_large_items_count_for_more_of_the_rate(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 1, sweep_rate=1000)
    fleet.client.set_many(dict.fromkeys(KEYS[:100], b"x" * 409600))
    start = time.monotonic()
    fleet.resize(servers[1:])
    moved = wait_until(lambda: (moved := fleet.moved()) >= 3 and moved, "three moves")
    assert moved <= 2 + 10 * (time.monotonic() - start)


def test_a_sweep_is_not_counted_as_traffic_and_keeps_no_connection(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 2)
    fleet.client.set_many(numbered(KEYS))
    before = fleet.proxy.stats("backends")
    fleet.resize(servers)
    fleet.wait_for_log("the warm-up is over")
    for name in (f"{server.address}:requests" for server in servers[:2]):
        assert fleet.proxy.stats("backends")[name] == before[name]
    fleet.proxy.wait_for_stat(f"{servers[2].address}:connections", 1, "backends")


def test_a_pool_with_one_copy_stores_nothing_between_resizes(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 2)
    wait_until(lambda: servers[0].stats()["cmd_get"] > 5, "some probes")
    assert servers[0].stats()["total_items"] == 0
    fleet.resize(servers)
    fleet.wait_for_log("the warm-up is over")
    wait_until(lambda: not any(server.stats()["curr_items"] for server in servers), "the claims to go")


def test_many_backends_are_swept_a_few_at_a_time(lab):
    servers = lab.fleet(21)
    fleet = Swept(lab, servers, 20, sweep_rate=1)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize(servers)
    wait_until(lambda: sum(bool(server.client().get(CLAIM_KEY)) for server in servers) == 16, "16 claims")
    assert fleet.stat("sweep_backends_left") == 20
    fleet.change(**FAST)
    fleet.wait_for_log("the warm-up is over")
    assert_on_owners_alone(fleet.proxy, servers, KEYS)


def test_a_proxy_that_stops_in_a_sweep_gives_up_its_claims(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 2, **SLOW)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize(servers)
    wait_until(lambda: all(server.client().get(CLAIM_KEY) for server in servers[:2]), "the claims")
    fleet.proxy.stop()
    assert not any(server.client().get(CLAIM_KEY) for server in servers)
    assert "the sweep of its resize is not done" in fleet.proxy.log()


def test_each_removed_backend_is_named_when_its_own_warm_up_ends(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, servers, 3, sweep=False, warmup="300ms")
    fleet.resize(servers[:2])
    fleet.resize(servers[:1], warmup="1h")
    fleet.wait_for_log(f"removed backends can be switched off: {servers[2].address}\n")
    assert fleet.proxy.stats("backends")[f"{servers[1].address}:leaving"] == 1


def test_a_pool_that_is_removed_in_a_sweep_leaves_the_others_sweeping(lab):
    servers, others = lab.fleet(2), lab.fleet(2)
    fleet = Swept(lab, servers, 1, **SLOW)
    other = fleet.config["pools"]["other"] = {**fleet.pool, "listen": lab.address(), "backends": others[:1]}
    fleet.change()
    for client in (fleet.client, lab.client(other["listen"])):
        client.set_many(numbered(KEYS))
    other["backends"] = others
    fleet.resize(servers)
    wait_until(lambda: others[0].client().get(CLAIM_KEY), "the other pool's claim")
    del fleet.config["pools"]["other"]
    fleet.change(**FAST)
    fleet.wait_for_log("pool main: the warm-up is over")
    assert_on_owners_alone(fleet.proxy, servers, KEYS)
    assert others[0].client().get(CLAIM_KEY) is None and len(keys_on(others[0])) > len(KEYS) * 0.9
