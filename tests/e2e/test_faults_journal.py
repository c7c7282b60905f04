"""A backend that misses writes and returns with its data never serves the old values."""

import time
from base64 import b64encode

import pytest

from harness import wait_until
from harness.faults import DOWN, SHORT_TIMEOUT, Rig, backend_stat, is_healed

WRITES = [
    "set {} 0 0 1\r\n2", "replace {} 0 0 1\r\n2", "append {} 0 0 1\r\n2", "prepend {} 0 0 1\r\n2",
    "cas {} 0 0 1 1\r\n2", "delete {}", "incr {} 1", "decr {} 1", "touch {} -1", "gat -1 {}", "gats -1 {}",
    "set {} 0 0 1 noreply\r\n2", "delete {} noreply",
    "ms {} 1\r\n2", "ms {} 1 MA q\r\n2", "md {}", "md {} I q", "ma {}", "mg {} T-1", "mg {} N30",
    "set {} 0 0 2000\r\n" + "2" * 2000,  # above max_value, which drops the old value
]


def send_and_skip_replies(client, requests):
    client.send("\r\n".join([*requests, "mn\r\n"]))
    client.read_until(b"MN\r\n")


@pytest.mark.parametrize("failover", ["none", "next", "spare"])
@pytest.mark.parametrize("is_marked_down", [True, False])
def test_no_kind_of_missed_write_leaves_the_old_value(lab, failover, is_marked_down):
    rig = Rig(lab, top={"workers": 4}, failover=failover, max_value="1KB",
              failure_limit=3 if is_marked_down else 1000)
    untouched, *keys = rig.keys(1 + len(WRITES))
    rig.client.set_many({key: "1" for key in [untouched, *keys]})
    rig.cut() if is_marked_down else rig.relay.cut()
    send_and_skip_replies(rig.client, [write.format(key) for write, key in zip(WRITES, keys)])
    assert backend_stat(rig.proxy, rig.relay, "journal_keys") == len(keys)

    def is_over():
        for client in rig.clients:
            assert b"1" not in client.get_many(keys).values()
        return is_healed(rig.proxy)

    rig.relay.restore()
    wait_until(is_over)
    assert [write for write, key in zip(WRITES, keys) if b"1" in rig.seen(key)] == []
    assert rig.server.client().get_many(keys) == {}
    assert rig.seen(untouched) == {b"1"}


def test_no_command_builds_on_an_old_value(lab):
    """The backend stays up, so these commands reach it before the probes let its journal be repaired."""
    rig = Rig(lab, 1, failure_limit=1000)
    expected = {
        "incr {} 1": b"NOT_FOUND", "ma {} v": b"NF", "append {} 0 0 1\r\n2": b"NOT_STORED",
        "replace {} 0 0 1\r\n2": b"NOT_STORED", "add {} 0 0 1\r\n2": b"STORED", "touch {} 60": b"NOT_FOUND",
        "gat 60 {}": b"END", "mg {} v T60": b"EN", "me {}": b"EN", "delete {}": b"NOT_FOUND",
    }
    keys = rig.keys(len(expected))
    rig.client.set_many({key: "1" for key in keys})
    rig.relay.cut()
    send_and_skip_replies(rig.client, [f"delete {key}" for key in keys])
    rig.relay.restore()
    rig.client.send("".join(request.format(key) + "\r\n" for request, key in zip(expected, keys)))
    assert {request: rig.client.read_line() for request in expected} == expected


def test_a_write_that_a_stalled_server_runs_late_is_undone(lab):
    rig = Rig(lab, 2, failover="next", failure_limit=1, **SHORT_TIMEOUT)
    [key] = rig.keys()
    rig.client.set(key, "first")
    rig.server.pause()
    assert rig.client.set(key, "late").startswith(b"SERVER_ERROR")
    rig.wait_for("down")
    assert rig.client.set(key, "last") == b"STORED"
    rig.server.resume()
    rig.wait_for("up")
    assert rig.seen(key) == {None}


