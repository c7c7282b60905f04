"""`stats` and its subcommands."""

import random
import re
import time
from base64 import b64encode
from pathlib import Path

import pytest

from harness import in_parallel, wait_until

MANUAL = (Path(__file__).parents[2] / "docs/stats.md").read_text()
VALUES = {f"key{i}": b"value%d" % i for i in range(300)}
COMMAND_COUNTS = ["cmd_get", "cmd_set", "cmd_flush", "cmd_touch", "cas_badval",
                  *(f"{verb}_{result}" for verb in ("get", "delete", "incr", "decr", "cas", "touch")
                    for result in ("hits", "misses"))]


def named(fleet):
    return [{"address": server, "name": name} for server, name in zip(fleet, "abc")]


def pick(stats, names):
    return {name: stats[name] for name in names}


def rows(client, group):
    """Returns {owner: {field: value}}."""
    table = {}
    for name, value in client.stats(group).items():
        owner, _, field = name.rpartition(":")
        table.setdefault(owner, {})[field] = value
    return table


def hot_keys(client):
    return [row["key"] for row in rows(client, "hotkeys").values()]


def look_up(client, keys):
    for start in range(0, len(keys), 100):
        client.retrieve("get", keys[start:start + 100])


def use_every_classic_command(client):
    """Each outcome comes a different number of times, so that no two counters can be swapped unseen."""
    client.set_many({"n": "100", **{f"doomed{i}": "x" for i in range(3)}})
    lines = {"get n absent n": 5, "gets n": 1, "gat 0 n absent": 2, "touch n 0": 11, "touch absent 0": 12,
             "incr n 1": 6, "incr absent 1": 7, "decr n 1": 8, "decr absent 1": 9, "delete absent": 4,
             "cas absent 0 0 1 1\r\nx": 10, "cas n 0 0 1 999999\r\nx": 15, "add n 0 0 1\r\nx": 1,
             "append n 0 0 1 noreply\r\n0": 1, **{f"delete doomed{i}": 1 for i in range(3)}}
    client.send("".join(f"{line}\r\n" * times for line, times in lines.items()) + "mn\r\n")
    client.read_until(b"MN\r\n")
    assert client.store("cas", "n", "1", cas=client.gets("n").cas) == b"STORED"
    assert client.command("flush_all") == b"OK"


def test_commands_are_counted_as_one_memcached_counts_them(lab):
    alone, proxy = lab.memcached(), lab.chashd(lab.config(lab.fleet(3)))
    for server in (alone, proxy):
        with server.client() as client:
            use_every_classic_command(client)
    assert pick(proxy.stats(), COMMAND_COUNTS) == pick(alone.stats(), COMMAND_COUNTS)
    assert all(pick(proxy.stats(), COMMAND_COUNTS).values())


def test_meta_commands_count_with_their_classic_forms(lab):
    client = lab.chashd(lab.config(lab.fleet(1))).client()
    client.send("ms n 1\r\n1\r\nmg n v\r\n" + "mg absent v q\r\n" * 2 + "ma n\r\n" * 3 + "ma absent\r\n" * 4
                + "md n q\r\n" + "md n\r\n" * 5 + "mn\r\n")
    client.read_until(b"MN\r\n")
    counted = {name: count for name, count in pick(client.stats(), COMMAND_COUNTS).items() if count}
    assert counted == {"cmd_set": 1, "cmd_get": 3, "get_hits": 1, "get_misses": 2, "incr_hits": 3,
                       "incr_misses": 4, "delete_hits": 1, "delete_misses": 5}


def test_counts_are_exact_across_workers(lab):
    proxy = lab.chashd(lab.config(lab.fleet(2), {"workers": 4}))
    clients = [proxy.client() for _ in range(4)]
    clients[0].set_many(VALUES)
    in_parallel(*(lambda client=client: look_up(client, [*VALUES, "absent"] * 10) for client in clients))
    assert pick(clients[0].stats(), ["cmd_set", "get_hits", "get_misses"]) == {
        "cmd_set": 300, "get_hits": 12000, "get_misses": 40}
    assert sum(row["requests"] for row in rows(clients[0], "backends").values()) == 12340


