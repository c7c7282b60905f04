"""Sweeps that meet faults, refusals, other proxies, and servers that are not what they seem."""

import itertools

import pytest

from harness.listing_relay import ListingRelay, listing_line
from harness.resize import KEYS, numbered
from harness.sweep import CLAIM_KEY, FAST, SLOW, Swept, assert_on_owners_alone, keys_on
from harness.timing import wait_until

CANNOT = "cannot be swept"
OVER = "the warm-up is over"


@pytest.mark.parametrize("options, reason", [(["-X"], "metadump not allowed"),
                                             (["-o", "no_lru_crawler"], "lru crawler disabled")])
def test_a_server_that_refuses_gets_one_warning_and_its_warm_up_runs_by_time(lab, options, reason):
    servers = [lab.memcached(*options), *lab.fleet(3)]
    fleet = Swept(lab, servers, 2)
    fleet.client.set_many(numbered(KEYS))
    for step, count in enumerate([3, 4]):
        fleet.resize(servers[:count])
        fleet.wait_for_log("the sweep has ended without 1 of its backends", step + 1)
    fleet.proxy.wait_for_stat("sweep_running", 0)
    assert fleet.stat("warmup_seconds_left") > 3000 and fleet.moved() > 0
    assert fleet.client.get_many(KEYS) == numbered(KEYS)
    log = fleet.proxy.log()
    assert log.count(CANNOT) == log.count(reason) == 1 and OVER not in log


def test_the_way_back_from_a_sweep_that_left_a_server_out_gets_its_warning(lab):
    servers = [lab.memcached("-X"), lab.memcached()]
    fleet = Swept(lab, servers, 1, warmup="off")
    fleet.resize(servers)
    fleet.wait_for_log("the resize is over")
    fleet.resize(servers[:1])
    assert "old values may be served" in fleet.proxy.log()


def test_a_refill_from_a_server_that_refuses_is_incomplete_until_a_reload_tries_again(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2, copies=2)
    fleet.client.set_many(numbered(KEYS))
    assert servers[1].client().command("lru_crawler disable") == b"OK"
    servers[0].restart()
    fleet.wait_for_log(f"{servers[0].address} is only partly refilled")
    assert "is full again" not in fleet.proxy.log()
    wait_until(lambda: servers[1].client().command("lru_crawler enable") == b"OK", "the crawler")
    fleet.change()
    fleet.wait_for_log("is full again")
    assert keys_on(servers[0]) == set(KEYS)


def test_a_server_that_closes_idle_connections_is_swept(lab):
    """The whole listing fits in the socket, so the server has closed it by the time that its end is read."""
    servers = lab.fleet(2, "-o", "idle_timeout=1")
    fleet = Swept(lab, servers, 1, **SLOW)
    fleet.client.set_many(numbered(KEYS[:300]))
    fleet.resize(servers[1:])
    fleet.wait_until_listing()
    wait_until(lambda: servers[0].stats()["idle_kicks"] >= 2, "the worker's and the listing's to go")
    fleet.change(**FAST)
    fleet.wait_for_log(OVER)
    assert fleet.stat("sweep_retries") == 0 and len(keys_on(servers[1])) == 300


@pytest.mark.parametrize("kind", ["twemproxy", "chashd"])
def test_another_proxy_as_a_backend_is_not_swept(lab, kind):
    behind, server = lab.fleet(2)
    inner = lab.chashd(lab.config([behind], allow_dump=True)) if kind == "chashd" else lab.twemproxy([behind])
    fleet = Swept(lab, [inner, server], 1, warmup="off")
    fleet.client.set_many(numbered(KEYS))
    fleet.resize([inner, server])
    fleet.wait_for_log("the resize is over")
    assert fleet.proxy.log().count(CANNOT) == 1 and keys_on(behind) == set(KEYS)


BAD_LISTINGS = {
    "busy": {"answer": b"BUSY currently processing crawler request\r\n"},
    "locked": {"answer": b"OK\r\nERROR locked try again later\r\n"},
    "cut off": {"answer": listing_line("key1") + b"key=ke", "hang_up": True},
    "malformed": {"answer": b"key=%zz exp=\0\r\nEND\r\n"},
    "long line": {"answer": lambda: itertools.repeat(b"key=" + b"x" * 4000)},
    "endless": {"answer": lambda: itertools.repeat(listing_line("chashd:1:other") * 1000)},
    "early END": {"answer": b"END\r\n" + listing_line("key1")},
}


