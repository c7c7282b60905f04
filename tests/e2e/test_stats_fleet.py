"""The backends' figures in `stats`, `stats items` and `stats slabs`, and the tools that read them."""

import re
import subprocess
from collections import Counter

import pytest

from harness import WAIT_SECONDS, wait_until
from harness.bad_backend import BadBackend
from harness.binary import binary_client
from harness.faults import QUICK_PROBES, backend_stat, state_of
from harness.resize import begin

MB = 1 << 20
VALUES = {f"key{i}": b"x" * (10 if i % 3 else 1000) for i in range(300)}
MEMCACHED_TOOL = "/usr/share/memcached/scripts/memcached-tool"

# What memcached_exporter 0.16 reads from plain `stats` of a server without extstore.
EXPORTED = {
    *(f"{verb}_{result}" for verb in ("get", "delete", "incr", "decr", "cas", "touch")
      for result in ("hits", "misses")),
    *"""uptime time cas_badval cmd_flush cmd_set rusage_user rusage_system bytes limit_maxbytes curr_items
    total_items bytes_read bytes_written curr_connections total_connections rejected_connections conn_yields
    listen_disabled_num evictions reclaimed store_too_large store_no_memory lru_crawler_starts direct_reclaims
    crawler_items_checked crawler_reclaimed moves_to_cold moves_to_warm moves_within_lru
    accepting_conns""".split()}


def filled(lab, fleet, **settings):
    """Nobody has asked it for stats yet."""
    proxy = lab.chashd(lab.config(fleet, **settings))
    proxy.client().set_many(VALUES)
    return proxy


def read(proxy, count):
    """Returns `stats` once it covers that many servers. On a busy machine the first answer may not."""
    return wait_until(lambda: (stats := proxy.stats())["fleet_servers_read"] == count and stats, "readings")


def total(fleet, name, group=""):
    return sum(server.stats(group).get(name, 0) for server in fleet)


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True, timeout=WAIT_SECONDS)
    assert result.returncode == 0 and not result.stderr, result.stderr
    return result.stdout


def test_totals_stand_beside_the_proxys_own_fields_in_both_protocols(lab):
    fleet = lab.fleet(3, "-m", "32")
    fleet[0].client().set("direct", "x")
    proxy = filled(lab, fleet)
    expected = {"curr_items": 301, "total_items": 301, "bytes": total(fleet, "bytes"), "evictions": 0,
                "limit_maxbytes": 96 * MB, "fleet_servers": 3, "cmd_set": 300, "threads": 2}
    assert read(proxy, 3).items() >= expected.items()
    assert binary_client(proxy).stats().items() >= expected.items()
    client = proxy.client()
    client.send("stats\r\n")
    names = Counter(re.findall(rb"STAT (\S+)", client.read_until(b"END\r\n")))
    assert set(names.values()) == {1}
    assert sum(backend_stat(proxy, server, "requests") for server in fleet) == len(VALUES)
    assert [backend_stat(proxy, server, "curr_items") for server in fleet] == [
        server.stats()["curr_items"] for server in fleet]


def test_nothing_is_read_before_a_question_and_many_questions_share_a_reading(lab):
    relay = lab.relay(lab.memcached())
    proxy = filled(lab, [relay], **QUICK_PROBES)
    wait_until(lambda: relay.probes > 3, "probes")
    assert relay.readings == 0
    connections = relay.accepted
    for _ in range(20):
        read(proxy, 1)
    assert 1 <= relay.readings < 5 and relay.accepted == connections


def test_the_first_answer_waits_for_its_reading(lab):
    server = lab.memcached()
    server.client().set("key", "value")
    # Each try is a new proxy, since a busy machine can miss the short wait.
    assert any(lab.chashd(lab.config([server])).stats().get("curr_items") == 1 for _ in range(5))


def test_counters_never_fall_and_gauges_follow_the_servers(lab):
    fleet = lab.fleet(3, "-m", "32")
    config = lab.config(fleet, **QUICK_PROBES)
    proxy = lab.chashd(config)
    proxy.client().set_many(VALUES)
    read(proxy, 3)
    fleet[0].kill()
    expected = {"total_items": 300, "curr_items": total(fleet[1:], "curr_items"), "limit_maxbytes": 64 * MB}
    assert read(proxy, 2).items() >= expected.items()
    config["pools"]["main"]["backends"] = fleet[:2]
    assert proxy.reload(config)
    assert read(proxy, 1)["total_items"] == 300
    fleet[1].client().set("later", "x")
    proxy.wait_for_stat("total_items", 301)
    fleet[1].kill()
    assert not {"curr_items", "total_items", "fleet_age_ms"} & set(read(proxy, 0))


