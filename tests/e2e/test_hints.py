"""Hints and their records: how they are stored, kept, limited and delivered, and what damage does to them."""

import itertools
import random
import re
import signal
from contextlib import suppress

import pytest

from harness import wait_until
from harness.allocations import Allocations
from harness.certificates import Authority, secure_memcached
from harness.faults import DOWN, QUICK_PROBES, SHORT_TIMEOUT, backend_stat, is_healed
from harness.proxies import Proxies
from harness.records import board_key
from harness.resize import begin, numbered

NAMES = ["a", "b", "c"]
BOARD = board_key("main")


def coordinated(lab, count=2, names=NAMES, **settings):
    return Proxies(lab, count, names, coordinate=True, **settings)


def stored_on_a(proxy, count):
    keys = proxy.keys_owned_by("a", count)
    proxy.client().set_many(numbered(keys, "old "))
    return keys


def delete_all(proxy, keys):
    client = proxy.client()
    client.send("".join(f"delete {key}\r\n" for key in keys))
    return {client.read_line() for _ in keys}


def records_on(proxies, witness):
    """The keys of the list, the claim and the segments that a witness has for its only target."""
    client = proxies.servers[witness].client()
    [target] = set(re.findall(r"hints (\w+)", client.get(BOARD).decode()))
    segments = client.get(f"chashd:1:list:{target}").decode().split()
    return f"chashd:1:list:{target}", f"chashd:1:claim:{target}", [f"chashd:1:hints:{id}" for id in segments]


def left_on_a(proxies, keys):
    return proxies.servers["a"].client().get_many(keys)


def outage_with_deletes(lab, count=20, **settings):
    """Backend a is away from all, and the first proxy has deleted its keys."""
    proxies = coordinated(lab, **settings)
    keys = stored_on_a(proxies[0], count)
    proxies.cut("a")
    assert delete_all(proxies[0], keys) == {DOWN}
    return proxies, keys


def test_a_pool_without_coordinate_stores_nothing(lab):
    proxies = Proxies(lab, 1, NAMES, record=True)
    keys = stored_on_a(proxies[0], 5)
    proxies.cut("a")
    assert delete_all(proxies[0], keys) == {DOWN}
    for name in "bc":
        assert b"chashd:1:" not in proxies[0].relays[name].requests
        assert proxies.servers[name].stats()["total_items"] == 0


def test_an_idle_pool_adds_one_key_to_each_probe_and_stores_nothing(lab):
    proxies = coordinated(lab, 1, record=True)
    relay = proxies[0].relays["a"]
    wait_until(lambda: relay.requests.count(b"\n") >= 20, "some probes")
    lines = bytes(relay.requests).split(b"\r\n")[:-1]
    assert set(lines) == {f"get chashd:probe {BOARD}".encode()}


def test_clients_cannot_touch_the_records(lab):
    proxies, _ = outage_with_deletes(lab)
    list_key, _, segments = records_on(proxies, "b")
    client = proxies[1].client()
    for key in [BOARD, list_key, *segments, "chashd:2:later"]:
        assert client.get(key) is None
        assert client.delete(key) == client.set(key, b"x") == b"CLIENT_ERROR key is reserved for chashd"


def test_the_records_have_the_documented_format(lab):
    proxies = coordinated(lab, 1)
    assert proxies[0].locate(["key2"]) == {"key2": "c"}
    proxies.cut("c")
    assert proxies[0].client().delete("key2") == DOWN
    assert proxies[0].stats("settings")["board_key"] == BOARD == "chashd:1:board:7c61efd1a2115407"
    for witness in "ab":
        list_key, _, [segment] = records_on(proxies, witness)
        assert list_key == "chashd:1:list:e5a8f8e54837dd55"
        assert proxies.servers[witness].client().get(segment) == b"d a2V5Mg==\n"


def test_the_answer_waits_for_the_hint(lab):
    proxies = coordinated(lab, 1, record=True)
    [proxy], [key] = proxies, stored_on_a(proxies[0], 1)
    proxy.cut("a")
    proxy.relays["b"].stall_at(b"chashd:1:hints:")
    client = proxy.client()
    begin(client, f"delete {key}")
    wait_until(lambda: b"chashd:1:hints:" in proxy.relays["b"].requests, "the hint to leave")
    assert proxy.stats()["delete_misses"] == 0
    proxy.relays["b"].restore()
    assert client.read_line() == DOWN