def test_bytes_connections_and_the_process(lab):
    started = time.time()
    proxy = lab.chashd(lab.config(lab.fleet(1)))
    client = proxy.client()
    wait_until(lambda: client.stats()["curr_connections"] == 1, "the harness's connection to go")
    assert client.command("stats reset") == b"RESET"
    other = proxy.client()
    other.send("get key\r\nnonsense\r\nquit\r\n")
    assert other.read_to_end() == b"END\r\nERROR\r\n"
    stats = client.stats()
    assert stats["bytes_read"] == len("get key\r\nnonsense\r\nquit\r\nstats\r\n")
    assert stats["bytes_written"] == len("RESET\r\nEND\r\nERROR\r\n")
    assert pick(stats, ["total_connections", "bad_requests", "pid", "threads", "pool", "health"]) == {
        "total_connections": 1, "bad_requests": 1, "pid": proxy.pid, "threads": 2, "pool": "main",
        "health": "ok"}
    assert int(started) <= stats["time"] <= time.time() and stats["uptime"] <= time.time() - started
    assert client.command("version") == b"VERSION " + stats["version"].encode()


def test_backends(lab):
    fleet = lab.fleet(3)
    proxy = lab.chashd(lab.config(named(fleet), probe_interval="5ms"))
    client = proxy.client()
    client.set_many(VALUES)
    absent = [f"absent{i}" for i in range(50)]
    look_up(client, [*VALUES, *absent])
    wait_until(lambda: all(server.stats()["get_misses"] > len(absent) for server in fleet),
               "probes, which must not count")
    owners, table = proxy.locate([*VALUES, *absent]), rows(client, "backends")
    assert list(table) == ["a", "b", "c"]
    for server, (name, row) in zip(fleet, table.items()):
        hits, misses = (sum(owners[key] == name for key in keys) for keys in (VALUES, absent))
        expected = {"state": "up", "address": server.address, "requests": 2 * hits + misses,
                    "replies": 2 * hits + misses, "hits": hits, "misses": misses, "errors": 0, "queue": 0}
        assert pick(row, expected) == expected
        assert row["latency"] == row["latency_total"] // row["replies"] > 0
    assert sum(row["share"] for row in table.values()) == pytest.approx(1, abs=1e-5)


def test_stats_are_answered_while_a_backend_is_stalled_and_show_its_queue(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([{"address": server, "name": "a"}], {"workers": 1}, timeout="1h"))
    server.pause()
    waiting = proxy.client()
    waiting.send("get a b c\r\n")
    proxy.wait_for_stat("a:queue", 3, "backends")
    assert proxy.stats()["health"] == "ok"
    assert proxy.client().command("stats reset") == b"RESET"
    assert proxy.stats("backends")["a:queue"] == 3
    server.resume()
    assert waiting.read_items() == []
    assert proxy.stats("backends")["a:queue"] == 0


def test_health_and_errors_follow_the_backends(lab):
    fleet = lab.fleet(2)
    proxy = lab.chashd(lab.config(named(fleet), probe_interval="10ms"))
    client, keys = proxy.client(), proxy.keys_owned_by("a", 3)
    fleet[0].kill()
    proxy.wait_for_stat("health", "degraded")
    assert client.get_many(keys) == {} and client.set(keys[0], "v").startswith(b"SERVER_ERROR")
    expected = {"backends_up": 1, "errors": 4, "errors_down": 4, "read_errors": 3, "get_misses": 3,
                "journal_keys": 1}
    assert pick(client.stats(), expected) == expected
    assert pick(rows(client, "backends")["a"], ["state", "times_down"]) == {"state": "down", "times_down": 1}
    fleet[1].kill()
    proxy.wait_for_stat("health", "down")


def test_fleet_sums_the_backends_that_answer(lab):
    fleet = lab.fleet(3, "-m", "32")
    proxy = lab.chashd(lab.config(fleet))
    client = proxy.client()
    client.set_many(VALUES)
    stats = client.stats("fleet")
    assert pick(stats, ["backends", "backends_answered", "curr_items", "limit_maxbytes"]) == {
        "backends": 3, "backends_answered": 3, "curr_items": 300, "limit_maxbytes": 3 * 32 << 20}
    assert not {"pid", "uptime", "version"} & set(stats)
    lost = fleet[0].stats()["curr_items"]
    fleet[0].kill()
    assert pick(client.stats("fleet"), ["backends", "backends_answered", "curr_items"]) == {
        "backends": 3, "backends_answered": 2, "curr_items": 300 - lost}