def test_a_stalled_backend_is_left_out(lab):
    fleet = lab.fleet(2)
    proxy = filled(lab, fleet, timeout="1h")
    fleet[0].pause()
    assert read(proxy, 1)["curr_items"] == fleet[1].stats()["curr_items"]
    assert f"{fleet[0].address}:curr_items" not in proxy.stats("backends")
    fleet[0].resume()
    assert read(proxy, 2)["curr_items"] == len(VALUES)


@pytest.mark.parametrize("age_ms, is_fresh", [(3000, True), (10000, False)])
def test_an_old_reading_is_not_passed_off_as_fresh(lab, age_ms, is_fresh):
    with BadBackend(lab.address(), b"") as inner:
        inner.good_replies[b"stats"] = (b"STAT curr_items 7\r\nSTAT total_items 9\r\nSTAT bytes -1x\r\n"
                                        b"STAT fleet_age_ms %d\r\nEND" % age_ms)
        proxy = lab.chashd(lab.config([inner, lab.memcached()]))
        stats = wait_until(lambda: (now := proxy.stats()).get("total_items") == 9 and "bytes" in now and now)
        assert (stats["fleet_servers_read"], stats["curr_items"]) == ((2, 7) if is_fresh else (1, 0))
        assert stats["bytes"] == 0 and (stats["fleet_age_ms"] >= age_ms) == is_fresh


@pytest.mark.parametrize("fault", ["stall", "nonsense"])
def test_a_reading_that_fails_counts_against_nobody(lab, fault):
    with BadBackend(lab.address(), b"") as server:
        relay = lab.relay(server)
        proxy = lab.chashd(lab.config([relay], failure_limit=1, timeout="500ms", **QUICK_PROBES))
        wait_until(lambda: relay.probes, "a probe")
        if fault == "stall":
            relay.stall_at(b"stats\r\n")
        else:
            server.good_replies[b"stats"] = b"STORED"
        assert proxy.stats()["fleet_servers_read"] == 0
        wait_until(lambda: relay.readings, "the reading")
        probes = relay.probes
        wait_until(lambda: relay.accepted > 1 and relay.probes > probes + 3, "probes on a new connection")
        assert state_of(proxy, relay) == "up"
        assert backend_stat(proxy, relay, "times_down") == backend_stat(proxy, relay, "timeouts") == 0


def test_a_stalled_reading_does_not_hold_up_the_probe_before_it(lab):
    server = lab.memcached()
    relay = lab.relay(server)
    relay.stall_at(b"stats\r\n")
    server.pause()  # so that the probe and the reading both wait for the greeting
    proxy = lab.chashd(lab.config([relay], failure_limit=1, timeout="2s", **QUICK_PROBES))
    wait_until(lambda: relay.accepted, "the first probe's connection")
    assert proxy.stats()["fleet_servers_read"] == 0
    server.resume()
    wait_until(lambda: relay.readings, "the reading")
    probes = relay.probes
    wait_until(lambda: relay.accepted > 1 and relay.probes > probes + 3, "probes on a new connection")
    assert backend_stat(proxy, relay, "times_down") == backend_stat(proxy, relay, "timeouts") == 0


def test_target_pools_count_and_a_server_counts_once(lab):
    fleet = lab.fleet(3, "-m", "32")
    config = lab.config(fleet[:1], routes={"key1": "far"}, failover="spare")
    config["pools"]["far"] = {"backends": fleet[:2]}
    config["pools"]["spare"] = {"backends": [fleet[2], fleet[1].address.replace("127.0.0.1", "localhost")]}
    config["pools"]["apart"] = {"backends": lab.fleet(1)}
    proxy = lab.chashd(config)
    proxy.client().set_many(VALUES)
    proxy.wait_for_stat("fleet_servers", 3)
    assert read(proxy, 3).items() >= {"curr_items": 300, "limit_maxbytes": 96 * MB}.items()
    assert sum(value for name, value in proxy.stats("items").items() if name.endswith(":number")) == 300


def test_another_chashd_counts_with_its_fleet_and_a_twemproxy_is_left_out(lab):
    inner, twemproxy = filled(lab, lab.fleet(2)), lab.twemproxy(lab.fleet(1))
    read(inner, 2)
    proxy = lab.chashd(lab.config([inner, twemproxy], failure_limit=1))
    assert read(proxy, 1).items() >= {"curr_items": 300, "fleet_servers": 2, "health": "ok"}.items()
    assert proxy.stats("slabs") == inner.stats("slabs")


