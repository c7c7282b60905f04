"""Binary clients beside text ones, and through each of chashd's features."""

import os
import subprocess
from base64 import b64encode
from itertools import product

import pytest

from harness import WAIT_SECONDS, in_parallel, split_address, wait_until
from harness.binary import (APPENDS, COUNTERS, DELETES, GATS, GETS, STORES, Op, Response, Status,
                            binary_client, ops, request)
from harness.binary_classic import assert_classic_commands_work
from harness.certificates import Authority
from harness.faults import QUICK_PROBES, Rig, backend_stat, is_healed
from harness.resize import KEYS, Resizable, numbered, servers_with

# One that text can carry, one that base64 can, and one that neither can.
KEY_FORMS = [b"key%d", b"a \0\r\nkey%d", b"a long key" * 24 + b"%d"]


def keys_of_each_form(count):
    return [form % number for form in KEY_FORMS for number in range(count)]


def write(opcode, key, **options):
    """A request that changes an item which holds a number."""
    return request(opcode, key, b"7" if opcode in STORES + APPENDS else b"", **options)


def test_memccapable_passes_every_binary_test(proxy):
    host, port = split_address(proxy.address)
    result = subprocess.run(["memccapable", "-b", "-h", host, "-p", str(port), "-t", str(WAIT_SECONDS)],
                            capture_output=True, text=True, timeout=3 * WAIT_SECONDS)
    assert (result.returncode, result.stdout.count("[pass]")) == (0, 27), result.stdout + result.stderr


def test_requests_that_come_a_byte_at_a_time_keep_their_opaques(proxy):
    client = binary_client(proxy)
    opaques = [0, 2**32 - 1, 0x0d0a2000, 0x0d0a2000, 1]
    requests = [request(opcode, "a key", value, opaque=opaque) for opaque, (opcode, value) in zip(opaques, [
        (Op.SET, "1"), (Op.APPEND, "0"), (Op.INCR, ""), (Op.GATK, ""), (Op.DELETE, "")])]
    for byte in b"".join(requests):
        client.send(bytes([byte]))
        os.sched_yield()
    replies = client.drain()
    assert [(reply.opaque, reply.status) for reply in replies] == [(opaque, Status.OK) for opaque in opaques]
    assert (replies[2].number, replies[3].value) == (11, b"11")


def test_a_quiet_get_that_hits_is_answered_without_a_noop(proxy):
    client = binary_client(proxy)
    client.set("key", "value")
    client.send(request(Op.GETQ, "absent") + request(Op.GETQ, "key") + request(Op.GETQ, "absent"))
    assert client.read().value == b"value"


def test_quiet_writes_take_effect_although_the_client_leaves(proxy):
    for number, ending in enumerate([b"", request(Op.QUITQ)]):
        values, client = numbered(KEYS[:200], f"{number} "), binary_client(proxy)
        client.send(b"".join(request(Op.SETQ, key, value) for key, value in values.items()) + ending)
        client.half_close()
        assert client.read_to_end() == []
        assert proxy.client().get_many(values) == values


# Beside text and meta clients

def test_text_and_binary_clients_share_items_flags_and_tokens(proxy):
    text, binary = proxy.client(), binary_client(proxy)
    for key in [b"key", b"\x01\xff\t", b"k" * 250, b"noreply"]:
        assert text.set(key, b"from\r\ntext", flags=2**32 - 1) == b"STORED"
        hit = binary.call(Op.GET, key)
        assert (key, hit.value, hit.flags, hit.cas) == text.gets(key)
        assert (hit.value, hit.flags) == (b"from\r\ntext", 2**32 - 1)
        stored = binary.set(key, b"41", flags=7, cas=hit.cas)
        assert text.gets(key) == (key, b"41", 7, stored.cas)
        assert text.store("cas", key, "x", cas=hit.cas) == b"EXISTS"
        counted = binary.call(Op.INCR, key)
        assert text.gets(key) == (key, b"42", 7, counted.cas)
        assert text.store("cas", key, "x", cas=counted.cas) == b"STORED"
        assert binary.call(Op.DELETE, key, cas=text.gets(key).cas).status == Status.OK
        assert text.get(key) is None


