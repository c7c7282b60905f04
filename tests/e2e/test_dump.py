"""`lru_crawler metadump` over a whole pool, and the listings of single backends behind it."""

import base64
import itertools
import random
import signal
import subprocess
import threading
import time
from contextlib import suppress
from functools import partial

import pytest

from harness import SANITIZE, WAIT_SECONDS, wait_until
from harness.allocations import Allocations
from harness.certificates import Authority
from harness.faults import FAILING_CHASHD, QUICK_PROBES, Rig, is_healed
from harness.listing_relay import ListingRelay, listing_line
from harness.resize import KEYS, Resizable, numbered

MB = 1 << 20
TOOL = "/usr/share/memcached/scripts/memcached-tool"
DUMP = b"lru_crawler metadump all\r\n"
END = b"END\r\n"
VALUES = numbered(KEYS)
SORTED_KEYS = sorted(key.encode() for key in KEYS)

# A key's bytes are escaped threefold, so these make 40 MB of lines: far more than the sockets hold.
LONG_KEYS = [b"%05d" % i + b"\xff" * 245 for i in range(50_000)]


def start(lab, backends, top=None, **settings):
    return lab.chashd(lab.config(backends, top, allow_dump=True, **settings))


def unescaped(key):
    """As urllib's unquote_to_bytes, which takes seconds over LONG_KEYS."""
    return key.replace(b"\\", b"\\\\").replace(b"%", b"\\x").decode("unicode_escape").encode("latin-1")


def keys_in(lines):
    assert all(line.startswith(b"key=") and line.count(b"key=") == 1 for line in lines)
    return sorted(unescaped(line.split()[0][4:]) for line in lines)


def read_dump(client):
    """Returns the keys, sorted, and the line after them. Only that line ends in CRLF."""
    *lines, last = client.read_line().split(b"\n")
    return keys_in(lines), last


def dump(client, what="all"):
    client.send(f"lru_crawler metadump {what}\r\n")
    keys, last = read_dump(client)
    assert last == b"END"
    return keys


def failure_of(client):
    """Reads a dump that must fail, and returns its error."""
    _, last = read_dump(client)
    assert last.startswith(b"SERVER_ERROR ") and client.read_to_end() == b""
    return last.decode()


def ask(proxy):
    client = proxy.client()
    client.send(DUMP)
    return client


def tool(proxy, *arguments):
    return subprocess.run([TOOL, proxy.address, *arguments], capture_output=True, check=True,
                          timeout=WAIT_SECONDS).stdout


def version_of(server):
    return tuple(map(int, server.stats()["version"].split(".")))


def is_crawling(server):
    return server.stats()["lru_crawler_running"] == 1


def fill_with_long_keys(client):
    client.set_many(dict.fromkeys(LONG_KEYS, b"v"))


def begin_slow_dump(proxy, **options):
    """Returns a client that has had the first of its lines, and reads no more."""
    client = proxy.client(**options)
    client.send(DUMP)
    client.received[:0] = client.read_until(b"\n")
    return client


@pytest.fixture
def lab(lab):
    """Before 1.6.19, a listing can miss or repeat the items that the LRU maintainer moves meanwhile."""
    lab.memcached = partial(lab.memcached, "-o", "no_lru_maintainer")
    return lab


@pytest.fixture
def big_server(lab):
    server = lab.memcached()
    fill_with_long_keys(server.client())
    return server


@pytest.fixture
def relay(lab):
    with ListingRelay(lab.address(), lab.memcached()) as relay:
        yield relay


# The command

@pytest.mark.parametrize("kind", ["ipv4", "name", "unix"])
def test_each_key_comes_once_as_its_server_lists_it(lab, kind):
    fleet = [lab.memcached(address=lab.address(kind)) for _ in range(3)]
    client = start(lab, fleet).client()
    assert dump(client) == []
    client.set_many(VALUES)
    assert dump(client) == dump(client, "hash") == SORTED_KEYS

    def lines_from(client):
        client.send(DUMP)
        return client.read_until(END).removeprefix(b"OK\r\n").splitlines()[:-1]

    assert set(lines_from(client)) >= {line for server in fleet for line in lines_from(server.client())}