def test_the_answer_comes_although_every_witness_is_stalled(lab):
    proxies = coordinated(lab, 1, **SHORT_TIMEOUT)
    [proxy], [key] = proxies, stored_on_a(proxies[0], 1)
    proxy.cut("a")
    for name in "bc":
        proxy.relays[name].stall()
    assert proxy.client().delete(key) == DOWN
    proxy.wait_for_stat("hints_unstored", 1)
    for name in "bc":
        proxy.relays[name].restore()
    proxy.wait_for_stat("hints_unstored", 0)
    wait_until(lambda: proxies.witnesses() == ["b", "c"], "the hint to be stored")


def test_a_key_that_is_written_again_takes_no_more_room(lab):
    proxies, keys = outage_with_deletes(lab, 2000)
    before = records_on(proxies, "b")
    for _ in range(3):
        assert delete_all(proxies[0], keys) == {DOWN}
    assert records_on(proxies, "b") == before and len(before[2]) > 1
    assert proxies[0].stats()["hints_waiting"] == len(keys)


def test_a_key_that_is_written_again_after_its_delivery_is_delivered_again(lab):
    proxies = coordinated(lab)
    cut_off, other = proxies
    [key] = cut_off.keys_owned_by("a")
    cut_off.cut("a")
    for _ in range(10):
        wait_until(lambda: other.client().set(key, b"old") == b"STORED")
        assert cut_off.client().delete(key) == DOWN
        wait_until(lambda: other.client().get(key) is None, "the hint to be delivered")


def test_binary_and_long_keys_are_delivered(lab):
    proxies = coordinated(lab, names=["a", "b"])
    cut_off, other = proxies
    spellings = [f"{'k' * 247}{i:03}" for i in range(20)] + [f"IAoA{i:04} b" for i in range(20)]
    client = other.client()
    for key in spellings:
        name, *flags = key.split()
        assert client.meta(f"ms {name} 3 {' '.join(flags)}", b"old").code == "HD"
    cut_off.cut("a")
    assert {cut_off.client().meta(f"md {key}").code for key in spellings} == {"HD", "SERVER_ERROR"}
    proxies.wait_for_delivery()
    assert {client.meta(f"mg {key} v").code for key in spellings} == {"EN"}


@pytest.mark.parametrize("lost", ["everything", "board", "list", "segments"])
def test_what_a_witness_loses_is_published_again(lab, lost):
    proxies, keys = outage_with_deletes(lab, 2000, names=["a", "b"])
    list_key, _, segments = records_on(proxies, "b")
    client = proxies.servers["b"].client()
    for key in {"everything": [BOARD, list_key, *segments], "board": [BOARD],
                "list": [list_key], "segments": segments}[lost]:
        assert client.delete(key) == b"DELETED"

    def hints_on_b():
        if not proxies.witnesses() or not client.get(list_key):
            return set()
        return {line for key in records_on(proxies, "b")[2] for line in (client.get(key) or b"").splitlines()}

    wait_until(lambda: len(hints_on_b()) == len(keys), "every hint to be back")
    proxies[0].kill()
    proxies[1].restore("a")
    assert left_on_a(proxies, keys) == {}


@pytest.mark.parametrize("damage", [None, b"junk\n"], ids=["missing", "damaged"])
def test_a_segment_that_cannot_be_read_does_not_pass_for_delivered(lab, damage):
    proxies, keys = outage_with_deletes(lab, 2000, names=["a", "b"])
    writer, other = proxies
    segments, client = records_on(proxies, "b")[2], proxies.servers["b"].client()
    writer.pause()
    for segment in segments:
        assert client.set(segment, damage) == b"STORED" if damage else client.delete(segment) == b"DELETED"
    other.restore("a")
    assert other.stats()["hints_lost"] == len(segments)
    writer.resume()
    proxies.wait_for_delivery()
    assert left_on_a(proxies, keys) == {}


def test_two_proxies_that_each_reach_one_copy_do_not_pass_a_hint_back_and_forth(lab):
    proxies = coordinated(lab, copies=2)
    values = numbered(f"key{i}" for i in range(60))
    proxies[0].client().set_many(values)
    proxies[0].cut("a")
    proxies[1].cut("b")
    assert delete_all(proxies[0], values) == {b"DELETED"}
    wait_until(lambda: not any(proxy.stats()["hints_waiting"] for proxy in proxies)
               and not proxies.board("c"), "the deliveries to end")
    assert not any(server.client().get_many(values) for server in proxies.servers.values())


