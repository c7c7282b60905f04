"""E and x, which some versions of memcached serve and others refuse, on each of chashd's routes."""

import pytest

from differential.cases import RECENT_FLAGS
from differential.compare import assert_same_replies
from harness.faults import Rig, is_healed
from harness.resize import Resizable, servers_with

WRITES = ["ms k 3 E7\r\nnew", "md k x", "md k x F3 T900", "md k E7", "ma k E7", "mg k T900 E7"]


def assert_answers_like(reference, proxy, *requests):
    assert_same_replies(reference.address, proxy.address, [f"{each}\r\n".encode() for each in requests])


def test_a_refusal_costs_no_connection_and_no_key(lab):
    reference, server = lab.fleet(2)
    proxy = lab.chashd(lab.config([server], {"workers": 1}))
    assert_same_replies(reference.address, proxy.address, RECENT_FLAGS)
    stats = proxy.stats("backends")
    assert stats[f"{server.address}:errors"] == 0 and is_healed(proxy)


@pytest.mark.parametrize("write", WRITES)
def test_the_copies_agree(lab, write):
    reference, *fleet = lab.fleet(3)
    rig = Resizable(lab, fleet, 2, copies=2)
    assert_answers_like(reference, rig.proxy, "set k 5 0 1\r\n1", write, "get k")
    assert [server.client().get("k") for server in fleet] == [reference.client().get("k")] * 2


@pytest.mark.parametrize("write", WRITES)
def test_the_key_moves_first(lab, write):
    reference, old, new = lab.fleet(3)
    rig = Resizable(lab, [old], 1)
    assert_answers_like(reference, rig.proxy, "set k 5 0 1\r\n1")
    rig.resize([new])
    assert_answers_like(reference, rig.proxy, write, "get k")
    assert old not in servers_with([old, new], ["k"])["k"]


@pytest.mark.parametrize("write", WRITES)
def test_a_stand_in_keeps_nothing_past_failover_ttl(lab, write):
    reference, rig = lab.memcached(), Rig(lab, 1, failover="spare", failover_ttl="100s")
    rig.cut()
    assert_answers_like(reference, rig.proxy, "set k 5 0 1\r\n1", write, "get k")
    reply = rig.servers[-1].client().meta("mg k t")
    assert reply.code == reference.client().meta("mg k").code
    assert reply.code == "EN" or 0 < int(reply.flags["t"]) <= 100


def test_the_token_of_a_refused_store_goes_to_no_other_client(lab):
    """memcached 1.6.38 keeps that token for the connection's next classic store."""
    proxy = lab.chashd(lab.config(lab.fleet(1), {"workers": 1}))
    one, other = proxy.client(), proxy.client()
    assert b"ERROR" in one.command("ms large 2000000 E987654321", bytes(2000000))
    assert other.set("key", "value") == b"STORED"
    assert other.gets("key").cas != 987654321
    assert one.get("key") == b"value" and proxy.stats()["errors"] == 0