def test_meta_and_binary_clients_share_keys_of_any_bytes(proxy):
    meta, binary = proxy.client(), binary_client(proxy)
    for key in [b"plain", b"a b", b"\0", b"\r\n", b" " * 186, *(b"%d \n" % number for number in range(10))]:
        name = b64encode(key).decode()
        token = int(meta.meta(f"ms {name} 4 b c F9", "meta").flags["c"])
        hit = binary.call(Op.GETK, key)
        assert (hit.key, hit.value, hit.flags, hit.cas) == (key, b"meta", 9, token)
        stored = binary.set(key, "binary", flags=3, ttl=900, cas=token)
        reply = meta.meta(f"mg {name} b v f c t")
        assert (reply.value, reply.flags["f"], int(reply.flags["c"])) == (b"binary", "3", stored.cas)
        assert 800 < int(reply.flags["t"]) <= 900
        assert meta.meta(f"md {name} b C{stored.cas}").code == "HD"
        assert binary.get(key) is None


def test_binary_keys_are_stored_where_locate_says(proxy, fleet):
    binary_client(proxy).set_many(numbered(KEYS[:100]))
    found = {key: server.address for key, [server] in servers_with(fleet, KEYS[:100]).items()}
    assert found == proxy.locate(KEYS[:100])


def test_backends_never_hear_the_binary_protocol(lab):
    client = binary_client(lab.chashd(lab.config(lab.fleet(2, "-B", "ascii"))))
    values = numbered(keys_of_each_form(5))
    client.set_many(values)
    assert client.get_many(values) == values


# Stats and flushes

def test_stats_count_binary_commands_as_memcached_does(lab, proxy):
    names = ["cmd_get", "cmd_set", "cmd_touch", "cmd_flush", "cas_badval", *(
        f"{command}_{result}" for command in ("get", "incr", "decr", "cas", "touch", "delete")
        for result in ("hits", "misses"))]
    states = ["stored", "absent", "right token", "wrong token", "absent, token", "absent, initial value"]
    opcodes = ops("GET GETKQ SET ADD REPLACEQ APPEND INCR DECRQ TOUCH GAT DELETE")

    def counts(server):
        """Returns the counters that each request raised."""
        client, raised = binary_client(server), {}
        for key, opcode in product(["key", "a key"], opcodes):
            for state in states:
                token = client.set(key, "50").cas
                if "absent" in state:
                    client.call(Op.DELETE, key)
                before = client.stats()
                client.send(write(opcode, key, cas=token + ("wrong" in state) if "token" in state else 0,
                                  initial=0 if "initial" in state else None))
                client.drain()
                after = client.stats()
                raised[opcode.name, key, state] = {name: after[name] - before[name] for name in names
                                                   if after[name] != before[name]}
        return raised

    expected, actual = counts(lab.memcached()), counts(proxy)
    # A backend does not tell that it has created a counter, so any write that took effect is a hit.
    for key in "key", "a key":
        for opcode, name in ("INCR", "incr"), ("DECRQ", "decr"):
            expected[opcode, key, "absent, initial value"][f"{name}_hits"] = 1
            expected[opcode, key, "wrong token"][f"{name}_misses"] = 1
        expected["DELETE", key, "wrong token"]["delete_misses"] = 1
    assert {case: (expected[case], got) for case, got in actual.items() if got != expected[case]} == {}