def test_a_dead_server_that_is_replaced_under_its_name_leaves_no_hints_for_the_new_one(lab):
    dead, *others, new = lab.fleet(4)
    backends = [{"name": name, "address": server} for name, server in zip(NAMES, [dead, *others])]
    config = lab.config(backends, coordinate=True, warmup="1h", **QUICK_PROBES)
    proxy = lab.chashd(config)
    values = numbered(proxy.keys_owned_by("a", 20))
    dead.kill()
    proxy.wait_for_stat("a:state", "down", "backends")
    backends[0]["address"] = new
    assert proxy.reload(config)
    proxy.client().set_many(values)
    wait_until(lambda: backend_stat(proxy, f"a@{dead.address}", "has_hints"), "the dead one's hints")
    assert not backend_stat(proxy, "a", "has_hints") and proxy.client().get_many(values) == values


def test_a_hint_moves_to_another_witness_when_one_goes(lab):
    proxies, keys = outage_with_deletes(lab, names=["a", "b", "c", "d"])
    first, second = proxies.witnesses()
    [third] = set("bcd") - {first, second}
    proxies.servers[first].kill()
    wait_until(lambda: third in proxies.witnesses(), "a new witness")
    proxies[0].kill()
    proxies.servers[second].kill()
    proxies[1].restore("a")
    assert left_on_a(proxies, keys) == {}


def fill_until_refused(client, size):
    for start in itertools.count(0, 100):
        client.send(b"".join(b"set filler:%d:%d 0 0 %d\r\n%s\r\n" % (size, number, size, b"x" * size)
                             for number in range(start, start + 100)))
        if {client.read_line() for _ in range(100)} != {b"STORED"}:
            return


@pytest.mark.parametrize("options", [["-C"], ["-m", "2", "-I", "512k", "-M"]], ids=["no-cas", "full"])
def test_a_backend_that_cannot_keep_hints_is_passed_over(lab, options):
    proxies = coordinated(lab, names=["a", "b", "c"])
    server = proxies.servers["b"]
    server.options = options
    server.restart()
    filler = server.client()
    for size in [] if "-C" in options else [400, 200, 100, 60, 30, 1]:
        fill_until_refused(filler, size)
    if "-C" in options:
        proxies[0].wait_for_log("backend b cannot keep hints")
    keys = stored_on_a(proxies[0], 20)
    proxies.cut("a")
    assert delete_all(proxies[0], keys) == {DOWN}
    assert proxies.witnesses() == ["c"]
    proxies[0].kill()
    proxies[1].restore("a")
    assert left_on_a(proxies, keys) == {}


def test_hints_are_stored_before_the_exit(lab):
    proxies = coordinated(lab, record=True)
    leaving, other = proxies
    keys = stored_on_a(leaving, 50)
    proxies.cut("a")
    for name in "bc":
        leaving.relays[name].stall_at(b"chashd:1:hints:")
    client = leaving.client()
    begin(client, "\r\n".join(f"delete {key} noreply" for key in keys))
    wait_until(lambda: b"chashd:1:hints:" in leaving.relays["b"].requests, "the hints to leave")
    client.close()
    leaving.signal(signal.SIGTERM)
    leaving.wait_for_log("SIGTERM")
    for name in "bc":
        leaving.relays[name].restore()
    assert leaving.wait() == 0
    other.restore("a")
    assert left_on_a(proxies, keys) == {}


def test_a_second_signal_does_not_wait_for_a_witness(lab):
    proxies = coordinated(lab, 1, record=True, timeout="1h")
    [proxy], [key] = proxies, stored_on_a(proxies[0], 1)
    proxy.cut("a")
    for name in "bc":
        proxy.relays[name].stall_at(b"chashd:1:hints:")
    begin(proxy.client(), f"delete {key}")
    wait_until(lambda: b"chashd:1:hints:" in proxy.relays["b"].requests, "the hint to leave")
    proxy.signal(signal.SIGTERM)
    proxy.wait_for_log("SIGTERM")
    proxy.signal(signal.SIGTERM)
    assert proxy.wait() == 0