def test_binary_keys_are_journaled(lab):
    rig = Rig(lab, 1)
    raw_keys = b"a b", b"\0", b"x\r\nflush_all\r\n", b"\xff" * 180, b"plain"
    keys = [b64encode(key).decode() for key in raw_keys]
    rig.client.set("untouched", "1")
    for key in keys:
        assert rig.client.meta(f"ms {key} 3 b", "old").code == "HD"
    rig.cut()
    for key in keys:
        assert rig.client.command(f"md {key} b") == DOWN
    rig.restore()
    for client in (rig.client, rig.server.client()):
        assert [client.meta(f"mg {key} b v").code for key in keys] == ["EN"] * len(keys)
        assert client.get_many(["plain", "untouched"]) == {"untouched": b"1"}


def test_the_journal_outlasts_a_reload_and_a_new_name(lab):
    rig = Rig(lab, 1)
    rig.client.set_many({"key": "old", "untouched": "1"})
    rig.cut()
    assert rig.client.delete("key") == DOWN
    assert rig.proxy.reload()
    rig.config["pools"]["main"]["backends"] = [{"address": rig.relay, "name": "renamed"}]
    assert rig.proxy.reload(rig.config)
    rig.relay.restore()
    rig.proxy.wait_for_stat("health", "ok")
    assert rig.client.get_many(["key", "untouched"]) == {"untouched": b"1"}


def test_a_long_journal_is_repaired_in_full(lab):
    rig = Rig(lab, 1)
    keys = [f"key{i}" for i in range(10000)]
    rig.client.set_many({key: "old" for key in keys})
    rig.cut()
    send_and_skip_replies(rig.client, [f"delete {key} noreply" for key in keys[1:]])
    rig.restore()
    assert rig.server.client().get_many(keys) == {keys[0]: b"old"}
    assert backend_stat(rig.proxy, rig.relay, "journal_overflows") == 0


@pytest.mark.parametrize("failover", ["none", "next"])
def test_a_missed_flush_all_is_repeated(lab, failover):
    rig = Rig(lab, failover=failover)
    values = {f"key{i}": b"old" for i in range(30)}
    rig.client.set_many(values)
    rig.cut()
    assert rig.client.command("flush_all") == DOWN
    assert backend_stat(rig.proxy, rig.relay, "journal_keys") == 1
    assert rig.client.get_many(values) == {}
    rig.restore()
    assert rig.server.client().get_many(values) == {}
    rig.client.set_many(values)
    assert rig.client.get_many(values) == values


def overflow(lab, mode):
    """Deletes 20 of 21 keys while their owner is cut off, with room for 5 in its journal."""
    rig = Rig(lab, 1, journal_limit=5, journal_overflow=mode)
    keys = [f"key{i}" for i in range(21)]
    rig.client.set_many({key: "old" for key in keys})
    rig.cut()
    send_and_skip_replies(rig.client, [f"delete {key}" for key in keys[:5] * 2])
    assert backend_stat(rig.proxy, rig.relay, "journal_overflows") == 0
    send_and_skip_replies(rig.client, [f"delete {key}" for key in keys[5:20]])
    assert backend_stat(rig.proxy, rig.relay, "journal_keys") <= 5
    rig.restore()
    assert backend_stat(rig.proxy, rig.relay, "journal_overflows") == 1
    [warning] = rig.proxy.log_lines("warn .* overflowed")
    return [key for key in keys if rig.client.get(key)], warning


def test_after_an_overflow_keep_serves_what_the_journal_had_no_room_for(lab):
    survivors, warning = overflow(lab, "keep")
    assert survivors == [f"key{i}" for i in range(5, 21)]
    assert "may serve old values" in warning


def test_after_an_overflow_flush_empties_the_backend(lab):
    survivors, warning = overflow(lab, "flush")
    assert survivors == []
    assert "flushed" in warning


def test_a_flush_is_not_repeated_in_the_second_of_a_read(lab):
    """memcached 1.6.38 can spare the items that were read in the second of a flush_all."""
    rig = Rig(lab, 1)
    keys = [f"key{i}" for i in range(2000)]
    rig.client.set_many(dict.fromkeys(keys, "old"))
    for _ in range(2):
        rig.client.get_many(keys)
    aged = rig.server.stats()["uptime"] + 3
    wait_until(lambda: rig.server.stats()["uptime"] >= aged, "the items to age")
    for _ in range(2):
        rig.client.get_many(keys[::7])
    last_read = time.monotonic()

    rig.cut()
    assert rig.client.command("flush_all").startswith(b"SERVER_ERROR")
    rig.restore()
    assert rig.client.get_many(keys) == {}
    assert time.monotonic() - last_read > 1
