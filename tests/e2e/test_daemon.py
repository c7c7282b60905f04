"""Starting, listening and stopping."""

import os
import resource
import signal
import socket
import stat
from pathlib import Path

import pytest

from harness import SANITIZE, is_listening, listen, wait_until

KINDS = ["ipv4", "ipv6", "name", "unix"]
VALUES = {f"key{i}": b"value%d" % i for i in range(200)}


def assert_serves(client):
    client.set_many(VALUES)
    assert client.get_many(VALUES) == VALUES


def test_every_kind_of_address_on_both_sides(lab):
    fleet = [lab.memcached(address=lab.address(kind)) for kind in KINDS]
    proxy = lab.chashd(lab.config(fleet, listen=[lab.address(kind) for kind in KINDS]))
    for address in proxy.listeners:
        assert_serves(lab.client(address))
    held = [len(server.client().get_many(VALUES)) for server in fleet]
    assert all(held) and sum(held) == len(VALUES)


def test_one_pool_from_the_command_line(lab):
    fleet, address = lab.fleet(2), lab.address()
    proxy = lab.chashd(None, "-l", address, *(server.address for server in fleet), listen=address)
    assert_serves(proxy.client())
    assert all(server.stats()["curr_items"] for server in fleet)


def test_pools_are_separate_caches(lab):
    pools = {name: {"listen": lab.address(), "backends": lab.fleet(2)} for name in ("one", "two")}
    one, two = map(lab.client, lab.chashd({"pools": pools}).listeners)
    assert_serves(one)
    assert two.get_many(VALUES) == {}
    assert two.command("flush_all") == b"OK"
    assert one.get_many(VALUES) == VALUES


@pytest.mark.parametrize("workers, connections", [(1, 1), (4, 1), (2, 3)])
def test_clients_share_each_workers_backend_connections(lab, workers, connections):
    relay = lab.relay(lab.memcached())
    config = lab.config([relay], top={"workers": workers}, connections=connections)
    proxy = lab.chashd(config)
    for client in [proxy.client() for _ in range(16)]:
        assert_serves(client)
    assert relay.accepted - workers * connections in (0, 1)  # probes have a connection of their own


def test_starts_with_its_backends_down_and_finds_them_later(lab):
    fleet = [lab.memcached(start=False) for _ in range(2)]
    proxy = lab.chashd(lab.config(fleet, probe_interval="50ms"))
    client = proxy.client()
    assert client.get("key") is None
    assert client.set("key", "value").startswith(b"SERVER_ERROR ")
    proxy.wait_for_stat("health", "down")
    for server in fleet:
        server.start()
    proxy.wait_for_stat("health", "ok")
    assert_serves(client)


@pytest.mark.parametrize("kind", ["ipv4", "ipv6"])
def test_a_port_in_use_is_named(lab, kind):
    address = lab.address(kind)
    with listen(address):
        result = lab.run("-c", lab.config_file(lab.config([lab.address()], listen=address)))
    assert result.returncode == 1
    assert address in result.stderr and "in use" in result.stderr


def test_restarts_on_its_port_at_once(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1)))
    assert_serves(proxy.client())
    proxy.stop()
    proxy.start()
    assert proxy.client().get_many(VALUES) == VALUES


def test_socket_mode_is_set_and_the_file_removed_at_exit(lab):
    path = lab.address("unix")
    proxy = lab.chashd(lab.config(lab.fleet(1), listen=path, socket_mode="0640"))
    assert stat.S_IMODE(os.stat(path).st_mode) == 0o640
    proxy.stop()
    assert not os.path.exists(path)


def test_a_stale_socket_file_is_replaced(lab):
    path = lab.address("unix")
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(path)
    assert_serves(lab.chashd(lab.config(lab.fleet(1), listen=path)).client())


def test_a_live_socket_is_never_replaced(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), listen=lab.address("unix")))
    result = lab.run("-c", proxy.config_path)
    assert result.returncode == 1 and proxy.address in result.stderr
    assert proxy.stats()["pid"] == proxy.pid


def test_a_file_that_is_no_socket_is_never_replaced(lab):
    path = Path(lab.address("unix"))
    path.write_text("precious")
    result = lab.run("-c", lab.config_file(lab.config([lab.address()], listen=path)))
    assert result.returncode == 1 and str(path) in result.stderr
    assert path.read_text() == "precious"


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_stopping_finishes_the_requests_in_flight(lab, number):
    server = lab.memcached()
    relay = lab.relay(server, record=True)
    proxy = lab.chashd(lab.config([relay]))
    idle, busy = proxy.client(), proxy.client()
    assert idle.get("key") is None
    relay.stall()
    busy.send("set key 0 0 5\r\nvalue\r\nget key\r\n")
    wait_until(lambda: b"value" in relay.requests)

    proxy.signal(number)
    wait_until(lambda: not is_listening(proxy.address), "the listener to close")
    assert idle.read_to_end() == b""
    relay.restore()
    assert busy.read_to_end() == b"STORED\r\nVALUE key 0 5\r\nvalue\r\nEND\r\n"
    assert proxy.wait() == 0


def test_stopping_does_not_wait_for_ever(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], timeout="300ms"))
    unfinished, waiting = proxy.client(), proxy.client()
    unfinished.send("set key 0 0 5\r\nva")
    assert waiting.get("key") is None
    server.pause()
    waiting.send("get key\r\n")
    proxy.stop()


def test_ten_thousand_idle_clients_take_under_ten_megabytes(lab):
    count = 1000 if SANITIZE else 10000
    if resource.getrlimit(resource.RLIMIT_NOFILE)[1] < count + 1000:
        pytest.skip("the descriptor limit is too low")
    proxy = lab.chashd(lab.config(lab.fleet(1)))
    assert_serves(proxy.client())
    before = proxy.resident_bytes()
    clients = [proxy.client() for _ in range(count)]
    for client in clients:  # each has been used, and so has had buffers
        assert client.get("key1") == b"value1"
    assert proxy.stats()["curr_connections"] > count
    growth = proxy.resident_bytes() - before
    print(f"{count} idle clients added {growth} bytes")
    assert SANITIZE or growth < 10_000_000
