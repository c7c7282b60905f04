"""Descriptors and memory stay bounded, and running out of either costs only the clients that cause it."""

import os
import resource
import time
from contextlib import suppress

import pytest

from harness import SANITIZE, wait_until
from harness.faults import QUICK_PROBES, backend_stat, state_of

MB = 1 << 20
REFUSAL = b"ERROR Too many open connections\r\n"
OWN_COPY_OF_BIG = "gat 0 big\r\n"  # gets would be coalesced, and share the memory of one reply


def is_served(client):
    try:
        return client.command("mn") == b"MN"
    except ConnectionError:
        return False


def wait_until_steady(measure):
    """Returns the measure once it is above 0 and has stopped changing."""
    readings = []

    def is_steady():
        readings.append(measure())
        return len(readings) >= 12 and readings[-1] and len(set(readings[-5:])) == 1

    wait_until(is_steady, "a steady state")
    return readings[-1]


def check_a_crowd_does_no_harm(proxy, server, regulars):
    crowd = [proxy.client() for _ in range(200)]
    wait_until_steady(lambda: len(os.listdir(f"/proc/{proxy.pid}/fd")))
    started, cpu = time.monotonic(), proxy.cpu_seconds()
    time.sleep(0.5)  # a busy loop shows only over time
    assert proxy.cpu_seconds() - cpu < (time.monotonic() - started) / 5
    for client in regulars:
        assert client.set("key", "value") == b"STORED" and client.get("key") == b"value"
    assert regulars[0].stats()["curr_connections"] < 100

    for client in crowd:
        client.close()
    wait_until(lambda: is_served(proxy.client()), "accepting to resume")
    assert state_of(proxy, server) == "up"
    assert len(proxy.log_lines("")) < 15


def test_a_low_descriptor_limit_lowers_max_connections(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], **QUICK_PROBES), limits={"nofile": 100})
    assert proxy.log_lines("warn .*max_connections")
    # These have not used a backend yet, so descriptors must have been kept for that.
    check_a_crowd_does_no_harm(proxy, server, [proxy.client() for _ in range(2)])


def test_descriptors_that_run_out_unforeseen_pause_accepting(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], **QUICK_PROBES))
    regulars = [proxy.client() for _ in range(2)]
    assert [client.get("key") for client in regulars] == [None, None]
    resource.prlimit(proxy.pid, resource.RLIMIT_NOFILE, (100, 100))
    check_a_crowd_does_no_harm(proxy, server, regulars)


@pytest.mark.parametrize("top, settings", [({"max_connections": 5}, {}), ({}, {"client_connections": 5})])
def test_clients_past_the_limit_are_refused(lab, top, settings):
    proxy = lab.chashd(lab.config(lab.fleet(1), top, **settings, **QUICK_PROBES))
    admitted = [proxy.client()]
    wait_until(lambda: admitted[0].stats()["curr_connections"] == 1)
    admitted += [proxy.client() for _ in range(4)]
    assert [proxy.client().read_to_end() for _ in range(30)] == [REFUSAL] * 30
    assert all(is_served(client) for client in admitted)
    wait_until(lambda: admitted[0].stats()["rejected_connections"] == 30)
    assert 1 <= len(proxy.log_lines("warn .*(max|client)_connections")) <= 2

    admitted.pop().close()
    wait_until(lambda: is_served(proxy.client()), "the free place to be given out")


def test_one_pools_limit_leaves_another_pool_alone(lab):
    config = lab.config(lab.fleet(1), client_connections=1)
    config["pools"]["other"] = {"listen": lab.address(), "backends": lab.fleet(1)}
    proxy = lab.chashd(config)
    wait_until(lambda: is_served(proxy.client()))
    assert proxy.client().read_to_end() == REFUSAL
    assert all(is_served(lab.client(proxy.listeners[1])) for _ in range(5))


@pytest.mark.parametrize("form", ["pipeline", "multiget", "meta"])
def test_a_slow_reader_gets_a_gigabyte_through_bounded_memory(lab, form):
    fleet = lab.fleet(2)
    proxy = lab.chashd(lab.config(fleet, {"workers": 1}, **QUICK_PROBES))
    slow, other = proxy.client(), proxy.client()
    values = {b"big%d" % i: bytes([65 + i]) * 500_000 for i in range(20)}
    other.set_many({**values, "small": "value"})
    keys = list(values) * 100
    slow.send({"pipeline": b"".join(b"get %s\r\n" % key for key in keys),
               "multiget": b"get %s\r\n" % b" ".join(keys),
               "meta": b"".join(b"mg %s v\r\n" % key for key in keys)}[form])

    assert wait_until_steady(lambda: sum(server.stats()["get_hits"] for server in fleet)) < len(keys)
    assert other.get("small") == b"value"
    for key in keys:
        assert slow.read_line() == (b"VA 500000" if form == "meta" else b"VALUE %s 0 500000" % key)
        assert slow.read(500_000) == values[key] and slow.read_line() == b""
        assert form != "pipeline" or slow.read_line() == b"END"
    assert form != "multiget" or slow.read_line() == b"END"
    assert SANITIZE or proxy.peak_bytes() < 128 * MB