def test_keys_may_hold_any_byte(lab, fleet):
    client = start(lab, fleet).client()
    keys = [b"key=%c END\r\n" % byte for byte in range(256)]
    for key in keys:
        assert client.meta(b"ms %s 1 b" % base64.b64encode(key), b"v").code == "HD"
    assert dump(client) == keys


def test_slab_classes(lab, fleet):
    client = start(lab, fleet).client()
    client.set_many({"small": b"v", "medium": bytes(1000), "large": bytes(50_000)})
    small, large = (client.command(f"me {key}").split(b"cls=")[1].split()[0].decode()
                    for key in ("small", "large"))
    assert dump(client, small) == [b"small"]
    assert dump(client, f"{small},{large}") == [b"large", b"small"]
    assert client.command("lru_crawler metadump 64") == b"BADCLASS invalid class id"
    assert client.command("lru_crawler metadump") == client.command("lru_crawler mgdump all") == b"ERROR"


def test_it_keeps_its_place_in_a_pipeline(lab, fleet):
    client = start(lab, fleet).client()
    client.send(b"set a 0 0 1\r\nv\r\nset b 0 0 1 noreply\r\nv\r\n" + DUMP + b"delete a\r\n" + DUMP
                + b"mn\r\n")
    client.half_close()
    assert client.read_line() == b"STORED"
    assert read_dump(client) == ([b"a", b"b"], b"END")
    assert client.read_line() == b"DELETED"
    assert read_dump(client) == ([b"b"], b"END")
    assert client.read_to_end() == b"MN\r\n"


def test_memcached_tool(lab, fleet):
    proxy = start(lab, fleet)
    client = proxy.client()
    client.set_many(VALUES)
    assert keys_in(tool(proxy, "keys").splitlines()) == SORTED_KEYS
    assert len(keys_in(tool(proxy, "keys", "7").splitlines())) == 7
    assert tool(proxy, "dump", "7").count(b"add ") == 7

    commands = tool(proxy, "dump")
    other = lab.memcached().client()
    other.send(commands)
    assert other.read(len(KEYS) * len(b"STORED\r\n")) == len(KEYS) * b"STORED\r\n"
    assert other.get_many(KEYS) == VALUES


def test_without_the_setting_it_fails_at_once(lab, relay):
    proxy = lab.chashd(lab.config([relay]))
    client = proxy.client()
    client.send(b"set a 0 0 1\r\nv\r\n" + DUMP + b"delete a\r\n")
    assert client.read_to_end() == b"STORED\r\nERROR metadump not allowed\r\n"
    assert tool(proxy, "keys") == tool(proxy, "dump") == b""
    assert len(proxy.log_lines("pool main: .*allow_dump")) == 1
    assert relay.listings == [] and proxy.client().get("a") == b"v"


def test_a_listing_is_not_the_backends_traffic(lab):
    server = lab.memcached()
    proxy = start(lab, [server], probe_interval="1h")
    proxy.client().set_many(VALUES)
    before = proxy.stats("backends")
    assert dump(proxy.client()) == SORTED_KEYS
    assert proxy.stats("backends") == before


def test_another_chashd_can_be_a_backend(lab, fleet):
    """Its `stats` has no curr_items, and these are more keys than are allowed for without that."""
    client = start(lab, [start(lab, fleet)]).client()
    client.set_many(dict.fromkeys(range(101_000), b"v"))
    assert len(dump(client)) == 101_000


# Which keys

def test_leftovers_and_records_are_left_out(lab, fleet):
    proxy = start(lab, fleet)
    for server in fleet:
        server.client().set_many({**VALUES, "chashd:1:id": b"v", "chashd:22:other": b"v"})
    assert dump(proxy.client()) == SORTED_KEYS