def test_stat_has_the_groups_that_text_has(proxy):
    text, binary = proxy.client(), binary_client(proxy)
    for group in ("", "settings", "backends"):
        assert list(binary.stats(group)) == list(text.stats(group))
    assert binary.stats()["pid"] == proxy.pid
    assert b"VERSION " + binary.call(Op.VERSION).value == text.command("version")
    binary.get("key")
    assert (binary.stats("reset"), text.stats()["cmd_get"]) == ({}, 0)


def test_a_flush_passes_on_its_delay(proxy, fleet):
    assert binary_client(proxy).call(Op.FLUSH, ttl=900) == Response(Op.FLUSH, Status.OK)
    assert all(800 < server.stats("settings")["oldest"] < 1000 for server in fleet)


def test_a_flush_that_is_not_allowed_gets_memcacheds_status(lab, fleet):
    client = binary_client(lab.chashd(lab.config(fleet, allow_flush=False)))
    reference = binary_client(lab.memcached("-F"))
    client.set("key", "value")
    for opcode in (Op.FLUSH, Op.FLUSHQ):
        assert client.call(opcode).status == reference.call(opcode).status == Status.AUTH_ERROR
    assert client.get("key") == b"value"


# Routes, faults, reloads and TLS

def test_routes_take_binary_keys_by_their_prefix(lab):
    main, other = lab.fleet(2)
    config = lab.config([main], routes={"o:": "other"})
    config["pools"]["other"] = {"backends": [other], "max_value": "1KB"}
    client = binary_client(lab.chashd(config))
    keys = [prefix + key for key in keys_of_each_form(2) for prefix in (b"o:", b"o:x", b"m:")]
    client.set_many(numbered(keys))
    assert list(client.get_many(keys).items()) == list(numbered(keys).items())
    assert [server.stats()["curr_items"] for server in (main, other)] == [6, 12]
    assert [client.call(Op.SET, key, bytes(2000)).status for key in keys] == [
        Status.TOO_LARGE, Status.TOO_LARGE, Status.OK] * 6
    assert client.call(Op.FLUSH).status == Status.OK
    assert client.get_many(keys) == {}


def test_hash_tags_keep_binary_keys_together(lab, fleet):
    client = binary_client(lab.chashd(lab.config(fleet, hash_tag="{}")))
    client.set_many({b"{tag}" + key: "value" for key in keys_of_each_form(10)})
    assert sorted(server.stats()["curr_items"] for server in fleet) == [0, 0, 30]


@pytest.mark.parametrize("on_read_error", ["miss", "error"])
def test_a_dead_backend_fails_binary_writes_and_reads_follow_on_read_error(lab, on_read_error):
    dead, alive = fleet = lab.fleet(2)
    proxy = lab.chashd(lab.config(fleet, on_read_error=on_read_error))
    client = binary_client(proxy)
    [lost], [kept] = proxy.keys_owned_by(dead), proxy.keys_owned_by(alive)
    client.set_many({lost: "1", kept: "1"})
    dead.kill()
    for opcode in [*STORES, *APPENDS, *COUNTERS, *DELETES, Op.TOUCH, *GETS, *GATS]:
        client.send(write(opcode, lost, opaque=9) + request(Op.GET, kept))
        *replies, hit = client.drain()
        assert hit.value == b"1"
        if opcode in GETS + GATS and (on_read_error == "miss" or opcode.name.endswith("Q")):
            client.send(write(opcode, kept + "?", opaque=9))
            misses = [miss._replace(key=miss.key and lost.encode()) for miss in client.drain()]
            assert replies == misses and len(replies) == (not opcode.name.endswith("Q")), opcode
        else:
            [reply] = replies
            assert reply._replace(value=b"") == Response(opcode, Status.TEMPORARY_FAILURE, opaque=9)
            assert b"backend" in reply.value
    assert client.call(Op.FLUSHQ).status == Status.TEMPORARY_FAILURE