@pytest.mark.parametrize("request_line", ["get big\r\n", OWN_COPY_OF_BIG], ids=["get", "gat"])
def test_a_window_grown_on_small_values_does_not_flood_memory_with_large_ones(lab, request_line):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], **QUICK_PROBES))
    client = proxy.client()
    client.set_many({"small": "x", "big": "x" * 500_000})
    assert len(client.retrieve("get", ["small"] * 20000)) == 20000
    hits = backend_stat(proxy, server, "hits")
    client.send(request_line * 2000)
    wait_until_steady(lambda: backend_stat(proxy, server, "hits") - hits)
    assert SANITIZE or proxy.peak_bytes() < 128 * MB


@pytest.mark.skipif(bool(SANITIZE), reason="a sanitizer keeps freed memory")
@pytest.mark.parametrize("size", [2000, 500_000])
def test_the_memory_of_a_burst_goes_back_to_the_system(lab, size):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], {"workers": 1}, **QUICK_PROBES))
    clients = [proxy.client() for _ in range(8)]
    count = 3 * MB // size
    calm = proxy.resident_bytes()
    for _ in range(2):  # malloc maps the first burst's large blocks, and takes the second's from its arena
        server.pause()
        for client in clients:
            client.send(b"set key 0 0 %d\r\n%s\r\n" % (size, bytes(size)) * count)
        wait_until(lambda: proxy.resident_bytes() > calm + 20 * MB, "the burst to be buffered")
        server.resume()
        assert all(client.read(8 * count) == b"STORED\r\n" * count for client in clients)
        wait_until(lambda: clients[0].get("none") is None and proxy.resident_bytes() < calm + 4 * MB,
                   "resident memory to fall")


def test_a_client_may_write_100000_sets_before_it_reads(lab):
    proxy = lab.chashd(lab.config(lab.fleet(2), **QUICK_PROBES))
    client = proxy.client()
    client.send(b"".join(b"set key%d 0 0 100\r\n%0100d\r\n" % (i, i) for i in range(100_000)))
    assert client.read(8 * 100_000) == b"STORED\r\n" * 100_000
    assert client.get("key99999") == b"%0100d" % 99999
    assert SANITIZE or proxy.peak_bytes() < 128 * MB


def test_a_client_may_write_a_batch_whose_replies_outgrow_every_buffer(lab):
    proxy = lab.chashd(lab.config(lab.fleet(2), **QUICK_PROBES))
    client, value = proxy.client(), b"x" * 2000
    client.send(b"set key 0 0 2000\r\n%s\r\nmg key v\r\n" % value * 20_000)
    reply = b"STORED\r\nVA 2000\r\n%s\r\n" % value
    assert all(client.read(len(reply)) == reply for _ in range(20_000))


def hoard_replies(client):
    client.send(OWN_COPY_OF_BIG * 200)


def hoard_requests(client):
    client.send(OWN_COPY_OF_BIG * 20)
    for _ in range(200):
        client.send(b"set key 0 0 1000000\r\n%s\r\n" % bytes(1000000))


def hoard_half_a_value(client):
    client.send(b"set key 0 0 3500000\r\n" + bytes(3400000))


@pytest.mark.parametrize("hoard", [hoard_replies, hoard_requests, hoard_half_a_value])
def test_max_memory_closes_the_clients_that_hold_the_most(lab, hoard):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], {"max_memory": "8MB"}, **QUICK_PROBES))
    modest = [proxy.client() for _ in range(4)]
    modest[0].set_many({"big": "x" * 500_000, "small": "value"})
    for client in modest:
        client.send("get sma")
    for _ in range(8):
        with suppress(ConnectionError):
            hoard(proxy.client())

    wait_until(lambda: (stats := proxy.stats())["shed_connections"] >= 1
               and stats["buffered_bytes"] <= 8 * MB)
    for client in modest:
        client.send("ll\r\n")
        assert [item.value for item in client.read_items()] == [b"value"]
    assert backend_stat(proxy, server, "errors") == 0
    assert 1 <= len(proxy.log_lines("warn .*max_memory")) <= 2
    assert SANITIZE or proxy.peak_bytes() < 128 * MB


