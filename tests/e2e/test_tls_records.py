"""Records that arrive together leave the socket in one read, so its readiness no longer shows them."""

import socket
import ssl
from contextlib import contextmanager

import pytest

from harness import WAIT_SECONDS
from harness.certificates import Authority

HIT = b"VALUE key 0 5\r\nvalue\r\nEND\r\n"


@pytest.fixture(params=["TLSv1_2", "TLSv1_3"])
def client(lab, request):
    authority = Authority(lab)
    proxy = lab.chashd(lab.config(lab.fleet(1), tls=authority.issue()._asdict()),
                       tls=authority.client_context())
    proxy.tls.maximum_version = ssl.TLSVersion[request.param]
    client = proxy.client()
    assert client.set("key", b"value") == b"STORED"
    return client


@contextmanager
def one_packet(client):
    client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
    yield
    client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)


@pytest.mark.parametrize("count", [2, 1000])
def test_every_record_of_a_packet_is_answered(client, count):
    with one_packet(client):
        for _ in range(count):
            client.send("get key\r\n")
    assert client.read(count * len(HIT)) == count * HIT


def test_a_goodbye_behind_a_request_is_seen_while_the_socket_stays_open(client):
    with one_packet(client):
        client.send("get key\r\n")
        client.socket.setblocking(False)
        with pytest.raises(ssl.SSLWantReadError):
            client.socket.unwrap()  # sends the goodbye, and would wait for chashd's
        client.socket.settimeout(WAIT_SECONDS)
    assert client.read(len(HIT)) == HIT
    client.socket.unwrap().close()
