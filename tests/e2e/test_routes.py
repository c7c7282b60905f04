"""`routes`: a key's prefix picks its pool."""

import re
from base64 import b64encode

import pytest

from differential.compare import assert_same_replies
from differential.generator import Generator
from harness import wait_until
from harness.faults import DOWN, QUICK_PROBES
from harness.resize import servers_with, numbered

TOO_LARGE = b"SERVER_ERROR object too large for cache"


def config_for(lab, **pools):
    """The pool "main" listens."""
    pools["main"].setdefault("listen", lab.address())
    return {"workers": 2, "pools": {name: {**QUICK_PROBES, **pool} for name, pool in pools.items()}}


def two_pools(lab, main=None, other=None):
    """Returns a proxy that routes "o:" to a second pool, and the server of each pool."""
    servers = lab.fleet(2)
    config = config_for(lab, main={"backends": servers[:1], "routes": {"o:": "other"}, **(main or {})},
                        other={"backends": servers[1:], **(other or {})})
    return lab.chashd(config), servers


def test_the_longest_prefix_picks_the_pool_whose_own_routes_then_apply(lab):
    main, short, long, deep = fleet = lab.fleet(4)
    proxy = lab.chashd(config_for(
        lab, main={"backends": [main], "routes": {"a": "short", "a:b": "long", "z": "long"}},
        short={"backends": [short]}, long={"backends": [long], "routes": {"a:b:c": "deep"}},
        deep={"backends": [deep]}))
    homes = {"x": main, "A": main, "xa:b": main, "a": short, "a:": short, "a:c": short, "a:b": long,
             "a:b:": long, "z": long, "a:b:c": deep, "a:b:cd": deep}
    client = proxy.client()
    client.set_many(numbered(homes))
    assert servers_with(fleet, homes) == {key: [server] for key, server in homes.items()}
    assert proxy.locate(homes, "main") == {key: server.address for key, server in homes.items()}
    keys = [*homes, "a:absent", *reversed(homes)]
    assert [item.key.decode() for item in client.retrieve("get", keys)] == [k for k in keys if k in homes]


def test_a_base64_key_is_routed_by_its_decoded_bytes(lab):
    proxy, (_, other) = two_pools(lab)
    key = b64encode(b"o: \0").decode()
    assert proxy.client().meta(f"ms {key} 1 b", "v").code == "HD"
    assert other.client().meta(f"mg {key} b v").value == b"v"


def test_a_random_stream_across_pools_is_answered_as_by_one_memcached(lab):
    reference, fleet = lab.reference(), lab.fleet(5)
    proxy = lab.chashd(config_for(
        lab, main={"backends": fleet[:2], "routes": {"r:1": "copied", "r:12": "single", "r:c": "single"}},
        copied={"backends": fleet[2:4], "copies": 2}, single={"backends": fleet[4:]}))
    assert_same_replies(reference.address, proxy.address, Generator("r", may_flush=True).pieces(2000))
    assert all(server.stats()["total_items"] for server in fleet[2:])


def test_a_dead_pool_costs_a_multiget_only_its_own_keys(lab):
    proxy, (_, other) = two_pools(lab)
    client = proxy.client()
    client.set_many(numbered(["a", "o:a", "b"]))
    other.kill()
    assert client.get_many(["a", "o:a", "b"]) == numbered(["a", "b"])


@pytest.mark.parametrize("strict, its_key, other_key", [("main", "key", "o:key"), ("other", "o:key", "key")])
def test_max_value_and_on_read_error_are_those_of_the_keys_pool(lab, strict, its_key, other_key):
    proxy, servers = two_pools(lab, **{strict: {"max_value": "1KB", "on_read_error": "error"}})
    client = proxy.client()
    assert [client.set(key, "v" * 2000) for key in (its_key, other_key)] == [TOO_LARGE, b"STORED"]
    for server in servers:
        server.kill()
    wait_until(lambda: client.command(f"get {its_key}") == DOWN)
    assert client.get(other_key) is None


