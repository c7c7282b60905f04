"""What the differential test cannot show: tokens, limits, odd clients, and where chashd differs."""

import subprocess
from base64 import b64encode

import pytest

from harness import WAIT_SECONDS, SANITIZE, in_parallel, split_address, wait_until

MB = 1 << 20
TOO_LONG = b"CLIENT_ERROR line too long"


def test_memccapable_passes_every_text_test(proxy):
    host, port = split_address(proxy.address)
    result = subprocess.run(["memccapable", "-a", "-h", host, "-p", str(port), "-t", str(WAIT_SECONDS)],
                            capture_output=True, text=True, timeout=3 * WAIT_SECONDS)
    assert (result.returncode, result.stdout.count("[pass]")) == (0, 27), result.stdout + result.stderr


def test_keys_are_stored_where_locate_says(proxy, fleet):
    keys = [f"key{i}" for i in range(300)]
    proxy.client().set_many({key: key for key in keys})
    owners = proxy.locate(keys)
    for server in fleet:
        held = list(server.client().get_many(keys))
        assert held and held == [key for key in keys if owners[key] == server.address]


def test_cas_tokens_work_across_text_and_meta_commands(proxy):
    client = proxy.client()
    for key in (f"key{i}" for i in range(10)):
        token = int(client.meta(f"ms {key} 1 c", "a").flags["c"])
        assert client.gets(key).cas == token
        assert client.store("cas", key, "b", cas=token) == b"STORED"
        assert client.store("cas", key, "c", cas=token) == b"EXISTS"
        assert client.meta(f"md {key} C{token}").code == "EX"
        assert client.meta(f"md {key} C{client.retrieve('gats 0', [key])[0].cas}").code == "HD"


def test_remaining_times_are_the_backends(proxy):
    client = proxy.client()
    client.set("key", "a", ttl=1000)
    assert 900 < int(client.meta("mg key t").flags["t"]) <= 1000
    client.retrieve("gat 5000", ["key"])
    assert 4900 < int(client.meta("mg key t").flags["t"]) <= 5000


# Clients as they come


def test_a_half_closed_client_gets_every_reply(proxy, fleet):
    client = proxy.client()
    keys = [b"key%d" % i for i in range(50)]
    client.set_many(dict.fromkeys(keys, "v"))
    fleet[0].pause()
    client.send(b"".join(b"get %s\r\n" % key for key in keys) + b"get unfinished")
    client.half_close()
    proxy.stats()  # by now the proxy has had the chance to see the end
    fleet[0].resume()
    assert client.read_to_end() == b"".join(b"VALUE %s 0 1\r\nv\r\nEND\r\n" % key for key in keys)


@pytest.mark.parametrize("ending", [b"quit\r\n", b""])
def test_quiet_writes_sent_just_before_leaving_are_applied(proxy, ending):
    keys = [b"key%d" % i for i in range(2000)]
    with proxy.client() as client:
        client.send(b"".join(b"set %s 0 0 1 noreply\r\nv\r\n" % key for key in keys) + ending)
    reader = proxy.client()
    wait_until(lambda: len(reader.get_many(keys)) == len(keys), "every write")


def test_half_a_value_reaches_no_backend(lab):
    relay = lab.relay(lab.memcached(), record=True)
    proxy = lab.chashd(lab.config([relay]))
    client = proxy.client()
    client.send("set unfinished 0 0 10\r\nhalf")
    client.half_close()
    assert client.read_to_end() == b""
    assert proxy.client().set("key", "value") == b"STORED"
    assert b"unfinished" not in relay.requests


def test_stats_with_a_trailing_space(proxy):
    client = proxy.client()
    client.send("stats \r\n")
    assert b"STAT pid %d\r\n" % proxy.pid in client.read_until(b"END\r\n")


# Limits