@pytest.mark.parametrize("failover", ["none", "next", "spare"])
def test_no_binary_write_in_an_outage_leaves_an_old_value(lab, failover):
    rig = Rig(lab, 2, failover=failover)
    client = binary_client(rig.proxy)
    opcodes = [Op.SET, Op.REPLACEQ, Op.APPEND, Op.INCR, Op.DECRQ, Op.DELETE]
    # The first backend has about half of them, so with this many it has some for each form and opcode.
    keys, untouched = keys_of_each_form(12 * len(opcodes)), [b"untouched %d" % number for number in range(40)]
    client.set_many(dict.fromkeys(keys + untouched, "50"))
    rig.cut()
    client.send(b"".join(write(opcodes[number % len(opcodes)], key) for number, key in enumerate(keys)))
    failures = [reply for reply in client.drain() if reply.status == Status.TEMPORARY_FAILURE]
    assert bool(failures) == (failover == "none")
    assert backend_stat(rig.proxy, rig.relay, "journal_keys") > 30
    rig.restore()
    assert b"50" not in client.get_many(keys).values()
    wait_until(lambda: is_healed(rig.proxy))
    assert b"50" not in client.get_many(keys).values()
    assert len(client.get_many(untouched)) == len(untouched)


@pytest.mark.parametrize("failover", ["next", "spare"])
def test_a_stand_in_serves_binary_requests_for_at_most_failover_ttl(lab, failover):
    rig = Rig(lab, 2, failover=failover, failover_ttl="100s")
    client = binary_client(rig.proxy)
    keys = stored, counter, touched, read = rig.keys(4)
    rig.cut()
    assert client.set(stored, "2", cas=client.set(stored, "1").cas).cas == client.call(Op.GET, stored).cas
    assert [client.call(Op.INCR, counter, initial=5).number for _ in range(2)] == [5, 6]
    client.set_many({touched: "v", read: "v"})
    assert client.call(Op.TOUCH, touched, ttl=0).status == Status.OK
    assert client.call(Op.GAT, read, ttl=9000).value == b"v"
    stand_in = rig.servers[-1].client()
    assert all(0 < int(stand_in.meta(f"mg {key} t").flags["t"]) <= 100 for key in keys)


def test_copies_keep_binary_writes_through_the_death_of_any_server(lab):
    fleet = lab.fleet(3)
    client = binary_client(Resizable(lab, fleet, 3, copies=3).proxy)
    keys = keys_of_each_form(10)
    for key in keys:
        token = client.call(Op.INCR, key, initial=4).cas
        token = client.call(Op.APPEND, key, "1", cas=token).cas
        assert client.call(Op.INCR, key, cas=token).number == 42
    for server in fleet[:2]:
        server.kill()
        assert client.get_many(keys) == dict.fromkeys(keys, b"42")


def test_a_sweep_moves_binary_keys(lab):
    fleet = lab.fleet(3)
    rig = Resizable(lab, fleet, 1, sweep=True)
    client, values = binary_client(rig.proxy), numbered(keys_of_each_form(20))
    client.set_many(values)
    rig.resize(fleet[1:])
    rig.proxy.wait_for_log("the warm-up is over")
    fleet[0].kill()
    assert client.get_many(values) == values


def test_reloads_in_mid_pipeline_and_mid_packet_lose_nothing(lab):
    fleet = lab.fleet(4)
    rig = Resizable(lab, fleet, 2)
    client, keys = binary_client(rig.proxy), keys_of_each_form(4)
    stream = b"".join(request(Op.INCR, key, initial=0) + request(Op.GETKQ, "absent") for key in keys) * 200

    def send():
        step = len(stream) // 7 + 1
        for number, start in enumerate(range(0, len(stream), step)):
            client.send(stream[start:start + step])
            rig.resize(fleet[number % 3:][:2])

    numbers, _ = in_parallel(lambda: [client.read().number for _ in range(200 * len(keys))], send)
    assert numbers == [count for count in range(200) for _ in keys]
    assert client.drain() == []
    assert rig.moved() > 0