def test_flush_all_follows_routes_but_not_backwards(lab):
    proxy, _ = two_pools(lab, other={"listen": (direct := lab.address())})
    client = lab.client(proxy.listeners[0])
    for flusher, left in [(lab.client(direct), ["key"]), (client, [])]:
        client.set_many(numbered(["key", "o:key"]))
        assert flusher.command("flush_all") == b"OK"
        assert list(client.get_many(["key", "o:key"])) == left


@pytest.mark.parametrize("pool", ["main", "other"])
def test_flush_all_is_refused_as_a_whole_if_any_pool_in_reach_refuses_it(lab, pool):
    proxy, _ = two_pools(lab, **{pool: {"allow_flush": False}})
    client, values = proxy.client(), numbered(["key", "o:key"])
    client.set_many(values)
    assert client.command("flush_all") == b"CLIENT_ERROR flush_all not allowed"
    assert client.get_many(values) == values


def test_a_routed_key_has_its_own_pools_failover(lab):
    main, other, spare, unused = fleet = lab.fleet(4)
    proxy = lab.chashd(config_for(
        lab, main={"backends": [main], "routes": {"o:": "other"}, "failover": "unused"},
        other={"backends": [other], "failover": "spare"}, spare={"backends": [spare]},
        unused={"backends": [unused]}))
    client = proxy.client()
    other.kill()
    fleet.remove(other)
    wait_until(lambda: client.set("o:key", "v") == b"STORED")
    assert servers_with(fleet, ["o:key"]) == {"o:key": [spare]}
    assert client.command("flush_all").startswith(b"SERVER_ERROR")
    assert client.get("o:key") is None


def test_a_routed_pool_warms_up_and_keeps_copies(lab):
    main, *fleet = lab.fleet(5)
    config = config_for(lab, main={"backends": [main], "routes": {"o:": "other"}},
                        other={"backends": fleet[:2], "copies": 2, "warmup": "1h"})
    proxy = lab.chashd(config)
    client, values = proxy.client(), numbered(f"{prefix}{i}" for i in range(100) for prefix in ("", "o:"))
    client.set_many(values)
    config["pools"]["other"]["backends"] = fleet[2:]
    assert proxy.reload(config)
    assert client.get_many(values) == values
    for server in fleet[:3]:
        server.kill()
    assert client.get_many(values) == values


def test_a_reload_changes_the_routes_of_connected_clients_and_moves_no_key(lab):
    main, other = fleet = lab.fleet(2)
    config = config_for(lab, main={"backends": [main], "warmup": "1h"})
    proxy = lab.chashd(config)
    client = proxy.client()
    client.set("o:before", "v")
    config["pools"]["main"]["routes"] = {"o:": "other"}
    config["pools"]["other"] = {"backends": [other], "warmup": "1h"}
    assert proxy.reload(config)
    client.set("o:after", "v")
    assert list(client.get_many(["o:before", "o:after"])) == ["o:after"]
    assert servers_with(fleet, ["o:before", "o:after"]) == {"o:before": [main], "o:after": [other]}


@pytest.mark.parametrize("main, other, reason", [
    ({"routes": {"a": "main"}}, {}, "cycle: main -> main"),
    ({"routes": {"a": "other"}}, {"routes": {"b": "main"}}, "cycle: main -> other -> main"),
    ({"routes": {"a": "other"}}, {"failover": "main"}, "cycle|routes"),
    ({"copies": 2, "failover": "next"}, {}, "copies"),
    ({"copies": 3}, {}, "copies"),
    ({"failover": "other"}, {"copies": 2}, "copies"),
    ({"failover": "other"}, {"warmup": "1m"}, "warmup"),
    ({"placement": "random", "warmup": "1m"}, {}, "random"),
])
def test_the_check_refuses_a_combination_that_cannot_be_safe(lab, main, other, reason):
    pools = {name: {"backends": [lab.address(), lab.address()], **settings}
             for name, settings in [("main", main), ("other", other)]}
    result = lab.run("-t", "-c", lab.config_file(config_for(lab, **pools)))
    assert result.returncode == 1
    assert re.search(rf"config\.yml:\d+: \S+: .*({reason})", result.stderr), result.stderr
