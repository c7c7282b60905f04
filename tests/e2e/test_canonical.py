"""Requests that versions of memcached read differently, and what chashd sends for them."""

import pytest

from differential.cases import LONG_KEY, PAST_INT32, PAST_UINT32, PAST_UINT64, for_each
from differential.compare import exchange
from harness import wait_until
from harness.faults import Rig, backend_stat, is_healed
from harness.resize import Resizable

FORMAT = b"CLIENT_ERROR bad command line format"
TOKEN = b"CLIENT_ERROR bad token in command line format"
EXPIRY = b"CLIENT_ERROR invalid exptime argument"


def alone(lab, server, **settings):
    """Returns a proxy on which all clients share one connection, and any failure takes the backend down."""
    return lab.chashd(lab.config([server], {"workers": 1}, failure_limit=1, **settings))


def assert_undisturbed(proxy):
    assert proxy.stats()["errors"] == 0 and is_healed(proxy) and not proxy.log_lines("reset|is down")


def test_the_key_noreply_is_not_taken_for_the_option(lab):
    proxy = alone(lab, lab.memcached())
    a, b, c = (proxy.client() for _ in range(3))
    a.set_many({"noreply": "x", "m": "41"})
    assert a.get("noreply") == b"x"
    proxy.pause()  # so that it finds all three waiting at once
    for client, request in [(a, "delete noreply"), (b, "incr absent 1"), (c, "incr m 1")]:
        client.send(request + "\r\n")
    proxy.resume()
    assert [client.read_line() for client in (a, b, c)] == [b"DELETED", b"NOT_FOUND", b"42"]
    assert a.get("noreply") is None
    assert_undisturbed(proxy)


def test_the_key_noreply_leaves_a_journal(lab):
    rig = Rig(lab, 1)
    rig.client.set("noreply", "old")
    rig.cut()
    rig.client.set("noreply", "new")
    rig.restore()
    wait_until(lambda: is_healed(rig.proxy))
    assert rig.servers_with("noreply") == []


def test_the_backend_hears_one_spelling(lab):
    relay = lab.relay(lab.memcached(), record=True)
    client = alone(lab, relay).client()
    large = b"v" * 100000
    for request, sent in [
        (b" set  k 007 +9 +1 noreply \na\r\n", b"set k 7 9 1\r\na\r\n"),
        (b"set k 0 0 100000 noreply\r\n%s\r\n" % large, b"set k 0 0 100000\r\n%s\r\n" % large),
        (b"set k 0 -1 100000\n%s\r\n" % large, b"set k 0 2592001 100000\r\n%s\r\n" % large),
        (b"gat -1 k\r\n", b"gat 2592001 k\r\n"),
        (b"get noreply\r\n", b"get noreply chashd:00000000:fence\r\n"),
        (b"mg k  vv q D1 T+5\r\n", b"mg k v T5\r\n"),
    ]:
        client.send(request + b"mn\r\n")
        client.read_until(b"MN\r\n")
        assert sent in relay.requests


@pytest.mark.parametrize("line", [b"set j 0 0 +9", b" set j 0 0 9", b"set j 0 0 9\t", b"ms j +9"])
def test_an_oddly_spelled_store_stores_its_value(lab, line):
    server = lab.memcached()
    client = alone(lab, server, allow_flush=False).client()
    client.set("other", "stays")
    assert client.command(line, "flush_all") in (b"STORED", b"HD")
    assert client.get_many(["j", "other"]) == {"j": b"flush_all", "other": b"stays"}
    assert server.stats()["cmd_flush"] == 0


def test_the_value_of_a_refused_store_is_skipped(lab):
    proxy = alone(lab, lab.memcached())
    proxy.client().set("k", "stays")
    for line, error in [
        (b"set %s 0 0 8" % LONG_KEY, FORMAT), (b"set j x 0 8", FORMAT), (b"add j 0 x 8", FORMAT),
        (b"cas j 0 0 8", b"ERROR"), (b"cas j 0 0 8 x", FORMAT), (b"set j 0 0 8 a b", b"ERROR"),
        (b"set j x 0 8 noreply", None), (b"cas j 0 0 8 noreply", None), (b"ms %s 8" % LONG_KEY, FORMAT),
        (b"ms j 8" + b" v" * 30, b"CLIENT_ERROR options flags too long"), (b"ms j 8 T2592000000 q", TOKEN),
        (b"set my key 0 60 8", FORMAT), (b"set my key 0 0 8 noreply", b"ERROR"), (b"set j x 0 8 0", FORMAT),
        (b"set j x 0 8 60", FORMAT), (b"cas my key 0 86400 8 1", FORMAT), (b"ms my key 8 T60", FORMAT),
    ]:
        replies = exchange(proxy.address, [line + b"\r\ndelete k\r\nmg k v\r\n"]).splitlines()
        assert replies == [error] * bool(error) + [b"VA 5", b"stays"], line
    assert_undisturbed(proxy)


@pytest.mark.parametrize("copies", [1, 2])
def test_mg_with_the_current_token(lab, copies):
    """Since 1.6.40 the value is left out."""
    fleet = lab.fleet(copies)
    rig = Resizable(lab, fleet, copies, copies=copies, failure_limit=1)
    rig.client.set("k", "value")
    token = rig.client.gets("k").cas
    expected = fleet[0].client().meta(f"mg k v C{token}")
    assert expected.code == ("HD" if fleet[0].stats()["version"] >= "1.6.40" else "VA")
    assert [rig.client.meta(f"mg k v C{token}") for _ in range(5)] == [expected] * 5
    assert rig.client.meta(f"mg k v C{token + 1}").value == b"value"
    assert_undisturbed(rig.proxy)


OUT_OF_RANGE = [
    (EXPIRY, for_each([b"4102444800", *PAST_INT32], b"gat @ k\ngats @ k\ntouch k @\nflush_all @")),
    (TOKEN, for_each([b"2592000000", *PAST_INT32], b"ms k 1 T@|x\nmg k T@\nmg k N@ q\nmg k R@\nmd k I T@")),
    (TOKEN, for_each(PAST_UINT64, b"md k C@\nms k 1 E@|x")),
    (FORMAT, for_each(PAST_UINT32, b"ms k 1 F@|x\nmd k x F@\nverbosity @")),
    (FORMAT, for_each(PAST_UINT64, b"cas k 0 0 1 @|x")),
    (FORMAT, for_each([b"4294967298", b"-4294967294"], b"set k 0 0 @\nms k @")),
    (b"CLIENT_ERROR invalid numeric delta argument", for_each(PAST_UINT64, b"incr k @")),
    (b"CLIENT_ERROR invalid or duplicate flag",
     for_each(PAST_INT32, b"ma k T@\nma k N@") + for_each(PAST_UINT64, b"ma k D@\nma k J@")),
]


def test_a_number_that_would_wrap_gets_the_newest_servers_error(lab):
    server, other = lab.fleet(2)
    proxy = alone(lab, server)
    proxy.client().set("k", "1")
    addresses = [proxy.address] + [other.address] * other.has_new_parser()
    for error, requests in OUT_OF_RANGE:
        for request in requests:
            assert {exchange(address, [request]) for address in addresses} == {error + b"\r\n"}, request
    assert backend_stat(proxy, server, "requests") == 1
    assert proxy.client().meta("mg k v t")[1:3] == ({"t": "-1"}, b"1")
    assert_undisturbed(proxy)
