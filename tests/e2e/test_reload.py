"""SIGHUP."""

import random
import re
import signal
import threading
from functools import partial

import pytest

from harness import in_parallel, is_listening, listen, wait_until

KEYS = [f"key{i}" for i in range(2000)]


def pipelined_load(client, name, done, rounds):
    """Each reply must be of the right kind, and each value and opaque that of its own key.

    A miss is allowed, since keys move.
    """
    keys = [b"%s:%d" % (name, i) for i in range(40)]
    batch = b"".join(b"set %s 0 0 %d\r\n%s\r\nget %s\r\nmg %s v k O%d\r\n" % (k, len(k), k, k, k, i)
                     for i, k in enumerate(keys)) + b"get %s\r\n" % b" ".join(keys)
    client.send(batch)
    while not done.is_set():
        client.send(batch)  # one batch ahead, so that requests are always in flight
        for i, key in enumerate(keys):
            assert client.read_line() == b"STORED"
            assert [item[:2] for item in client.read_items()] in ([], [(key, key)])
            reply = client.read_meta()
            assert (reply.code, reply.value) in (("VA", key), ("EN", None))
            assert reply.flags == {"k": key.decode(), "O": str(i)}
        items = [item[:2] for item in client.read_items()]
        assert items == [(key, key) for key in keys if (key, key) in items]
        rounds[name] += 1


def counting_load(client, done):
    """On a pool whose one backend stays, every increment must be applied once and in order."""
    client.set("counter", 0)
    count = 0
    while not done.is_set():
        client.send("incr counter 1\r\n" * 100)
        assert [int(client.read_line()) for _ in range(100)] == list(range(count + 1, count + 101))
        count += 100


@pytest.mark.watchdog(120)
def test_sixty_reloads_under_pipelined_load(lab):
    fleet, steady = lab.fleet(5), lab.memcached()
    main, counting, second, extra = (lab.address() for _ in range(4))
    chance = random.Random(60)

    def config(number):
        members = chance.sample(fleet, chance.randint(1, len(fleet)))
        pools = {
            "main": {"listen": [main, second][:1 + number % 2], "timeout": "20s",
                     "connections": chance.choice([1, 1, 3]),
                     "backends": [{"address": each, "weight": chance.choice([1, 1, 2])} for each in members]},
            "counting": {"listen": counting, "timeout": "20s", "backends": [steady],
                         "connections": chance.choice([1, 2, 4])},
        }
        if number % 3 == 1:
            pools = {"extra": {"listen": extra, "backends": fleet[:2]}, **pools}
        return {"workers": 2, "max_connections": 500, "pools": pools}

    proxy = lab.chashd(config(0))
    first_generation = proxy.stats()["config_generation"]
    done = threading.Event()
    rounds = {b"client%d" % i: 0 for i in range(3)}

    def reload_sixty_times():
        for number in range(1, 61):
            before = dict(rounds)
            assert proxy.reload(config(number))
            assert (is_listening(second), is_listening(extra)) == (number % 2 == 1, number % 3 == 1)
            wait_until(lambda: done.is_set() or all(rounds[name] > before[name] for name in rounds))

    def until_one_ends(function, *args):
        try:
            function(*args)
        finally:
            done.set()

    jobs = [(pipelined_load, lab.client(main), name, done, rounds) for name in rounds]
    jobs += [(counting_load, lab.client(counting), done), (reload_sixty_times,)]
    in_parallel(*(partial(until_one_ends, *job) for job in jobs))
    assert proxy.stats()["config_generation"] == first_generation + 60
    assert min(rounds.values()) >= 60
    assert proxy.log_lines(r"Z (warn|error) ") == proxy.log_lines("old values may be served")