def test_routes_lead_to_other_pools_which_must_allow_it_too(lab, fleet):
    config = lab.config(fleet[:1], allow_dump=True, routes={"a:": "a"})
    config["pools"]["a"] = {"backends": fleet[1:2], "allow_dump": True, "routes": {"a:b:": "b"}}
    config["pools"]["b"] = {"backends": fleet[2:], "allow_dump": True}
    proxy = lab.chashd(config)
    for i, server in enumerate(fleet):
        server.client().set_many(dict.fromkeys([f"{i}", f"a:{i}", f"a:b:{i}"], b"v"))
    assert dump(proxy.client()) == [b"0", b"a:1", b"a:b:2"]

    config["pools"]["b"]["allow_dump"] = False
    assert proxy.reload(config)
    assert ask(proxy).read_to_end() == b"ERROR metadump not allowed\r\n"
    assert proxy.log_lines("pool b: .*allow_dump")


def test_a_journaled_key_is_left_out(lab):
    """A write that is cut off journals its key. The relay holds up its repair."""
    rig = Rig(lab, 1, allow_dump=True, record=True, failure_limit=100)
    rig.client.set_many({"old": b"v", "other": b"v"})
    rig.relay.stall_at(b"incr")
    rig.client.send("incr old 1\r\n")
    wait_until(lambda: b"incr" in rig.relay.requests)
    rig.relay.cut()
    rig.relay.stall_at(b"delete old")
    assert rig.client.read_line().startswith(b"SERVER_ERROR")
    assert dump(rig.client) == [b"other"]
    assert rig.servers_with("old") == [0]
    rig.relay.restore()


@pytest.mark.parametrize("copies", [2, 3])
def test_with_copies_a_key_comes_once_whichever_copy_has_it(lab, copies):
    fleet = lab.fleet(4)
    client = start(lab, fleet, copies=copies).client()
    client.set_many(VALUES)
    assert dump(client) == SORTED_KEYS
    for server in fleet:
        assert server.client().command("flush_all") == b"OK"
        assert dump(client) == SORTED_KEYS
        assert client.get_many(KEYS) == VALUES  # fills the first copies
        client.set_many(VALUES)
    fleet[0].kill()
    assert dump(client) == SORTED_KEYS


@pytest.mark.parametrize("copies", [1, 2])
def test_a_warmup_includes_the_keys_that_it_has_yet_to_move(lab, copies):
    fleet = lab.fleet(4)
    pool = Resizable(lab, fleet, 3, allow_dump=True, copies=copies, sweep=False)
    pool.client.set_many(VALUES)
    pool.resize(fleet[1:])
    assert dump(pool.client) == SORTED_KEYS
    assert pool.moved() == 0
    pool.client.get_many(KEYS[::2])
    assert dump(pool.client) == SORTED_KEYS


def test_after_a_resize_without_a_warmup_only_keys_that_can_be_got_come(lab, fleet):
    pool = Resizable(lab, fleet, 2, allow_dump=True, warmup="off", sweep=False)
    pool.client.set_many(VALUES)
    pool.resize(fleet)
    hits = sorted(key.encode() for key in pool.client.get_many(KEYS))
    assert dump(pool.client) == hits != SORTED_KEYS


def test_with_random_placement_every_backends_keys_come(lab, fleet):
    client = start(lab, fleet, placement="random").client()
    client.set_many(VALUES)
    assert dump(client) == SORTED_KEYS


# Backends that fail

def test_a_backend_that_is_down_follows_on_read_error(lab):
    rig = Rig(lab, allow_dump=True)
    rig.client.set_many(VALUES)
    rig.cut(1)
    hits = sorted(key.encode() for key in rig.client.get_many(KEYS))
    assert dump(rig.client) == hits != SORTED_KEYS
    assert rig.proxy.log_lines(
        rf"client 127\.0\.0\.1:\d+: its dump lacks keys of backend {rig.relays[1].address}: it is down")

    rig.config["pools"]["main"]["on_read_error"] = "error"
    assert rig.proxy.reload(rig.config)
    assert failure_of(ask(rig.proxy)).endswith(f"cannot list backend {rig.relays[1].address}: it is down")


@pytest.mark.parametrize("options, reason", [(["-X"], "metadump not allowed"),
                                             (["-o", "no_lru_crawler"], "lru crawler disabled")])
def test_a_server_that_refuses_fails_the_dump(lab, options, reason):
    assert reason in failure_of(ask(start(lab, [lab.memcached(*options)])))