def test_binary_and_text_clients_share_a_tls_listener(lab, fleet):
    authority = Authority(lab)
    proxy = lab.chashd(lab.config(fleet, tls=authority.issue()._asdict()), tls=authority.client_context())
    client, values = binary_client(proxy), {**numbered(keys_of_each_form(30)), "large": b"v" * 500_000}
    client.set_many(values)
    assert client.get_many(values) == values
    assert proxy.client().get("large") == values["large"]
    client.send(request(Op.QUIT))
    assert client.read_to_end() == [Response(Op.QUIT, Status.OK)]


# Other backends

def test_binary_clients_are_served_over_twemproxy(lab, fleet):
    twemproxy = lab.twemproxy(fleet)
    proxy = lab.chashd(lab.config([twemproxy], failure_limit=1, on_read_error="error", **QUICK_PROBES))
    client = binary_client(proxy)
    assert_classic_commands_work(client)
    for opcode, key in [(Op.SET, "a key"), (Op.GET, "a key"), (Op.GET, "a\rb"), (Op.GAT, "key")]:
        client.send(write(opcode, key))
        assert client.read().status == Status.NOT_SUPPORTED, (opcode, key)
    assert backend_stat(proxy, twemproxy, "times_down") == 0
    assert not proxy.log_lines("was reset")


def test_binary_clients_are_served_over_another_chashd(lab, proxy):
    client = binary_client(lab.chashd(lab.config([proxy])))
    assert_classic_commands_work(client)
    for key in keys_of_each_form(1):
        assert client.call(Op.INCR, key, cas=client.set(key, "1").cas).number == 2


def test_with_copies_a_store_returns_the_token_of_the_copy_that_decides(lab):
    rig = Rig(lab, 2, copies=2, failure_limit=100)
    client, [key] = binary_client(rig.proxy), rig.keys()
    rig.servers[0].client().set_many({str(number): "" for number in range(50)})  # so that the tokens differ
    client.set(key, "first")
    rig.relay.stall_at(b"unanswered")
    client.send(request(Op.SET, key, "unanswered"))
    wait_until(lambda: rig.servers[1].client().get(key) == b"unanswered")
    rig.relay.stall_at(b"chashd:probe")  # a repair waits for probes, so the key stays journaled
    rig.relay.reset()
    assert client.read().status == Status.OK

    token = client.set(key, "second").cas
    assert rig.servers[0].client().gets(key).cas != token
    assert client.call(Op.SET, key, "third", cas=token).status == Status.OK
    assert backend_stat(rig.proxy, rig.relay, "journal_keys") == 1
    rig.relay.restore()


@pytest.mark.parametrize("on_read_error, status", [("miss", Status.NOT_FOUND),
                                                   ("error", Status.TEMPORARY_FAILURE)])
def test_an_error_line_for_any_binary_get_follows_on_read_error(lab, on_read_error, status):
    inner = lab.chashd(lab.config([lab.address()], on_read_error="error"))
    client = binary_client(lab.chashd(lab.config([inner], on_read_error=on_read_error)))
    assert {client.call(opcode, key).status for opcode in ops("GET GAT") for key in keys_of_each_form(1)} == {
        status}
    assert client.stats()["read_errors"] == 6


@pytest.mark.parametrize("options", [[], ["-C"]])
def test_the_largest_value_that_a_binary_replace_stores_is_memcacheds(lab, options):
    def outcomes(server):
        client, found = binary_client(server), []
        for key, flags, spare in product(["k", "k k"], [0, 1], range(49, 68)):
            client.set(key, "old")
            reply = client.call(Op.REPLACE, key, bytes((1 << 20) - spare), flags=flags)
            found.append((reply.status, reply.cas != 0, len(client.get(key))))
        return found

    assert outcomes(lab.chashd(lab.config(lab.fleet(1, *options)))) == outcomes(lab.memcached(*options))