def test_an_exit_with_no_witness_says_what_is_lost(lab):
    proxies = coordinated(lab, 1)
    keys = stored_on_a(proxies[0], 7)
    for name in NAMES:
        proxies.cut(name)
    assert delete_all(proxies[0], keys) == {DOWN}
    proxies[0].stop()
    assert "7 hints are lost" in proxies[0].log()


def test_a_proxy_that_is_cut_off_never_flushes_a_backend_that_others_reach(lab):
    proxies = coordinated(lab, journal_limit=10, journal_overflow="flush")
    cut_off, other = proxies
    *keys, untouched = stored_on_a(other, 3001)
    cut_off.cut("a")
    assert delete_all(cut_off, keys) == {DOWN}
    proxies.wait_for_delivery()
    assert backend_stat(cut_off, "a", "journal_keys") == 0
    cut_off.restore("a")
    assert left_on_a(proxies, [*keys, untouched]) == numbered([untouched], "old ")
    assert proxies.servers["a"].stats()["cmd_flush"] == cut_off.stats()["journal_overflows"] == 0


@pytest.mark.parametrize("overflow", ["keep", "flush"])
def test_hints_that_nobody_can_deliver_have_a_limit(lab, overflow):
    proxies, keys = outage_with_deletes(lab, 30, journal_limit=10, journal_overflow=overflow)
    writer, other = proxies
    more = iter(writer.keys_owned_by("a", 3000, prefix="more"))
    client = writer.client()
    wait_until(lambda: client.delete(next(more)) == DOWN and writer.stats()["hints_lost"], "a lost hint")
    waiting = writer.stats()["hints_waiting"]
    # The journal's limit comes into force at the next probe.
    wait_until(lambda: client.delete(next(more)) == DOWN and writer.stats()["journal_overflows"],
               "an overflow")
    assert delete_all(writer, list(more)) == {DOWN}
    assert writer.stats()["hints_waiting"] <= waiting + 1 and writer.stats()["journal_overflows"] == 1
    writer.kill()
    other.restore("a")
    assert left_on_a(proxies, keys) == {}
    assert (proxies.servers["a"].stats()["cmd_flush"] > 0) == (overflow == "flush")


@pytest.mark.parametrize("copies", [1, 2])
def test_a_missed_flush_is_delivered(lab, copies):
    proxies = coordinated(lab, copies=copies)
    writer, other = proxies
    values = numbered(f"key{i}" for i in range(100))
    other.client().set_many(values)
    other.relays["a"].stall_at(b"flush_all")
    writer.cut("a")
    assert writer.client().command("flush_all") == DOWN
    writer.kill()
    other.relays["a"].restore()
    proxies.wait_for_delivery()
    assert other.client().get_many(values) == {}


def test_a_start_does_not_wait_for_ever_for_a_stalled_witness(lab):
    proxies = coordinated(lab, 1, **SHORT_TIMEOUT)
    [key] = stored_on_a(proxies[0], 1)
    proxies.servers["b"].pause()
    proxies[0].restart()
    assert proxies[0].client().get(key) == f"old {key}".encode()


def test_a_claim_holds_up_others_only_while_it_lives(lab):
    proxies, keys = outage_with_deletes(lab, names=["a", "b"])
    _, claim, _ = records_on(proxies, "b")
    proxies[0].kill()
    assert proxies.servers["b"].client().set(claim, b"", ttl=3) == b"STORED"
    proxies[1].restore("a")
    assert left_on_a(proxies, keys) == {}


def test_reloads_keep_hints_and_can_switch_them_on_and_off(lab):
    proxies = Proxies(lab, 2, NAMES)
    writer, other = proxies
    keys = stored_on_a(writer, 20)
    on = {"main": {**proxies.file["main"], "coordinate": True}}
    for file in (on, proxies.file, on):
        proxies.give(file)
    proxies.cut("a")
    assert delete_all(writer, keys) == {DOWN}
    assert writer.give({"main": {**on["main"], "journal_limit": 5000}})
    assert writer.stats()["hints_waiting"] == len(keys)
    assert writer.give(proxies.file)
    assert writer.stats()["hints_waiting"] == 0
    other.restore("a")
    assert left_on_a(proxies, keys) == {}