def test_a_twemproxy_fails_the_dump(lab, fleet):
    proxy = start(lab, [lab.twemproxy(fleet)])
    assert proxy.client().set("key", b"v") == b"STORED"
    assert "twemproxy" in failure_of(ask(proxy))


def endless(piece):
    return lambda: itertools.repeat(piece * 1000)


@pytest.mark.parametrize("answer, hang_up, reason", [
    (listing_line("a") + b"\x1b[2J\xff\n" + END, False, r'malformed line "\x1b[2J\xff"'),
    (b"key=" + b"a" * 5000, False, "over 4096 bytes"),
    (listing_line("a") + b"key=b", True, "closed the connection"),
    (b"SERVER_ERROR out of memory\r\n", False, "out of memory"),
    (endless(listing_line("a")), False, "endless"),
    (endless(b"OK\r\n"), False, "endless"),
    (endless(b"\n"), False, "endless"),
], ids=["malformed", "long", "cut", "error", "keys", "ok", "blank"])
def test_a_bad_listing_fails_and_leaves_the_backend_up(lab, relay, answer, hang_up, reason):
    proxy = start(lab, [relay], on_read_error="error", failure_limit=1)
    relay.answer_next(answer, hang_up=hang_up)
    assert reason in failure_of(ask(proxy))
    assert proxy.client().set("key", b"v") == b"STORED"
    assert dump(proxy.client()) == [b"key"]
    assert not proxy.log_lines("is down")


def test_a_silent_listing_times_out(lab, relay):
    proxy = start(lab, [relay], on_read_error="error", timeout="100ms", failure_limit=100)
    test_is_over = threading.Event()

    def stall():
        yield listing_line("a")
        test_is_over.wait(WAIT_SECONDS)
        yield END

    relay.answer_next(stall)
    assert "timed out" in failure_of(ask(proxy))
    test_is_over.set()


def test_a_backend_that_goes_down_while_it_is_awaited(lab):
    server = lab.memcached()
    with ListingRelay(lab.address(), server) as scripted:
        scripted.answer_next(listing_line("a"))
        relay = lab.relay(scripted)
        client = begin_slow_dump(start(lab, [relay], on_read_error="error", timeout="1s", **QUICK_PROBES))
        relay.stall()
        assert failure_of(client).endswith("it is down")


def test_a_backend_that_dies_in_the_middle(lab, big_server):
    client = begin_slow_dump(start(lab, [big_server], on_read_error="error"))
    big_server.kill()
    assert "cannot list backend" in failure_of(client)


def test_torn_lines_are_mended(lab, relay):
    relay.answer_next(b"OK\r\n" + listing_line("a") + b"key=b exp=-1 l" + listing_line("a") + END)
    assert ask(start(lab, [relay])).read_until(END) == 2 * listing_line("a") + END


@pytest.mark.parametrize("before", [b"", b"key=b ex"])
def test_an_end_over_unsent_keys_is_a_failure_even_where_errors_are_misses(lab, relay, before):
    relay.answer_next(listing_line("a") + before + END + listing_line("bc")[5:])
    assert "END came among its keys" in failure_of(ask(start(lab, [relay])))


def test_notstarted_is_an_empty_listing(lab, relay):
    relay.answer_next(b"NOTSTARTED no items to crawl\r\n")
    assert dump(start(lab, [relay], on_read_error="error").client()) == []


@pytest.mark.parametrize("answer", [b"BUSY currently processing crawler request\r\n",
                                    b"OK\r\nERROR locked try again later\r\n"])
def test_a_busy_server_is_asked_again(lab, relay, answer):
    client = start(lab, [relay]).client()
    client.set("key", b"v")
    relay.answer_next(answer, times=3)
    assert dump(client) == [b"key"]
    assert len(relay.listings) >= 4


def test_a_crawl_that_waits_for_its_reader_is_not_disturbed(lab, big_server):
    """A second metadump would block the server's only worker, until the first one's reader went on."""
    with ListingRelay(lab.address(), big_server) as relay:
        proxy = start(lab, [big_server])
        slow = begin_slow_dump(proxy)
        same_process, other_process = ask(proxy), ask(start(lab, [relay]))
        assert "a sweep or a dump is listing" in failure_of(same_process)
        assert "crawler is busy" in failure_of(other_process)
        assert relay.listings == []
        assert proxy.client().get(LONG_KEYS[0]) == b"v"
        slow.close()