@pytest.mark.parametrize("fault", BAD_LISTINGS)
def test_a_bad_listing_costs_only_that_attempt(lab, fault):
    servers = lab.fleet(2)
    with ListingRelay(lab.address(), servers[0]) as relay:
        backends = [relay, servers[1]]
        fleet = Swept(lab, backends, 1)
        fleet.client.set_many(numbered(KEYS))
        relay.answer_next(times=2, **BAD_LISTINGS[fault])
        fleet.resize(backends)
        fleet.wait_for_log(OVER)
        assert fleet.stat("sweep_retries") >= 2 and not relay.scripts
        assert fleet.proxy.stats("backends")[f"{relay.address}:times_down"] == 0
        assert_on_owners_alone(fleet.proxy, servers, KEYS, backends=backends)
        fleet.proxy.stop()


def test_a_backend_that_keeps_failing_gets_one_warning(lab):
    servers = lab.fleet(2)
    with ListingRelay(lab.address(), servers[0]) as relay:
        fleet = Swept(lab, [relay, servers[1]], 1, probe_interval="2ms")
        relay.answer_next(b"\x1b[2Jnonsense\r\nEND\r\n", times=12)
        fleet.resize([relay, servers[1]])
        fleet.wait_for_log(OVER)
        log = fleet.proxy.log()
        assert log.count("is not swept yet") == 1 and "nonsense" in log and "\x1b" not in log
        fleet.proxy.stop()


@pytest.mark.parametrize("victim", ["source", "destination"])
@pytest.mark.parametrize("failover", ["none", "next"])
def test_a_sweep_waits_for_a_backend_that_is_down_and_loses_nothing(lab, victim, failover):
    servers = lab.fleet(3)
    relays = [lab.relay(server) for server in servers]
    fleet = Swept(lab, relays, 2, failover=failover)
    fleet.client.set_many(numbered(KEYS))
    relay = relays[0 if victim == "source" else 2]
    relay.cut()
    fleet.resize(relays, sweep_rate=1)
    fleet.wait_for(relay, "down")
    fleet.change(**FAST)
    wait_until(lambda: fleet.stat("sweep_backends_waiting") > 0)
    assert OVER not in fleet.proxy.log()
    relay.restore()
    fleet.wait_for_log(OVER)
    assert_on_owners_alone(fleet.proxy, servers, KEYS, backends=relays)


def assert_whole_after_sweep_and_repair(fleet, servers, backends):
    fleet.wait_for_log(OVER)
    fleet.proxy.wait_for_stat("journal_keys", 0)
    assert_on_owners_alone(fleet.proxy, servers, KEYS, backends=backends)


@pytest.mark.parametrize("failover", ["none", "next"])
def test_keys_whose_new_owner_goes_down_during_their_move_are_not_lost(lab, failover):
    servers = lab.fleet(3)
    *sources, destination = relays = [lab.relay(server, record=True) for server in servers]
    fleet = Swept(lab, relays, 2, failover=failover, timeout="60s")
    fleet.client.set_many(numbered(KEYS))
    for source in sources:
        source.stall_at(b"mg key")
    fleet.resize(relays)
    wait_until(lambda: any(b"mg key" in source.requests for source in sources), "a fetch")
    destination.cut()
    fleet.wait_for(destination, "down")
    for source in sources:
        source.restore()
    wait_until(lambda: fleet.stat("sweep_retries") > 0)
    destination.restore()
    assert_whole_after_sweep_and_repair(fleet, servers, relays)


def test_keys_whose_add_gets_no_reply_are_not_lost_to_the_repair(lab):
    servers = lab.fleet(2)
    destination = lab.relay(servers[1], record=True)
    backends = [servers[0], destination]
    fleet = Swept(lab, backends, 1, timeout="60s")
    fleet.client.set_many(numbered(KEYS))
    destination.stall_at(b"ms key")
    fleet.resize(backends)
    wait_until(lambda: b"ms key" in destination.requests, "an add")
    destination.stall_at(b"chashd:probe")  # a repair waits for probes
    destination.reset()
    wait_until(lambda: fleet.stat("sweep_retries") >= 2 or OVER in fleet.proxy.log(), "the sweep's next try")
    destination.restore()
    assert_whole_after_sweep_and_repair(fleet, servers, backends)


def test_a_listing_that_is_cut_off_starts_again(lab):
    servers = lab.fleet(2)
    relay = lab.relay(servers[0])
    fleet = Swept(lab, [relay, servers[1]], 1, **SLOW)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize([relay, servers[1]])
    fleet.wait_until_listing()
    relay.cut()
    fleet.proxy.wait_for_stat("sweep_backends_waiting", 1)
    relay.restore()
    fleet.change(**FAST)
    fleet.wait_for_log(OVER)
    owners = fleet.proxy.locate(KEYS)
    assert keys_on(servers[0]) == {key for key in KEYS if owners[key] == relay.address}
    assert len(fleet.client.get_many(KEYS)) >= len(KEYS) - 1


