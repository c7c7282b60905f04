"""request_timeout and idle_timeout close the clients that have stopped, and no others."""

import select
import socket
import ssl
import time
from contextlib import suppress

import pytest

from harness import SLOWDOWN, wait_until
from harness.certificates import Authority

BRIEF = "100ms"
AMPLE = f"{SLOWDOWN}s"  # for a client that must not be closed, even on a busy machine
HALF_COMMANDS = ["get ke", "set key 0 0 10\r\n", "set key 0 0 10\r\nhalf", "get key\r\nms key 5\r\nvalue",
                 "set key 0 0 99999999 noreply\r\ntoo large"]


def timed_out(client):
    return client.stats()["timed_out_connections"]


def outlast_a_timeout(proxy, step=lambda: None):
    """Returns once a client that stops now has been closed. Calls `step` meanwhile."""
    victim = proxy.client()
    victim.send("get")
    while not select.select([victim.socket], [], [], 0.01)[0]:
        step()


def test_clients_that_stop_in_mid_command_give_up_their_places(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), {"max_connections": 51}, request_timeout=BRIEF))
    idle = proxy.client()
    wait_until(lambda: idle.stats()["curr_connections"] == 1)
    stopped = [proxy.client() for _ in range(50)]
    for client, half in zip(stopped, HALF_COMMANDS * 10, strict=True):
        client.send(half)
    assert {client.read_to_end() for client in stopped} == {b"", b"END\r\n"}
    wait_until(lambda: idle.stats()["curr_connections"] == 1)
    assert timed_out(idle) == 50
    assert proxy.client().get("key") is None
    proxy.wait_for_log("warn .*stopped in the middle of a command, after request_timeout")


def test_a_client_that_leaves_its_replies_unread_is_closed(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), request_timeout=BRIEF))
    client = proxy.client()
    client.set("big", bytes(500_000))
    client.send("get big\r\n" * 200)
    proxy.wait_for_log("warn .*left its replies unread")
    assert timed_out(proxy) == 1


def test_a_client_whose_pool_is_gone_is_closed_too(lab):
    config = lab.config(lab.fleet(1))
    config["pools"]["gone"] = {"listen": lab.address(), "backends": lab.fleet(1), "request_timeout": AMPLE}
    proxy = lab.chashd(config)
    client = lab.client(config["pools"].pop("gone")["listen"])
    client.set("big", bytes(500_000))
    client.send("gat 0 big\r\n" * 200)  # gets would share one reply
    wait_until(lambda: proxy.stats()["buffered_bytes"] > 3_000_000)
    assert proxy.reload(config)
    proxy.wait_for_log("warn .*left its replies unread")


def test_a_client_that_is_still_writing_its_batch_need_not_read(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), {"workers": 1}, request_timeout=AMPLE))
    client = proxy.client()
    client.set("big", bytes(500_000))
    client.send("get big\r\n" * 60)
    for _ in range(2):
        outlast_a_timeout(proxy, lambda: client.send("mg absent q\r\n"))
    assert all(len(client.read_items()) == 1 for _ in range(60))


def test_a_client_that_sends_slowly_is_served(lab):
    proxy = lab.chashd(lab.config(lab.fleet(1), request_timeout=AMPLE))
    client, sent = proxy.client(), []
    client.send("set key 0 0 100000\r\n")
    outlast_a_timeout(proxy, lambda: sent.append(client.send("x")))
    assert client.command("x" * (100_000 - len(sent))) == b"STORED"


def test_a_client_that_reads_too_slowly_to_make_its_socket_writable_is_served(lab):
    config = lab.config(lab.fleet(1), {"workers": 1}, request_timeout=AMPLE, listen=lab.address("unix"))
    proxy = lab.chashd(config)
    client, received = proxy.client(), bytearray()
    client.set("big", bytes(500_000))
    client.send("mg big v\r\n" * 4)
    started = time.monotonic()

    def read_a_little():
        while len(received) < (time.monotonic() - started) * 110_000 / SLOWDOWN:
            received.extend(client.socket.recv(1000))

    read_a_little()
    outlast_a_timeout(proxy, read_a_little)
    expected = b"VA 500000\r\n%s\r\n" % bytes(500_000) * 4
    assert received + client.read(len(expected) - len(received)) == expected


def test_waiting_for_a_backend_is_not_the_clients_time(lab):
    server = lab.memcached()
    proxy = lab.chashd(lab.config([server], {"workers": 1}, request_timeout=BRIEF, idle_timeout=AMPLE))
    server.pause()
    client = proxy.client()
    client.send("mg a\r\nmg")
    outlast_a_timeout(proxy)
    client.send(" b\r\n")
    assert proxy.client().read_to_end() == b""
    server.resume()
    assert [client.read_line(), client.read_line()] == [b"EN", b"EN"]


def test_idle_timeout_comes_with_a_reload_and_spares_a_busy_client(lab):
    config = lab.config(lab.fleet(1), request_timeout=BRIEF)
    proxy = lab.chashd(config)
    silent, finished, busy, stopped = (proxy.client() for _ in range(4))
    outlast_a_timeout(proxy)
    assert finished.get("key") is None and timed_out(busy) == 1

    config["pools"]["main"].update(request_timeout="off", idle_timeout=AMPLE)
    proxy.write_config(config)
    assert stopped.get("key") is None
    proxy.hang_up()
    stopped.send("mg ke")
    wait_until(lambda: timed_out(busy) == 3)
    assert silent.read_to_end() == finished.read_to_end() == b""
    assert stopped.command("y") == b"EN"


@pytest.mark.parametrize("part", [b"\x17\x03", b"\x17\x03\x03\x00\x40", b"\x17\x03\x03\x00\x40half"])
def test_a_client_that_stops_inside_a_tls_record_is_closed(lab, part):
    authority = Authority(lab)
    proxy = lab.chashd(lab.config(lab.fleet(1), request_timeout=AMPLE, tls=authority.issue()._asdict()),
                       tls=authority.client_context())
    idle, client = proxy.client(), proxy.client()
    assert idle.get("key") is None and client.get("key") is None
    socket.socket.sendall(client.socket, part)
    wait_until(lambda: timed_out(proxy) == 1)
    with suppress(ssl.SSLError, ConnectionError):
        assert client.read_to_end() == b""
    assert idle.get("key") is None