def test_a_second_slow_reader_is_not_taken_for_the_servers_own_crawl(lab, big_server):
    with ListingRelay(lab.address(), big_server) as relay:
        first, second = start(lab, [big_server]), start(lab, [relay])
        slow = begin_slow_dump(first)
        waiting = ask(second)
        wait_until(lambda: relay.looks >= 2, "two looks")
        second.pause()
        slow.close()
        wait_until(lambda: not big_server.stats()["lru_crawler_running"], "the first crawl to end")
        slow = begin_slow_dump(first)
        second.resume()
        assert "crawler is busy" in failure_of(waiting) and relay.listings == []
        slow.close()


def test_the_servers_own_crawl_is_disturbed(lab):
    """It stays away once a metadump has found it busy, and might otherwise never leave a gap."""
    server = lab.memcached("-o", "lru_crawler_sleep=200000")
    server.client().set_many({f"key{i}": "v" for i in range(8000)})
    with ListingRelay(lab.address(), server) as relay:
        proxy = start(lab, [relay])
        wait_until(lambda: server.client().command("lru_crawler crawl all") == b"OK", "a crawl to start")
        client = ask(proxy)
        wait_until(lambda: relay.listings, "a metadump")
        assert server.stats()["lru_crawler_running"] == 1
        client.close()


# Slow clients, and what happens meanwhile

@pytest.mark.parametrize("is_tls", [False, True], ids=["plain", "tls"])
def test_a_slow_reader_costs_no_memory_and_stalls_nobody(lab, is_tls):
    options, settings, context = [], {}, None
    if is_tls:
        authority = Authority(lab)
        identity, context = authority.issue(), authority.client_context()
        options = ["-Z", "-o", f"ssl_chain_cert={identity.cert},ssl_key={identity.key}"]
        settings = {"tls": identity._asdict(), "backend_tls": {"ca": authority.cert}}
    server = lab.memcached("-o", "lru_maintainer", *options)
    proxy = lab.chashd(lab.config([server], {"workers": 1}, allow_dump=True, **settings), tls=context)
    other, direct = proxy.client(), server.client(tls=context)
    fill_with_long_keys(direct)
    assert other.get(LONG_KEYS[0]) == b"v"
    before = proxy.resident_bytes()

    client = begin_slow_dump(proxy)
    # The pause is the subject: some versions give up on a write after a second.
    resume_at = time.monotonic() + 2.5
    while time.monotonic() < resume_at:
        assert len(other.get_many(random.sample(LONG_KEYS[::100], 20))) == 20
    assert direct.stats()["lru_crawler_running"] == 1
    keys, last = read_dump(client)

    assert last == b"END" and set(keys) <= set(LONG_KEYS)
    if version_of(direct) >= (1, 6, 19):
        assert len(set(keys)) == len(LONG_KEYS)
    else:
        assert len(set(keys)) > len(LONG_KEYS) // 2
    assert SANITIZE or proxy.peak_bytes() - before < 3 * MB
    assert server.running and other.get(LONG_KEYS[-1]) == b"v"


@pytest.mark.parametrize("how", ["close", "reset", "timeout"])
def test_a_client_that_goes_frees_the_crawler(lab, big_server, how):
    proxy = start(lab, [big_server], request_timeout="300ms" if how == "timeout" else "off")
    client = begin_slow_dump(proxy)
    if how == "timeout":
        proxy.wait_for_log("left its replies unread")
    else:
        getattr(client, how)()
    wait_until(lambda: not is_crawling(big_server), "the crawl to end")
    assert dump(proxy.client()) == LONG_KEYS