def test_a_rolling_restart_under_writes_loses_no_copy(lab):
    proxies = coordinated(lab, copies=2, sweep=True, probe_interval="100ms")
    keys = [f"key{i}" for i in range(300)]
    for number, name in enumerate(NAMES):
        wait_until(lambda: not any(proxy.stats()["sweep_running"] or backend_stat(proxy, each, "refilling")
                                   for proxy in proxies for each in NAMES), "the refills")
        proxies.servers[name].kill()
        proxies.wait_for(name, "down")
        values = numbered(keys[number::3])
        proxies[number % 2].client().set_many(values)
        proxies.servers[name].start()
        proxies.wait_for(name, "up")
        proxies.wait_for_delivery()
        for proxy in proxies:
            proxy.wait_for_log(f"backend {name} is full again")
    assert proxies[0].client().get_many(keys) == numbered(keys)


def test_hints_over_tls(lab):
    authority = Authority(lab)
    identity = authority.issue()
    servers = [secure_memcached(lab, identity) for _ in NAMES]
    relay = lab.relay(servers[0])

    def start(first):
        backends = [{"name": name, "address": each} for name, each in zip(NAMES, [first, *servers[1:]])]
        return lab.chashd(lab.config(backends, coordinate=True, backend_tls={"ca": authority.cert},
                                     **QUICK_PROBES))

    cut_off, other = start(relay), start(servers[0])
    *keys, untouched = stored_on_a(other, 500)
    relay.cut()
    cut_off.wait_for_stat("a:state", "down", "backends")
    assert delete_all(cut_off, keys) == {DOWN}
    cut_off.kill()
    wait_until(lambda: list(other.client().get_many([*keys, untouched])) == [untouched], "the delivery")


def test_failed_allocations_leave_the_proxies_working(lab):
    """Under SANITIZE=address, a leak fails it too. Hints may be lost, so it does not look for old values."""
    proxies = coordinated(lab, spares=["d"], failover="next", warmup="10m")
    values = numbered(f"key{i}" for i in range(60))
    resize = proxies.plan([*NAMES, "d"])
    allocations = Allocations(lab)
    failing, other = proxies
    failing.env = {**failing.env, **allocations.env}
    failing.restart()
    assert other.give(resize.file)
    for stage, one_in in enumerate([3, 10, 30, 100, 5, 20]):
        if stage == 3:
            proxies.enter(resize, "moving")
        if stage == 4:
            assert failing.give(resize.file)
        with allocations.failing_one_in(one_in, seed=stage):
            for proxy in proxies:
                proxy.relays["a"].cut()
                for key, value in values.items():
                    with suppress(ConnectionError), proxy.client() as client:
                        assert client.set(key, value).startswith((b"STORED", b"SERVER_ERROR"))
                        assert client.get(key) in (value, None)
                proxy.relays["a"].restore()
    proxies.wait_for_delivery()
    wait_until(lambda: all(map(is_healed, proxies)), "every backend to be up")
    failing.client().set_many(values)
    assert other.client().get_many(values) == values and allocations.failures >= 20


GARBAGE = {
    "empty": b"",
    "binary": random.Random(1).randbytes(3000),
    "oversized": random.Random(2).randbytes(1000 * 1000),
    "many-lines": b"".join(b"hints %016x\n%016x\nd !\n" % (i, i) for i in range(1, 6000)),
    "unfinished": b"hints 12",
}


@pytest.mark.parametrize("garbage", GARBAGE)
@pytest.mark.parametrize("record", ["board", "list", "claim", "segment"])
def test_a_damaged_record_does_no_harm(lab, record, garbage):
    proxies, keys = outage_with_deletes(lab)
    writer, other = proxies
    values = numbered(other.keys_owned_by("b", 20))
    other.client().set_many(values)
    list_key, claim, [segment] = records_on(proxies, "b")
    key = {"board": BOARD, "list": list_key, "claim": claim, "segment": segment}[record]
    writer.kill()
    assert proxies.servers["b"].client().set(key, GARBAGE[garbage]) == b"STORED"
    other.restore("a")
    assert left_on_a(proxies, keys) == {}
    assert other.client().get_many(values) == values
    wait_until(lambda: not proxies.servers["b"].client().get(BOARD), "the board to be cleared")
    assert other.stats()["health"] == "ok"
    assert other.stats()["hints_lost"] > 0 or record != "segment"