def test_removing_a_middle_backend_moves_only_its_keys(lab):
    fleet = lab.fleet(4)
    proxy = lab.chashd(lab.config(fleet))
    client = proxy.client()
    client.set_many(dict.fromkeys(KEYS, "v"))
    its_keys = fleet[1].client().get_many(KEYS)
    assert proxy.reload(lab.config([fleet[0], *fleet[2:]], listen=proxy.address))
    assert list(client.get_many(KEYS)) == [key for key in KEYS if key not in its_keys]

    assert proxy.log_lines(f"removed.*{fleet[1].address}|{fleet[1].address}.*removed")
    [share] = re.findall(r"([\d.]+)% of", proxy.wait_for_log(r"% of .*keys.* move"))
    assert float(share) == pytest.approx(100 * len(its_keys) / len(KEYS), abs=5)
    wait_until(lambda: fleet[1].stats()["curr_connections"] == 2, "only this test's connections to be left")


def test_reordering_moves_no_key_and_keeps_every_connection(lab):
    relays = [lab.relay(server) for server in lab.fleet(3)]
    proxy = lab.chashd(lab.config(relays, top={"workers": 1}, probe_interval="20ms"))
    client = proxy.client()
    client.set_many(dict.fromkeys(KEYS, "v"))
    wait_until(lambda: [relay.accepted for relay in relays] == [2, 2, 2], "the worker and the probes")
    assert proxy.reload(lab.config(relays[::-1], top={"workers": 1}, listen=proxy.address))
    assert list(client.get_many(KEYS)) == KEYS
    assert [relay.accepted for relay in relays] == [2, 2, 2]


def test_a_removed_backend_finishes_what_it_has(lab):
    old, new = lab.relay(lab.memcached(), record=True), lab.memcached()
    proxy = lab.chashd(lab.config([old]))
    client = proxy.client()
    client.set("key", "old")
    new.client().set("key", "new")
    old.stall()
    client.send("gets key\r\n")
    wait_until(lambda: b"gets key" in old.requests)
    assert proxy.reload(lab.config([new], listen=proxy.address))
    wait_until(lambda: proxy.client().get("key") == b"new")
    client.send("get key\r\n")
    old.restore()
    assert [client.read_items()[0].value for _ in range(2)] == [b"old", b"new"]


def test_a_moved_listener_keeps_its_clients(lab):
    fleet = lab.fleet(1)
    proxy = lab.chashd(lab.config(fleet, listen=lab.address("unix")))
    old_address, client = proxy.address, proxy.client()
    client.set("key", "v")
    assert proxy.reload(lab.config(fleet))
    wait_until(lambda: not is_listening(old_address))
    assert client.get("key") == proxy.client().get("key") == b"v"


def test_a_listener_that_passes_to_another_pool_takes_its_clients(lab):
    config = lab.config(lab.fleet(1))
    main = config["pools"]["main"]
    other = config["pools"]["other"] = {"listen": lab.address(), "backends": lab.fleet(1)}
    proxy = lab.chashd(config)
    client = proxy.client()
    assert client.stats()["pool"] == "main"
    main["listen"], other["listen"] = other["listen"], main["listen"]
    assert proxy.reload(config)
    assert client.stats()["pool"] == "other"


def test_a_removed_pool_answers_what_is_in_flight_and_then_closes(lab):
    relay = lab.relay(lab.memcached(), record=True)
    config = lab.config(lab.fleet(1))
    leaving = {"listen": lab.address(), "backends": [relay], "timeout": "30s"}
    proxy = lab.chashd({**config, "pools": {**config["pools"], "leaving": leaving}})
    client = lab.client(leaving["listen"])
    relay.stall()
    client.send("set key 0 0 5\r\nvalue\r\n")
    wait_until(lambda: b"value" in relay.requests)
    assert proxy.reload(config)
    relay.restore()
    assert client.read_to_end() == b"STORED\r\n"
    assert not is_listening(leaving["listen"])