@pytest.mark.parametrize("group", ["items", "slabs", "fleet"])
def test_a_chashd_that_waits_for_a_stalled_server_holds_up_no_client(lab, group):
    healthy, stalled = lab.memcached(), lab.relay(lab.memcached())
    inner = lab.chashd(lab.config([healthy, stalled]))
    proxy = lab.chashd(lab.config([inner], {"workers": 1}))
    [key] = inner.keys_owned_by(healthy)
    asker, client = proxy.client(), proxy.client()
    assert client.set(key, "old") == b"STORED"
    wait_until(lambda: inner.stats()["fleet_servers_read"] == 2)
    stalled.stall()
    begin(asker, f"stats {group}")
    assert client.set(key, "new") == b"STORED"
    stalled.restore()
    assert asker.read_until(b"END\r\n").startswith(b"STAT ")
    wait_until(lambda: backend_stat(proxy, inner, "connections") == 2, "its own connection to close")


def test_stats_pools_has_every_pool_read(lab):
    config = lab.config(lab.fleet(1))
    backend = {"address": lab.memcached(), "name": "b"}
    config["pools"]["other"] = {"listen": lab.address(), "backends": [backend]}
    client = lab.chashd(config).client()
    wait_until(lambda: any(name.endswith(":b:curr_items") for name in client.stats("pools")))


def test_a_backend_with_a_password_is_read(lab):
    server = lab.memcached(logins=["user:secret"])
    proxy = filled(lab, [server], backend_auth_file=str(lab.password_file("user:secret")))
    assert read(proxy, 1)["curr_items"] == len(VALUES)


def test_classes_are_summed_but_for_their_ages_and_sizes(lab):
    replies = [b"STAT items:2:number %d\r\nSTAT items:2:age %d\r\nSTAT items:2:evicted_time %d\r\n"
               b"STAT items:64:number 1\r\nSTAT items:x:number 1\r\nSTAT items:2:\r\nSTAT :\r\nEND" % each
               for each in [(3, 50, 7), (4, 20, 9)]]
    with BadBackend(lab.address(), b"") as first, BadBackend(lab.address(), b"") as second:
        first.good_replies[b"stats"], second.good_replies[b"stats"] = replies
        assert lab.chashd(lab.config([first, second])).stats("items") == {
            "items:2:number": 7, "items:2:age": 50, "items:2:evicted_time": 9}


def test_a_class_with_two_chunk_sizes_shows_both(lab):
    fleet = [lab.memcached(), lab.memcached("-n", "200")]
    for server in fleet:
        server.client().set("key", "x")
    small, large = (server.stats("slabs") for server in fleet)
    expected = {"1:chunk_size": large["1:chunk_size"], "1:chunk_size_min": small["1:chunk_size"],
                "1:chunks_per_page": large["1:chunks_per_page"], "1:used_chunks": 2, "active_slabs": 1,
                "total_malloced": small["total_malloced"] + large["total_malloced"]}
    assert lab.chashd(lab.config(fleet)).stats("slabs").items() >= expected.items()


def test_memcached_exporter_finds_its_fields(lab):
    fleet = lab.fleet(2)
    proxy = filled(lab, fleet)
    stats = read(proxy, 2)
    lacking = EXPORTED - set(fleet[0].stats())
    assert lacking <= {"store_too_large", "store_no_memory"}, "as in 1.6.9"
    assert all(float(stats[name]) >= 0 for name in EXPORTED - lacking)
    assert not any(":" in name for name in stats), "it would take the name for a slab class's"
    assert proxy.stats("settings")["maxconns"] > 0
    for group in ("items", "slabs"):
        assert set(proxy.stats(group)) == set(fleet[0].stats(group)) | set(fleet[1].stats(group))


def test_memcached_tool_and_memcstat_show_the_fleet(lab):
    fleet = lab.fleet(3)
    proxy = filled(lab, fleet)
    rows = [line.split() for line in run(MEMCACHED_TOOL, proxy.address, "display").splitlines()[1:]]
    assert [(row[1], row[3], row[4]) for row in rows] == [("96B", "3", "200"), ("1.2K", "3", "100")]
    read(proxy, 3)
    assert re.search(r"(?m)^ *curr_items +300\b", run(MEMCACHED_TOOL, proxy.address, "stats"))
    report = run("memcstat", "--analyze", f"--servers={proxy.address}")
    assert re.search(rf"Average Item Size.*: {total(fleet, 'bytes') // 300} bytes", report), report
