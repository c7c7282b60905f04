"""A failed allocation fails one request, one connection or one reload, and never the process.

Under SANITIZE=address every buffer comes from malloc, and a leak fails the test when chashd exits.
"""

import itertools
from contextlib import suppress

import pytest

from harness import in_parallel, is_listening, wait_until
from harness.allocations import Allocations
from harness.chashd import Chashd
from harness.faults import FAILING_CHASHD, QUICK_PROBES, is_healed
from harness.history import History
from harness.workload import Workload

MODES = {"plain": {"connections": 2}, "next": {"failover": "next"}, "copies": {"copies": 2},
         "warmup": {"warmup": "1h"}}
VALUES = {f"check{i}": b"x" * 7 ** (i % 7) for i in range(30)}


def start(lab, config):
    allocations = Allocations(lab)
    return lab.chashd(config, program=FAILING_CHASHD, env=allocations.env), allocations


def check_full_recovery(proxy):
    wait_until(lambda: is_healed(proxy), "every backend to be up and repaired")
    for client in [proxy.client() for _ in range(2)]:
        client.set_many(VALUES)
        assert client.get_many(VALUES) == VALUES
        client.close()
    wait_until(lambda: proxy.stats()["curr_connections"] == 1, "every connection to be released")


@pytest.mark.parametrize("mode", MODES)
def test_traffic_gets_no_wrong_reply(lab, mode):
    relays = [lab.relay(server) for server in lab.fleet(4)]
    # A journal that cannot grow has overflowed, and only `flush` stays fresh after that.
    config = lab.config(relays[:3], journal_overflow="flush", **MODES[mode], **QUICK_PROBES)
    proxy, allocations = start(lab, config)
    history = History()

    def visit(name):
        with suppress(ConnectionError), proxy.client() as client:
            workload = Workload(client, history, name, seed=1, key_count=80)
            for _ in range(8):
                workload.run_pipeline()

    def crowd(stage):
        in_parallel(*(lambda i=i: [visit((stage, i, j)) for j in range(6)] for i in range(4)))

    for stage, one_in in enumerate([3, 10, 100, 10, 30, 2]):
        if stage == 3 and mode == "warmup":
            config["pools"]["main"]["backends"] = relays
            assert proxy.reload(config)
        with allocations.failing_one_in(one_in, seed=stage):
            relays[0].cut() if stage % 2 else relays[0].restore()
            relays[1].reset()
            crowd(stage)
        # Until an overflowed journal is repaired every read misses, and a miss is never wrong.
        if stage % 2 == 0:
            check_full_recovery(proxy)
            crowd(("calm", stage))
    relays[0].restore()
    check_full_recovery(proxy)
    crowd("calm")
    assert allocations.failures >= 20 and history.counts["hits"] >= 100


def test_each_allocation_of_a_first_conversation_may_fail(lab):
    """Each round has a new process, whose caches are empty."""
    server, value = lab.memcached(), b"v" * 100_000
    dialogue = [(b"set big 0 0 100000\r\n%s\r\n" % value, b"STORED\r\n"),
                (b"get big none\r\n", b"VALUE big 0 100000\r\n%s\r\nEND\r\n" % value),
                (b"mg big s Oa\r\n", b"HD s100000 Oa\r\n"), (b"stats\r\n", b"STAT "),
                (b"stats fleet\r\n", b"STAT "), (b"bogus\r\n", b"ERROR\r\n"), (b"flush_all\r\n", b"OK\r\n")]
    for number in itertools.count(1):
        config = lab.config([server], {"workers": 1}, on_read_error="error", **QUICK_PROBES)
        proxy, allocations = start(lab, config)
        with allocations.failing_only(number), suppress(ConnectionError), proxy.client() as client:
            for request, expected in dialogue:
                client.send(request + b"mn\r\n")
                reply = client.read_until(b"MN\r\n")
                if b"SERVER_ERROR" in reply:
                    break
                assert reply.startswith(expected), (number, request[:20], reply[:80])
        check_full_recovery(proxy)
        proxy.stop()
        if not allocations.failures:
            break
    assert number > 10