@pytest.mark.parametrize("text, cause", [
    ("pools: [", r"chashd\.yml:\d"),
    ("", r"chashd\.yml"),
    ("pools:\n  main:\n    backend: []\n", r"chashd\.yml:3.*backend"),
    (None, r"chashd\.yml.*No such file"),
])
def test_a_broken_file_changes_nothing(lab, text, cause):
    config = lab.config(lab.fleet(2))
    proxy = lab.chashd(config)
    client = proxy.client()
    client.set_many(dict.fromkeys(KEYS, "v"))
    generation = proxy.stats()["config_generation"]
    if text is None:
        proxy.config_path.unlink()

    assert not proxy.reload(text)
    proxy.wait_for_log(f"error .*{cause}")
    stats = client.stats()
    assert (stats["config_generation"], stats["config_reload_failures"]) == (generation, 1)
    assert list(client.get_many(KEYS)) == KEYS
    assert proxy.reload(config)


def test_a_reload_that_cannot_open_a_listener_changes_nothing(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1)))
    client = proxy.client()
    client.set("key", "v")
    free, taken = lab.address(), lab.address()
    with listen(taken):
        assert not proxy.reload(lab.config(lab.fleet(1), listen=[free, taken]))
    proxy.wait_for_log(f"{taken}.*in use")
    assert not is_listening(free)
    assert client.get("key") == proxy.client().get("key") == b"v"


def test_a_change_of_workers_says_that_it_needs_a_restart(lab):
    fleet = lab.fleet(1)
    proxy = lab.chashd(lab.config(fleet, top={"workers": 1}))
    assert proxy.reload(lab.config(fleet, top={"workers": 3}, listen=proxy.address))
    proxy.wait_for_log("workers.*restart")
    assert proxy.stats()["threads"] == 1


def test_a_reload_turns_reuse_port_on_for_a_successor(lab):
    config = lab.config(lab.fleet(1))
    old = lab.chashd(config)
    config["pools"]["main"]["reuse_port"] = True
    assert old.reload(config)
    new = lab.chashd(config)
    wait_until(lambda: new.stats()["pid"] == new.pid, "a client to reach the successor")
    old.stop()
    assert new.stats()["pid"] == new.pid


def test_turning_reuse_port_off_says_that_it_needs_a_restart(lab):
    config = lab.config(lab.fleet(1), reuse_port=True)
    proxy = lab.chashd(config)
    assert proxy.reload()
    assert not proxy.log_lines("restart")
    config["pools"]["main"]["reuse_port"] = False
    assert proxy.reload(config)
    proxy.wait_for_log("reuse_port.*restart")


def test_sighup_without_a_file_does_no_harm(lab):
    address = lab.address()
    proxy = lab.chashd(None, "-l", address, lab.memcached().address, listen=address)
    client = proxy.client()
    client.set("key", "v")
    proxy.signal(signal.SIGHUP)
    assert client.get("key") == proxy.client().get("key") == b"v"


@pytest.mark.parametrize("warmup, fate", [("off", "miss until"), ("1m", "are fetched from the old one")])
def test_the_log_says_what_a_new_address_means_for_its_keys(lab, warmup, fate):
    old, new = lab.fleet(2)
    config = lab.config([{"name": "cache", "address": old}], warmup=warmup)
    proxy = lab.chashd(config)
    config["pools"]["main"]["backends"][0]["address"] = new
    assert proxy.reload(config)
    assert proxy.log_lines(rf"backend cache is now at .* its keys \(100.0%\) {fate}")


def test_every_report_says_whether_the_last_reload_was_applied(lab):
    config = lab.config(lab.fleet(1), {"metrics": lab.address()})
    proxy = lab.chashd(config)
    for attempt, is_applied in [("pools: [", False), (config, True)]:
        assert proxy.reload(attempt) == is_applied
        assert proxy.stats()["config_last_reload_ok"] == is_applied
        scraper = lab.client(config["metrics"])
        scraper.send("GET /metrics HTTP/1.0\r\n\r\n")
        assert b"\nchashd_config_last_reload_successful %d\n" % is_applied in scraper.read_to_end()
        status = lab.run("status", proxy)
        assert status.returncode == 0 and ("the last reload was refused" in status.stdout) != is_applied