def test_a_removed_backend_that_is_dead_is_given_up_in_the_end(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2, warmup="100ms")
    servers[1].kill()
    fleet.resize(servers[:1])
    wait_until(lambda: OVER in fleet.proxy.log(), timeout=40)
    assert "it was removed, and is down" in fleet.proxy.log()
    fleet.wait_until_swept()


def test_keys_that_find_no_room_stay_until_the_warm_up_ends(lab):
    servers = [lab.memcached(), lab.memcached("-M", "-m", 4, "-I", "512k")]
    fleet = Swept(lab, servers, 1)
    values = dict.fromkeys(KEYS[:1000], b"x" * 10000)
    fleet.client.set_many(values)
    fleet.resize(servers[1:])
    wait_until(lambda: fleet.stat("sweep_retries") >= 2)
    assert fleet.client.get_many(values) == values and OVER not in fleet.proxy.log()


def test_a_claim_keeps_a_second_proxy_waiting(lab):
    servers = lab.fleet(2)
    first, second = Swept(lab, servers, 1, **SLOW), Swept(lab, servers, 1, probe_interval="5ms")
    first.client.set_many(numbered(KEYS))
    first.resize(servers)
    first.wait_until_listing()
    assert 0 < int(servers[0].client().meta(f"mg {CLAIM_KEY} t").flags["t"]) <= 10
    second.resize(servers)
    wait_until(lambda: second.stat("sweep_retries") >= 8)
    assert second.stat("sweep_keys_listed") == 0 and "warn  pool" not in second.proxy.log()
    first.change(**FAST)
    for fleet in (first, second):
        fleet.wait_for_log(OVER)
    assert_on_owners_alone(first.proxy, servers, KEYS)


def test_a_claim_is_renewed(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 1, **SLOW)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize(servers)
    client = servers[0].client()
    claim = wait_until(lambda: client.gets(CLAIM_KEY))
    renewed = wait_until(lambda: (item := client.gets(CLAIM_KEY)).cas != claim.cas and item)
    assert renewed.value == claim.value and fleet.stat("sweep_retries") == 0


@pytest.mark.parametrize("ttl", [0, 100000])
def test_a_claim_that_would_never_expire_is_removed(lab, ttl):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 1)
    servers[0].client().set(CLAIM_KEY, "damaged", ttl=ttl)
    fleet.resize(servers)
    fleet.wait_for_log(OVER)


@pytest.mark.parametrize("warmup", ["off", "1h"])
@pytest.mark.parametrize("spelling", ["name", "another port"])
def test_a_server_that_gets_another_address_keeps_its_keys(lab, warmup, spelling):
    server = lab.memcached()
    other = server.address.replace("127.0.0.1", "localhost") if spelling == "name" else lab.relay(server)
    fleet = Swept(lab, [{"name": "cache", "address": server}], 1, warmup=warmup)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize([{"name": "cache", "address": other}])
    fleet.proxy.wait_for_stat("sweep_running", 0)
    assert keys_on(server) == set(KEYS) and fleet.moved() == 0
    assert (CANNOT in fleet.proxy.log()) == (spelling != "name")
    assert (fleet.stat("warmup_seconds_left") > 0) == (spelling != "name" and warmup != "off")


def test_a_server_that_joins_another_pool_is_left_to_it(lab):
    servers = lab.fleet(2)
    fleet = Swept(lab, servers, 2, warmup="off")
    servers[1].client().set_many(numbered(KEYS))
    fleet.config["pools"]["other"] = {"listen": lab.address(), "backends": servers[1:]}
    fleet.resize(servers[:1])
    fleet.wait_for_log("the resize is over")
    assert "another pool uses the same server" in fleet.proxy.log() and keys_on(servers[1]) == set(KEYS)


@pytest.mark.parametrize("swept", [["main"], ["other"], ["main", "other"]])
def test_the_check_refuses_a_sweep_of_a_server_that_another_pool_uses(lab, swept):
    config = lab.config(["127.0.0.1:1", "LocalHost:2"])
    config["pools"]["other"] = {"listen": lab.address(), "backends": ["localhost:2", "127.0.0.1:3"]}
    assert lab.run("-t", "-c", lab.config_file(config)).returncode == 0
    for name in swept:
        config["pools"][name]["sweep"] = True
    result = lab.run("-t", "-c", lab.config_file(config))
    assert result.returncode == 1 and f"pools.{swept[0]}.sweep" in result.stderr
    second = "other" if swept[0] == "main" else "main"
    assert f'pool "{second}" also uses localhost:2' in result.stderr.lower()


def test_the_check_refuses_a_sweep_where_keys_have_no_owner(lab):
    result = lab.run("-t", "-c", lab.config_file(lab.config(["127.0.0.1:1"], placement="random", sweep=True)))
    assert result.returncode == 1 and "sweep: cannot be combined with placement: random" in result.stderr