def test_each_allocation_of_a_write_behind_a_batch_in_flight_may_fail(lab):
    server = lab.memcached()
    for number in itertools.count(1):
        proxy, allocations = start(lab, lab.config([server], {"workers": 1}, **QUICK_PROBES))
        reader, writer = proxy.client(), proxy.client()
        for _ in range(200):  # one short round trip makes the link gather
            reader.get("key")
        server.pause()
        # Each MN shows that the command behind it has been taken.
        assert reader.command("mn\r\nget key") == b"MN"
        with suppress(ConnectionError):
            with allocations.failing_only(number):
                assert writer.command("mn\r\nset big 0 0 9000", bytes(9000)) == b"MN"
            server.resume()
            assert writer.read_line().startswith((b"STORED", b"SERVER_ERROR")), number
        server.resume()
        proxy.stop()
        if not allocations.failures:
            break
    assert number > 1


def test_each_allocation_of_a_reload_may_fail(lab):
    fleet = lab.fleet(4)
    first = lab.config(fleet[:2], {"metrics": lab.address()}, warmup="1h", **QUICK_PROBES)
    second = {**first, "metrics": lab.address(), "pools": {
        "main": {**first["pools"]["main"], "backends": fleet[:3], "routes": {"other:": "other"}},
        "other": {"listen": lab.address(), "backends": fleet[3:]}}}
    proxy, allocations = start(lab, first)
    client = proxy.client()
    client.set_many(VALUES)
    refusals = 0

    for number in itertools.count(1):
        failures = allocations.failures
        generation = client.stats()["config_generation"]
        proxy.write_config(second)
        with allocations.failing_only(number):
            proxy.hang_up()
        is_accepted = client.stats()["config_generation"] != generation
        assert is_listening(second["pools"]["other"]["listen"]) == is_accepted, number
        assert client.get_many(VALUES) == VALUES, number
        refusals += not is_accepted
        assert not is_accepted or proxy.reload(first)
        if allocations.failures == failures:
            break
    assert refusals == client.stats()["config_reload_failures"] > 10
    client.close()
    check_full_recovery(proxy)


def test_a_start_without_memory_is_an_error_and_no_crash(lab):
    config = lab.config(lab.fleet(1), {"metrics": lab.address()}, **QUICK_PROBES)
    for number in itertools.count(1):
        allocations = Allocations(lab)
        proxy = Chashd(lab, config, [], None, FAILING_CHASHD, allocations.env, None, None)
        with allocations.failing_only(number):
            proxy.spawn(proxy.command, proxy.env)
            wait_until(lambda: not proxy.running or proxy.log_lines("ready"))
        proxy.expected_status = 0 if proxy.running else 1
        proxy.stop()
        if not allocations.failures:
            break
        assert proxy.expected_status == 0 or "memory" in proxy.log(), (number, proxy.log())
    assert number > 10


@pytest.mark.parametrize("copies", [1, 2])
def test_a_sweep_ends_and_leaves_no_old_value(lab, copies):
    servers = lab.fleet(4)
    config = lab.config(servers[:3], sweep=True, sweep_rate=2000, warmup="1h", copies=copies,
                        journal_overflow="flush", **QUICK_PROBES)
    proxy, allocations = start(lab, config)
    client = proxy.client()
    resizes = [(servers, 3), (servers[1:], 5), (servers[:3], 4)]
    for stage, (backends, one_in) in enumerate(itertools.cycle(resizes)):
        if stage >= len(resizes) and allocations.failures >= 90:  # one sweep allocates too seldom for that
            break
        values = {f"key{i}": b"stage %d" % stage for i in range(2000)}
        client.set_many(values)
        config["pools"]["main"]["backends"] = backends
        goal, done = allocations.failures + 30, proxy.log_lines("the sweep is done")
        assert proxy.reload(config)
        with allocations.failing_one_in(one_in, seed=stage):
            wait_until(lambda: allocations.failures >= goal or proxy.log_lines("the sweep is done") != done)
        wait_until(lambda: not proxy.stats()["sweep_running"] and is_healed(proxy), "the sweep to end")
        assert client.get_many(values).items() <= values.items()
    client.close()
    check_full_recovery(proxy)