def test_clients_that_leave_a_stalled_backend_do_not_pile_up_memory(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], {"max_memory": "16MB"}, **QUICK_PROBES))
    server.pause()
    for _ in range(200):
        with proxy.client() as client, suppress(ConnectionError):
            client.send(b"set key 0 0 1000000\r\n%s\r\n" % bytes(1000000))
    wait_until_steady(proxy.peak_bytes)
    server.resume()
    assert SANITIZE or proxy.peak_bytes() < 64 * MB
    wait_until(lambda: proxy.stats()["buffered_bytes"] < MB)


@pytest.mark.parametrize("size", [17_000, 70_000])
def test_unsent_replies_hold_little_more_than_their_size(lab, size):
    """Each value arrives alone, in a block that is far larger."""
    proxy = lab.chashd(lab.config(lab.fleet(1), {"workers": 1}, listen=lab.address("unix"), **QUICK_PROBES))
    slow, other = proxy.client(), proxy.client()
    other.set("key", bytes(size))
    count = 3 * MB // size
    for _ in range(count):
        slow.send("get key\r\n")
        assert other.get("absent") is None
    assert MB < other.stats()["buffered_bytes"] < 8 * MB
    assert all([item.value for item in slow.read_items()] == [bytes(size)] for _ in range(count))


def wait_until_read(proxy, size):
    wait_until(lambda: proxy.stats()["bytes_read"] >= size, "chashd to read what was sent")


@pytest.mark.parametrize("size", [50_000, 1_000_000])
def test_clients_that_pause_in_a_value_count_for_what_they_have_sent(lab, size):
    proxy = lab.chashd(lab.config(lab.fleet(1), {"max_memory": "64MB"}))
    clients = [proxy.client() for _ in range(400)]
    for client in clients:
        client.send(b"set key 0 0 %d\r\n%s" % (size, bytes(33_000)))
    wait_until_read(proxy, 400 * 33_000)
    assert all(client.command(bytes(size - 33_000)) == b"STORED" for client in clients)
    assert proxy.stats()["shed_connections"] == 0


@pytest.mark.parametrize("stall", ["in a value", "with replies unread"])
def test_stalled_clients_are_closed_before_a_larger_one_that_works(lab, stall):
    server = lab.memcached("-I", "16m")
    proxy = lab.chashd(lab.config([server], {"max_memory": "32MB"}, listen=lab.address("unix")))
    working = proxy.client()
    working.set("big", bytes(500_000))
    for _ in range(28):
        proxy.client().send(b"set key 0 0 1000000\r\n" + bytes(900_000) if stall == "in a value"
                            else OWN_COPY_OF_BIG * 2)
    assert 14 * MB < wait_until_steady(lambda: working.stats()["buffered_bytes"] // MB) * MB
    assert working.set("huge", bytes(12 * MB)) == b"STORED"
    assert working.stats()["shed_connections"] > 0
    proxy.wait_for_log(r"warn .*max_memory.*closed client pid:\d+, which had been stalled longest")


def store_large_values(server, size):
    keys = [f"big{i}" for i in range(100)]
    server.client().set_many(dict.fromkeys(keys, bytes(size)))
    return f"get {' '.join(keys)}\r\n"


def test_a_client_that_asks_for_50_mb_and_does_not_read_costs_under_32(lab):
    server = lab.memcached("-m", "128")
    request = store_large_values(server, 500_000)
    proxy = lab.chashd(lab.config([server]))
    calm = proxy.peak_bytes()
    proxy.client().send(request)
    assert MB < wait_until_steady(lambda: proxy.stats()["buffered_bytes"]) < 32 * MB
    assert SANITIZE or proxy.peak_bytes() < calm + 32 * MB


@pytest.mark.parametrize("used", [False, True], ids=["new clients", "clients that have had small values"])
def test_a_crowd_that_asks_for_large_values_puts_few_ahead_of_another_request(lab, used):
    server = lab.memcached()
    request = store_large_values(server, 20_000)
    relay = lab.relay(server, record=True)
    proxy = lab.chashd(lab.config([relay], {"workers": 1}, probe_interval="1h"))
    other, *crowd = (proxy.client() for _ in range(301))
    other.set("small", "x")
    for client in crowd if used else []:
        client.retrieve("get", ["small"] * 200)
    del relay.requests[:]
    proxy.pause()
    for client in crowd:
        client.send(request)
    other.send("get small\r\n")
    proxy.resume()
    assert [item.value for item in other.read_items()] == [b"x"]
    assert 0 < relay.requests.partition(b"small")[0].count(b"big") < 2000
    relay.cut()