def test_a_get_line_of_four_megabytes(proxy):
    keys = [b"%099d" % i for i in range(4 * MB // 100 + 1)]
    values = {key: key[-5:] for key in keys[::100]}
    client = proxy.client()
    client.set_many(values)
    assert list(client.get_many(keys).items()) == list(values.items())


def test_a_gat_too_long_for_memcached_is_split(proxy):
    keys = [b"%0200d" % i for i in range(1000)]
    client = proxy.client()
    client.set_many(dict.fromkeys(keys, "v"))
    assert [item.key for item in client.retrieve("gats 1000", keys)] == keys
    assert all(900 < int(client.meta(b"mg %s t" % key).flags["t"]) <= 1000 for key in keys[::50])


@pytest.mark.parametrize("start, limit", [(b"get k", 8 * MB), (b"version", 16 * 1024)])
def test_a_line_may_reach_its_limit_but_not_pass_it(proxy, start, limit):
    client = proxy.client()
    assert client.command(start.ljust(limit - 2)).startswith((b"END", b"VERSION"))
    client.send(start.ljust(limit - 1) + b"\r\n")
    assert client.read_to_end() in (TOO_LONG + b"\r\n", b"")  # a reset can overtake the reply


@pytest.mark.parametrize("start", [b"get ", b"set ", b""])
def test_an_endless_line_is_refused_without_being_buffered(proxy, start):
    client = proxy.client()
    before = proxy.peak_bytes()
    with pytest.raises(ConnectionError):
        client.send(start)
        for _ in range(200):
            client.send(b"k " * (MB // 2))
    assert SANITIZE or proxy.peak_bytes() - before < 32 * MB
    assert proxy.client().get("key") is None


def test_a_line_that_a_backend_might_hang_up_on_is_refused(proxy):
    client = proxy.client()
    assert client.command(b"set key 0 0 1".ljust(2046), "a") == b"STORED"
    assert client.command(b"set key 0 0 1".ljust(2047), "b") == TOO_LONG
    assert client.get("key") == b"a"


def test_a_value_above_max_value_is_refused_at_once_and_not_buffered(lab, fleet):
    proxy = lab.chashd(lab.config(fleet, max_value="1KB"))
    client = proxy.client()
    assert client.set("key", b"v" * 1024) == b"STORED"
    assert client.store("append", "key", b"v" * 1025) == b"SERVER_ERROR object too large for cache"
    assert client.get("key") == b"v" * 1024
    before = proxy.peak_bytes()
    assert client.command(f"set key 0 0 {100 * MB}") == b"SERVER_ERROR object too large for cache"
    for _ in range(100):
        client.send(bytes(MB))
    client.send("\r\n")
    assert client.get("key") is None
    assert SANITIZE or proxy.peak_bytes() - before < 8 * MB


def test_a_value_as_large_as_max_value(lab):
    proxy = lab.chashd(lab.config([lab.memcached("-I", "40m", "-m", "128")]))
    client = proxy.client()
    value = bytes(range(256)) * (32 * MB // 256)
    assert client.set("key", value) == b"STORED"
    assert (client.get("key") == value) is True  # spares pytest a diff of 32 MB
    assert client.set("key", value + b"!") == b"SERVER_ERROR object too large for cache"


def test_a_pipeline_written_whole_before_any_read_is_answered_in_order(proxy):
    client = proxy.client()
    client.set_many({f"n{i}": 0 for i in range(10)})
    client.send(b"".join(b"incr n%d 1\r\nmg absent O%d\r\n" % (i % 10, i) for i in range(30000)) + b"mn\r\n")
    expected = b"".join(b"%d\r\nEN O%d\r\n" % (i // 10 + 1, i) for i in range(30000)) + b"MN\r\n"
    assert client.read_until(b"MN\r\n").split(b"\r\n") == expected.split(b"\r\n")


# Differences from memcached, each of which docs/protocol.md lists


def test_an_overlong_key_in_a_get_costs_no_earlier_reply(proxy):
    client = proxy.client()
    client.send(b"set a 0 0 1\r\nv\r\nget a\r\ngat 900 a %s\r\nmg a t\r\n" % (b"k" * 251))
    assert client.read_until(b"t-1\r\n") == (b"STORED\r\nVALUE a 0 1\r\nv\r\nEND\r\n"
                                             b"CLIENT_ERROR bad command line format\r\nHD t-1\r\n")


def test_a_command_with_an_overlong_opaque_has_no_effect(proxy):
    client = proxy.client()
    client.set("key", "1")
    for line in ("ma key", "mg key T900"):
        assert client.command(f"{line} O{'o' * 32}") == b"CLIENT_ERROR opaque token too long"
    assert client.meta("mg key v t")[1:3] == ({"t": "-1"}, b"1")


def test_a_quiet_ma_that_creates_its_counter_is_hidden(proxy):
    client = proxy.client()
    assert client.command("ma key q N0 J5\r\nmn") == b"MN"
    assert client.get("key") == b"5"


def test_commands_that_administer_one_server_reach_none(lab):
    relay = lab.relay(lab.memcached(), record=True)
    client = lab.chashd(lab.config([relay])).client()
    for line in ["shutdown", "slabs automove 0", "lru_crawler crawl all", "lru mode flat", "watch",
                 "cache_memlimit 8", "extstore item_size 1", "refresh_certs", "stats cachedump 1 0",
                 "stats detail on"]:
        assert client.command(line) == b"ERROR", line
        assert line.encode() not in relay.requests
    assert client.command("verbosity 2") == b"OK"
    assert client.get("key") is None
    assert b"verbosity" not in relay.requests


def test_flush_all_can_be_forbidden(lab, fleet):
    client = lab.chashd(lab.config(fleet, allow_flush=False)).client()
    client.set("key", "v")
    assert client.command("flush_all") == lab.memcached("-F").client().command("flush_all")
    client.send("flush_all noreply\r\n")
    assert client.get("key") == b"v"


# Shared backend connections


def test_gets_from_several_clients_leave_as_few_lines(lab):
    relay = lab.relay(lab.memcached(), record=True)
    proxy = lab.chashd(lab.config([relay], top={"workers": 1}))
    clients = [proxy.client() for _ in range(8)]
    for number, client in enumerate(clients):
        client.set_many({f"merged:{number}:{i}": f"{number}:{i}" for i in range(0, 10, 2)})

    proxy.pause()  # so that it finds all the requests waiting at once
    for number, client in enumerate(clients):
        client.send("".join(f"get merged:{number}:{i}\r\n" for i in range(10)))
    proxy.resume()

    for number, client in enumerate(clients):
        for i in range(10):
            assert [item.value.decode() for item in client.read_items()] == [f"{number}:{i}"] * (i % 2 == 0)
    lines = [line.split()[1:] for line in relay.requests.splitlines() if line.startswith(b"get merged:")]
    assert sum(map(len, lines)) == 80
    assert len(lines) <= 2


def test_merging_keeps_gets_on_their_own_side_of_a_write(lab):
    client = lab.chashd(lab.config([lab.memcached()])).client()
    client.send("get k\r\nget k\r\nset k 0 0 1 noreply\r\na\r\nget k\r\ngets k\r\nget k k\r\n"
                "delete k noreply\r\nget k\r\n")
    replies = [[(item.value, item.cas is not None) for item in client.read_items()] for _ in range(6)]
    assert replies == [[], [], [(b"a", False)], [(b"a", True)], [(b"a", False)] * 2, []]


def test_a_key_that_memcached_echoes_raw_disturbs_no_other_client(lab):
    relay = lab.relay(lab.memcached())
    proxy = lab.chashd(lab.config([relay], top={"workers": 1}, probe_interval="1h"))
    odd, plain = proxy.client(), proxy.client()
    plain.set("key", "mine")
    connections = relay.accepted
    key = b"x\r\nVALUE key 0 5\r\nother\r\nEND"

    def echo():
        for _ in range(200):
            odd.send(b"mg %s b N0 k\r\nmn\r\n" % b64encode(key))
            assert odd.read_until(b"MN\r\n").startswith(b"HD k" + key)

    assert in_parallel(echo, lambda: {plain.get("key") for _ in range(200)})[1] == {b"mine"}
    assert relay.accepted <= connections + 1  # the first probe may still have been on its way