@pytest.mark.parametrize("how", ["close", "stop"])
def test_an_old_server_is_read_to_its_end(lab, how):
    server = lab.memcached(program="memcached")
    if version_of(server) >= (1, 6, 26):
        pytest.skip("this system's memcached takes no harm from a close")
    is_all_sent = threading.Event()

    def long_listing():
        yield from itertools.repeat(listing_line(LONG_KEYS[0]) * 1000, 50)
        is_all_sent.set()
        yield END

    with ListingRelay(lab.address(), server) as relay:
        relay.answer_next(long_listing)
        proxy = start(lab, [relay])
        client = begin_slow_dump(proxy)
        if how == "stop":
            proxy.signal(signal.SIGTERM)
            assert "stopping" in failure_of(client)
            assert proxy.wait() == 0
        client.close()
        assert is_all_sent.wait(WAIT_SECONDS)


def test_a_stop_ends_a_dump(lab, big_server):
    proxy = start(lab, [big_server])
    client = begin_slow_dump(proxy)
    proxy.signal(signal.SIGTERM)
    assert failure_of(client) == "SERVER_ERROR proxy is stopping"
    assert proxy.wait() == 0
    assert big_server.client().get(LONG_KEYS[0]) == b"v"


def test_a_dump_outlasts_a_reload_and_holds_up_no_barrier(lab, big_server):
    config = lab.config([big_server], allow_dump=True)
    proxy = lab.chashd(config)
    client = begin_slow_dump(proxy)
    config["pools"] = {"first": {"backends": [lab.memcached()], "listen": lab.address()}, **config["pools"]}
    assert proxy.reload(config)
    # A flush_all waits for every request from before a reload. This one takes effect much later.
    assert lab.client(config["pools"]["main"]["listen"]).command("flush_all 3600") == b"OK"
    keys, last = read_dump(client)
    assert (sorted(set(keys)), last) == (LONG_KEYS, b"END")


@pytest.mark.parametrize("change", ["backends", "routes", "allow_dump", "pool"])
def test_a_reload_that_changes_what_the_client_can_get_ends_a_dump(lab, big_server, change):
    config = lab.config([big_server], allow_dump=True)
    spare = lab.memcached()
    other = {"backends": [spare], "listen": lab.address(), "allow_dump": True}
    proxy = lab.chashd(config)
    client = begin_slow_dump(proxy)
    if change in ("pool", "routes"):
        config["pools"]["other"] = other
    if change == "pool":
        del config["pools"]["main"]
    else:
        changes = {"backends": [big_server, spare], "routes": {"0": "other"}, "allow_dump": False}
        config["pools"]["main"][change] = changes[change]
    assert proxy.reload(config)
    assert "a reload has" in failure_of(client)


def test_stalled_dumps_are_closed_at_max_memory(lab):
    fleet = lab.fleet(4)
    config = {"workers": 1, "max_memory": "1MB", "pools": {
        f"pool{i}": {"listen": lab.address(), "backends": [server], "allow_dump": True}
        for i, server in enumerate(fleet)}}
    proxy = lab.chashd(config)
    for server, address in zip(fleet, proxy.listeners):
        server.client().set_many(dict.fromkeys(LONG_KEYS[:25_000], b"v"))
        lab.client(address).send(DUMP)
    proxy.wait_for_log("reached max_memory")
    wait_until(lambda: not all(map(is_crawling, fleet)), "a crawl to end")


@pytest.mark.watchdog(180)
def test_each_allocation_of_a_dump_may_fail(lab):
    fleet = lab.fleet(2)
    for server in fleet:
        server.client().set_many({"a": b"v", "b": b"v"})
    config = lab.config(fleet, {"workers": 1}, allow_dump=True, copies=2, on_read_error="error",
                        **QUICK_PROBES)
    for number in itertools.count(1):
        allocations = Allocations(lab)
        proxy = lab.chashd(config, program=FAILING_CHASHD, env=allocations.env)
        with allocations.failing_only(number), suppress(ConnectionError), proxy.client() as client:
            client.send(DUMP)
            keys, last = read_dump(client)
            assert set(keys) == {b"a", b"b"} if last == b"END" else last.startswith(b"SERVER_ERROR"), number
        wait_until(lambda: is_healed(proxy), "every backend to be up")
        assert dump(proxy.client()) == [b"a", b"b"], number
        proxy.stop()
        if not allocations.failures:
            break
    assert number > 10