def test_what_monitoring_agents_send(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), max_value="2MB", timeout="750ms", allow_flush=False))
    client, empty = proxy.client(), lab.memcached().client()
    expected = {"item_size_max": 2 << 20, "timeout_ms": 750, "flush_enabled": "no", "num_threads": 2}
    assert pick(client.stats("settings"), expected) == expected
    for group in ("items", "slabs", "sizes"):
        assert client.stats(group) == empty.stats(group)
    assert client.command("stats nonsense") == empty.command("stats nonsense") == b"ERROR"
    assert client.command("stats ").startswith(b"STAT pid ")


def test_a_reset_starts_one_pools_counts_again_and_they_outlast_a_reload(lab):
    server = lab.memcached()
    config = lab.config(named([server]))
    config["pools"]["other"] = {"listen": lab.address(), "backends": named(lab.fleet(1))}
    proxy = lab.chashd(config)
    client, other = proxy.client(), lab.client(proxy.listeners[1])
    for each in (client, other):
        use_every_classic_command(each)
    before = pick(other.stats(), COMMAND_COUNTS)
    assert client.command("stats reset") == b"RESET"
    assert not any(pick(client.stats(), COMMAND_COUNTS).values())
    backend = rows(client, "backends")["a"]
    assert not any(pick(backend, ["requests", "hits", "latency", "latency_p99"]).values())
    assert pick(other.stats(), COMMAND_COUNTS) == before and server.stats()["cmd_set"] == before["cmd_set"]
    client.get("key")
    assert proxy.reload()
    assert client.stats()["cmd_get"] == client.stats("backends")["a:requests"] == 1


def test_the_manual_names_each_field_that_memcached_lacks(lab):
    server = lab.memcached()
    client = lab.chashd(lab.config(named([server]))).client()
    fields = set(client.stats()) - set(server.stats()) | set(rows(client, "backends")["a"])
    assert {field.removeprefix("errors_") for field in fields} <= set(re.findall(r"`(\w+)`", MANUAL))


# Hot keys

@pytest.mark.parametrize("workers", [1, 4])
def test_a_key_with_a_tenth_of_the_lookups_is_listed_and_no_cold_one_is(lab, workers):
    proxy = lab.chashd(lab.config(lab.fleet(2), {"workers": workers}))
    clients = [proxy.client() for _ in range(4)]
    assert hot_keys(clients[0]) == []
    keys = ["hot"] * 2000 + [f"cold{i % 6000}" for i in range(18000)]
    random.Random(1).shuffle(keys)
    started = time.monotonic()
    for i, client in enumerate(clients):
        look_up(client, keys[i::4])
    listed = rows(clients[0], "hotkeys")
    seconds = max(time.monotonic() - started, 1)
    assert listed["1"]["key"] == "hot"
    assert 1000 / seconds < listed["1"]["per_second"] < 4000
    assert all(row["per_second"] <= 3 for rank, row in listed.items() if rank != "1")


def test_hot_keys_come_in_order_count_writes_and_stay_in_their_pool(lab):
    config = lab.config(lab.fleet(1))
    config["pools"]["other"] = {"listen": lab.address(), "backends": lab.fleet(1)}
    proxy = lab.chashd(config)
    client = proxy.client()
    look_up(client, ["once"] + ["third"] * 3 + ["first"] * 9)
    for _ in range(6):
        client.set("second", "value")
    assert proxy.reload()
    assert hot_keys(client) == ["first", "second", "third"]
    assert hot_keys(lab.client(proxy.listeners[1])) == []


@pytest.mark.parametrize("key, shown", [
    (b"a b\r\nEND\r\n\0", r"a\x20b\x0d\x0aEND\x0d\x0a\x00"), (b"\x1b[2J\xff\xc2\x9b", r"\x1b[2J\xff\xc2\x9b"),
    ("商品:é".encode(), "商品:é"), (b"\xff" * 186, r"\xff" * 186),
], ids=["lines", "escapes", "utf-8", "longest"])
def test_odd_bytes_in_a_key_stay_one_word_of_text(lab, key, shown):
    client = lab.chashd(lab.config(lab.fleet(1))).client()
    for _ in range(3):
        assert client.meta(b"mg %s b" % b64encode(key)).code == "EN"
    assert hot_keys(client) == [shown]


def test_odd_names_stay_one_word(lab):
    pool = {"listen": lab.address(), "backends": [{"address": lab.memcached(), "name": 'rack 1: "é" %s'}]}
    client = lab.chashd({"pools": {"my pool": pool}}).client()
    assert client.stats()["pool"] == r"my\x20pool"
    assert list(rows(client, "backends")) == [r'rack\x201:\x20"é"\x20%s']
