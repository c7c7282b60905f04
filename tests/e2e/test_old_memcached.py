"""memcached 1.6.9, whose meta commands are an early form. `make test-versions` fetches it."""

import os

import pytest

from harness.binary import Op, Status, binary_client
from harness.binary_classic import assert_classic_commands_work
from harness.faults import backend_stat
from harness.resize import KEYS, Resizable, numbered

OLD_MEMCACHED = os.environ.get("OLD_MEMCACHED")
WARNING = "runs memcached 1.6.9, but warmup and copies need memcached 1.6.13 or later"

pytestmark = pytest.mark.skipif(not OLD_MEMCACHED, reason="OLD_MEMCACHED does not name a memcached 1.6.9")


@pytest.fixture
def fleet(lab):
    return [lab.memcached(program=OLD_MEMCACHED) for _ in range(3)]


def assert_plain_commands_work(rig, fleet, keys):
    """Each key holds 10."""
    for key in keys:
        client, other = rig.clients
        assert (client.get(key), other.incr(key), client.get(key)) == (b"10", b"11", b"11")
        assert client.store("add", key, "x") == b"NOT_STORED"
        assert client.store("append", key, "0") == b"STORED"
        assert other.store("cas", key, "7", cas=client.gets(key).cas) == b"STORED"
        assert (client.touch(key, 900), other.get(key)) == (b"TOUCHED", b"7")
        assert (client.delete(key), other.get(key)) == (b"DELETED", None)
    assert [backend_stat(rig.proxy, server, "times_down") for server in fleet] == [0] * 3
    assert not rig.proxy.log_lines("was reset")


def test_plain_commands_work_in_a_warm_up(lab, fleet):
    rig = Resizable(lab, fleet, 2, failure_limit=1)
    rig.client.set_many({**numbered(KEYS[100:200]), **dict.fromkeys(KEYS[:30], "10")})
    rig.resize(fleet)
    assert rig.client.get_many(KEYS[100:200]) == numbered(KEYS[100:200])
    assert_plain_commands_work(rig, fleet, KEYS[:30])
    rig.proxy.wait_for_log(WARNING, 3)
    assert len(rig.proxy.log_lines(WARNING)) == 3


def test_plain_commands_work_with_copies(lab, fleet):
    rig = Resizable(lab, fleet, 3, copies=2, warmup="off", failure_limit=1)
    rig.client.set_many(dict.fromkeys(KEYS[:30], "10"))
    assert_plain_commands_work(rig, fleet, KEYS[:30])
    rig.proxy.wait_for_log(WARNING, 3)


def test_the_warning_comes_with_the_reload_that_needs_it(lab, fleet):
    rig = Resizable(lab, fleet, 1, warmup="off")
    assert rig.client.set("key", "value") == b"STORED"
    assert not rig.proxy.log_lines(WARNING)
    rig.resize(fleet[:1], warmup="1h")
    assert len(rig.proxy.log_lines(WARNING)) == 1


def test_ms_is_not_sent_and_the_other_meta_commands_are(lab, fleet):
    client = lab.chashd(lab.config(fleet[:1], allow_flush=False, failure_limit=1)).client()
    client.set("key", "1")
    assert client.command("ms j 9", "flush_all") == b"SERVER_ERROR backend does not support this request"
    assert client.meta("mg key v").value == b"1"
    assert [client.meta(line).code for line in ("mg key t", "ma key", "md key", "mg key v k")] == [
        "OK", "OK", "OK", "EN"]
    assert fleet[0].stats()["cmd_flush"] == 0


def test_binary_clients_are_served(lab, fleet):
    proxy = lab.chashd(lab.config(fleet, failure_limit=1))
    client = binary_client(proxy)
    assert_classic_commands_work(client)
    assert [client.call(Op.INCR, "counter", initial=5).number for _ in range(2)] == [5, 6]
    assert client.call(Op.GAT, "counter", ttl=900).value == b"6"
    assert client.call(Op.SET, "a key", "flush_all").status == Status.NOT_SUPPORTED
    assert [backend_stat(proxy, server, "times_down") for server in fleet] == [0] * 3
    assert not proxy.log_lines("was reset")
