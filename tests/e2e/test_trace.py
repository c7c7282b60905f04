"""`chashd trace`, the slow log, and following a request through the debug log."""

import base64
import itertools
import re
import signal
import socket
import subprocess
import time
from pathlib import Path
from typing import NamedTuple

import pytest

from harness import CHASHD, WAIT_SECONDS, wait_until
from harness.binary import Op, binary_client
from harness.certificates import Authority
from harness.faults import QUICK_PROBES
from harness.process import Process
from harness.resize import Resizable, begin

DOCS = Path(__file__).parents[2] / "docs"
MANUAL = (DOCS / "tracing.md").read_text()
WORDS = r"(\S+) (\S+) (\S+) (\S+) (\S+) (\S+) (\d+\.\d\d)ms"
LONG_KEYS = [b"%03d" % i + b"\xff" * 247 for i in range(500)]
CONTROL_KEY = b"a\x1b]2;owned\x07\r\n b\\\xff"
CONTROL_KEY_AS_TEXT = r"a\x1b]2;owned\x07\x0d\x0a\x20b\\\xff"


class Line(NamedTuple):
    client: str
    command: str
    key: str
    backends: str
    outcome: str
    size: str
    milliseconds: str


class Trace(Process):
    """A `chashd trace` that has begun. Its log has both its outputs."""

    def __init__(self, lab, proxy, *args):
        super().__init__(lab.path("trace.log"))
        self.spawn([CHASHD, "trace", proxy.address, *args])
        self.wait_for_log("^chashd: tracing pool ")

    def lines(self, count=0):
        """Waits for at least that many."""
        def whole():
            found = re.findall(rf"^\d\d:\d\d:\d\d\.\d\d\dZ {WORDS}\n", self.log(), re.M)
            return [[Line(*words) for words in found]] if len(found) >= count else None
        return wait_until(whole, f"{count} lines")[0]


@pytest.fixture
def trace(lab):
    started = []

    def start_trace(proxy, *args):
        started.append(Trace(lab, proxy, *args))
        return started[-1]
    yield start_trace
    for process in started:
        process.kill()


def named(servers):
    return [{"address": server, "name": f"cache{i}"} for i, server in enumerate(servers, 1)]


def start(lab, servers, top=None, **settings):
    return lab.chashd(lab.config(named(servers), top, **{"allow_dump": True, **QUICK_PROBES, **settings}))


def meta_get(client, key):
    return client.meta(b"mg " + base64.b64encode(key) + b" b v")


def test_each_request_has_a_line_and_no_line_has_a_value(lab, trace):
    proxy = start(lab, lab.fleet(3), max_value="1KB")
    client, tracing = proxy.client(), trace(proxy)
    expected = [
        ("set k 0 0 6", "secret", "set k stored 6B"),
        ("add k 0 0 6", "secret", "add k not_stored 6B"),
        ("cas k 0 0 6 999", "secret", "cas k exists 6B"),
        ("touch k 60", None, "touch k touched -"),
        ("incr k 1", None, "incr k error:refused -"),
        ("ms n 9", "987654320", "ms n stored 9B"),
        ("incr n 1", None, "incr n ok -"),
        ("ma n v", None, "ma n ok -"),
        ("mg k v", None, "mg k hit 6B"),
        ("mg none v", None, "mg none miss -"),
        ("md n", None, "md n deleted -"),
        ("delete n", None, "delete n not_found -"),
    ]
    for line, value, _ in expected:
        client.meta(line, value) if line[0] == "m" else client.command(line, value)
    assert client.get_many(["k"]) and client.get("none") is None
    assert client.set("large", "secret" * 200).startswith(b"SERVER_ERROR") and client.stats()
    assert client.command("flush_all") == b"OK"
    words = [words for _, _, words in expected]
    words += ["get k hit 6B", "get none miss -", "set large error:too_large 1200B", "flush_all - ok -"]

    lines = tracing.lines(len(words))
    assert [f"{line.command} {line.key} {line.outcome} {line.size}" for line in lines] == words
    assert {line.client for line in lines} == {client.name}
    owners = proxy.locate(["k", "n", "none"])
    assert [line.backends for line in lines] == [owners.get(line.key, "-") for line in lines]
    assert "secret" not in tracing.log() and "98765432" not in tracing.log()
    tracing.signal(signal.SIGINT)
    assert tracing.wait() == 0 and tracing.log().endswith(f"requests shown: {len(words)} of {len(words)}\n")


def test_clients_of_every_worker_and_protocol_are_seen(lab, trace):
    proxy = start(lab, lab.fleet(2), listen=[lab.address(), lab.address("unix")])
    tracing = trace(proxy)
    clients = [proxy.client(), proxy.client(), lab.client(proxy.listeners[1])]
    for client in clients:
        client.get_many(["a", "b"])
    binary = binary_client(proxy)
    binary.set("bin", "12345")
    binary.get_many(["bin", "none"])
    binary.call(Op.TOUCH, "bin", ttl=60)
    binary.call(Op.DELETE, "bin")
    lines = tracing.lines(11)
    assert len({line.client for line in lines}) == 4 and any(line.client[:4] == "pid:" for line in lines)
    of_binary = [(line.command, line.key, line.outcome, line.size) for line in lines if len(line.key) > 1]
    assert sorted(of_binary) == [
        ("delete", "bin", "deleted", "-"), ("get", "bin", "hit", "5B"), ("get", "none", "miss", "-"),
        ("set", "bin", "stored", "5B"), ("touch", "bin", "touched", "-")]


def test_filters(lab, trace):
    fleet = lab.fleet(2)
    proxy = start(lab, fleet)
    keys = {(prefix, name): proxy.keys_owned_by(name, 2, prefix)
            for prefix in ("post:", "user:") for name in ("cache1", "cache2")}
    wanted = {
        trace(proxy, "--prefix", "user:"): keys["user:", "cache1"] + keys["user:", "cache2"],
        trace(proxy, "--backend", "cache2"): keys["post:", "cache2"] + keys["user:", "cache2"],
        trace(proxy, "-b", fleet[1].address, "-p", "user:"): keys["user:", "cache2"],
    }
    client = proxy.client()
    for key in sum(keys.values(), []):
        client.get(key)
    assert client.command("flush_all") == b"OK"
    for tracing, some in wanted.items():
        assert [line.key for line in tracing.lines(len(some) + 1)] == [*some, "-"]


def test_a_line_names_where_the_request_really_went(lab, trace):
    fleet = lab.fleet(3)
    pool = Resizable(lab, named(fleet), 2, allow_dump=True, failover="next")
    candidates = pool.proxy.locate([f"key{i}" for i in range(100)])
    pool.client.set_many(dict.fromkeys(candidates, "v"))
    tracing = trace(pool.proxy)  # it outlasts the reload
    pool.resize(named(fleet))
    key = pool.proxy.keys_owned_by("cache3")[0]
    assert pool.client.get(key) == b"v"
    assert set(tracing.lines(1)[0].backends.split(",")) == {candidates[key], "cache3"}

    fleet[2].kill()
    pool.wait_for("cache3", "down")
    assert pool.client.set(key, "w") == b"STORED"
    assert tracing.lines(2)[1].backends == candidates[key]


def test_copies_and_failures(lab, trace):
    fleet = lab.fleet(2)
    proxy, plain = start(lab, fleet, copies=2), start(lab, fleet)
    tracing, client = trace(proxy), proxy.client()
    client.set("k", "v")
    client.get("k")
    written, read = tracing.lines(2)
    assert sorted(written.backends.split(",")) == ["cache1", "cache2"]
    assert read.backends == written.backends.split(",")[0]

    tracing, [key] = trace(plain), plain.keys_owned_by("cache1")
    fleet[0].kill()
    wait_until(lambda: plain.stats("backends")["cache1:state"] == "down")
    assert plain.client().get(key) is None
    assert tracing.lines(1)[0][2:5] == (key, "cache1", "error:down")


def test_keys_of_a_pool_that_forbids_dumps_are_left_out(lab, trace):
    config = lab.config(lab.fleet(1), allow_dump=True, routes={"session:": "sessions", "page:": "pages"})
    config["pools"]["sessions"] = {"backends": lab.fleet(1)}
    config["pools"]["pages"] = {"backends": named(lab.fleet(1)), "allow_dump": True}
    proxy = lab.chashd(config)
    tracing, client = trace(proxy, "--backend", "cache1"), proxy.client()
    everything = trace(proxy)
    for key in ("session:1", "page:1"):
        client.get(key)
    assert tracing.lines(1)[0][2:4] == everything.lines(1)[0][2:4] == ("page:1", "cache1")
    assert "session:1" not in everything.log() and "pool sessions are left out" in everything.log()


def test_a_reload_that_hides_keys_says_so_and_a_failover_pool_hides_none(lab, trace):
    config = lab.config([{"address": lab.memcached(), "name": "a,b"}], allow_dump=True, failover="spare")
    config["pools"].update({name: {"backends": lab.fleet(1)} for name in ("spare", "sessions")})
    config["pools"]["sessions"]["listen"] = lab.address()
    proxy = lab.chashd(config)
    tracing = trace(proxy)
    config["pools"]["main"]["routes"] = {"session:": "sessions"}
    assert proxy.reload(config)
    tracing.wait_for_log("pool sessions are left out")
    proxy.client().get("k")
    assert tracing.lines(1)[0].backends == r"a\x2cb" and "spare" not in tracing.log()


def test_refusals_say_why(lab):
    [server] = lab.fleet(1)
    proxy, closed = start(lab, [server]), start(lab, [server], allow_dump=False)
    for args, words in [
        ([closed], "a trace shows keys, so pool main needs `allow_dump: true`"),
        ([proxy, "-b", "cache9"], "no backend of this pool has the name or address cache9"),
        ([server], "it does not know the command"),
        ([lab.address()], "Connection refused"),
        ([proxy, "--rate", "0"], "--rate: expected a number from 1 to 10000"),
        ([proxy, "-p", "k" * 251], "--prefix: expected 1 to 250 bytes"),
        ([proxy, "-p", "a", "-p", "b"], "--prefix can be given only once"),
        ([proxy, proxy], "one address at most"),
        ([proxy, "--json"], "unknown option --json"),
    ]:
        result = lab.run("trace", *args)
        assert (result.returncode, result.stdout) == (1, "") and words in result.stderr, result.stderr
    client = proxy.client()
    assert client.command("trace rate=x") == b"CLIENT_ERROR bad command line format"
    assert client.set("k", "v") == b"STORED"


def test_a_tracer_that_leaves_makes_room_for_another(lab):
    proxy = start(lab, lab.fleet(1))
    tracers, late = [proxy.client() for _ in range(8)], proxy.client()
    assert {tracer.command("trace") for tracer in tracers} == {b"TRACING main"}
    assert late.command("trace") == b"SERVER_ERROR pool main has too many tracers"
    assert list(late.stats("conns").values()).count("tracing") == 8
    assert all(f"client {tracer.name} is tracing" in proxy.log() for tracer in tracers)
    tracers[0].close()
    wait_until(lambda: late.command("trace") == b"TRACING main")


@pytest.mark.parametrize("change", ["allow_dump", "passwords", "taken this address", "stopping"])
def test_a_reload_that_forbids_it_or_a_stop_ends_it(lab, trace, change):
    config = lab.config(lab.fleet(1), allow_dump=True)
    proxy = lab.chashd(config)
    tracing, pool = trace(proxy), config["pools"]["main"]
    if change == "allow_dump":
        pool["allow_dump"] = False
    elif change == "passwords":
        pool["auth_file"] = lab.password_file("user:password")
    else:
        config["pools"] = {"other": pool}
    proxy.write_config(config)
    proxy.stop() if change == "stopping" else proxy.hang_up()
    assert tracing.wait() == 1 and change in tracing.log().splitlines()[-1]


def test_with_tls_and_a_password(lab, trace):
    authority, logins = Authority(lab), lab.password_file("user:password")
    config = lab.config(lab.fleet(1), allow_dump=True, auth_file=logins, tls=authority.issue()._asdict())
    proxy = lab.chashd(config, tls=authority.client_context())
    assert "wants a password" in lab.run("trace", proxy, "--ca", authority.cert).stderr
    tracing, client = trace(proxy, "--ca", authority.cert, "--auth-file", logins), proxy.client()
    assert client.set("login", "user password") == b"STORED" and client.get("k") is None
    assert [line.key for line in tracing.lines(1)] == ["k"]


def test_a_tracer_is_not_idle(lab, trace):
    proxy = start(lab, lab.fleet(1), idle_timeout="300ms")
    tracing = trace(proxy)
    assert proxy.client().read_to_end() == b""
    proxy.client().get("k")
    assert tracing.lines(1)[0].key == "k"


def tracer_with_small_buffer(proxy):
    tracer = proxy.client()
    tracer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 64 << 10)
    assert tracer.command("trace rate=10000") == b"TRACING main"
    return tracer


def test_a_tracer_that_does_not_read_loses_lines_and_holds_up_nobody(lab):
    proxy = start(lab, lab.fleet(1))
    tracer, client = tracer_with_small_buffer(proxy), proxy.client()

    def loses_lines():
        """Each try is longer than the last, since the sockets take an unknown amount."""
        for _ in range(next(lengths)):
            assert client.get_many(LONG_KEYS) == {}
        stats = proxy.stats()
        assert stats["buffered_bytes"] < 4 << 20
        last = rb"COUNTS %d (\d+)" % stats["get_misses"]
        while not (counts := re.fullmatch(last, line := tracer.read_line())):
            assert re.match(rb"COUNTS |REQUEST \S+ \S+ get \d+(\\xff){247} cache1 miss", line)
        return int(counts[1]) > 0
    lengths = itertools.count(100, 200)
    wait_until(loses_lines)


def test_a_tracer_that_does_not_read_does_not_hold_up_a_stop(lab):
    proxy = start(lab, lab.fleet(1))
    tracer_with_small_buffer(proxy)
    client = proxy.client()

    def is_full():
        assert client.get_many(LONG_KEYS) == {}
        return "not_reading" in client.stats("conns").values()
    wait_until(is_full)
    proxy.stop()
    assert not proxy.log_lines("clients whose requests have not ended")


def test_it_ends_quietly_when_its_reader_does(lab):
    proxy = start(lab, lab.fleet(1))
    client = proxy.client()
    with subprocess.Popen([CHASHD, "trace", proxy.address], stdout=subprocess.PIPE,
                          stderr=subprocess.PIPE) as process:
        process.stdout.close()
        wait_until(lambda: client.get("k") is None and process.poll() is not None)
        assert process.wait(WAIT_SECONDS) == 0 and process.stderr.read() == b"chashd: tracing pool main\n"


def test_at_a_terminal_a_key_stays_text_and_an_interrupt_ends_it(lab):
    proxy = start(lab, lab.fleet(1))
    terminal = lab.terminal("trace", proxy, columns=120)
    terminal.wait_for_text("tracing pool main")
    title = terminal.title()
    meta_get(proxy.client(), CONTROL_KEY)
    [_, row] = terminal.wait_for_text("miss")
    assert row.split()[2:6] == ["mg", CONTROL_KEY_AS_TEXT, "cache1", "miss"] and terminal.title() == title
    terminal.send_keys("C-c")
    assert terminal.exit_status() == 0 and terminal.wait_for_text("requests shown: 1 of 1")


def test_the_manual_has_every_option(lab):
    manual = MANUAL + (DOCS / "status.md").read_text()
    options = set(re.findall(r"--[a-z-]+", lab.run("trace", "--help").stdout)) - {"--help"}
    assert len(options) > 8 and not [option for option in options if f"`{option}`" not in manual]


def hold_up(relay, client, requests):
    """Makes them take at least 60 ms. The time is what is under test here."""
    relay.stall()
    begin(client, requests)
    time.sleep(0.06)
    relay.restore()


def test_the_slow_log_has_the_line_of_a_slow_request_and_keeps_to_its_rate(lab):
    relay = lab.relay(lab.memcached())
    proxy = start(lab, [relay], slow_log="50ms", allow_dump=False)
    client = proxy.client()
    hold_up(relay, client, f"mg {base64.b64encode(CONTROL_KEY).decode()} b v")
    assert client.read_line() == b"EN"
    logged = proxy.wait_for_log("slow request")
    line = Line(*re.search(f"warn  pool main: slow request: {WORDS}$", logged).groups())
    assert line[:6] == (client.name, "mg", CONTROL_KEY_AS_TEXT, "cache1", "miss", "-")
    assert float(line.milliseconds) >= 50

    hold_up(relay, client, "get " + " ".join(f"key{i}" for i in range(12)))
    assert client.read_items() == []
    assert proxy.stats()["slow_requests"] == 13 and 10 <= len(proxy.log_lines("slow request")) < 13

    def tells_of_the_rest():
        hold_up(relay, client, "get last")
        return client.read_items() == [] and proxy.log_lines(r"get last .* \(and \d+ more like it\)")
    wait_until(tells_of_the_rest)


def test_the_slow_log_of_a_keys_pool_comes_before_the_listeners(lab):
    relay = lab.relay(lab.memcached())
    config = lab.config([relay], slow_log="1h", routes={"page:": "pages"})
    config["pools"]["pages"] = {"backends": [relay], "slow_log": "20ms"}
    proxy = lab.chashd(config)
    client = proxy.client()
    for own in ("1h", "off"):
        config["pools"]["main"]["slow_log"] = own
        assert proxy.reload(config)
        hold_up(relay, client, f"get user:{own} page:{own}")
        assert client.read_items() == []
    assert re.findall(r"slow request: \S+ get (\S+)", proxy.log()) == ["page:1h", "page:off"]


def test_the_debug_log_follows_a_request(lab):
    config = lab.config(named(lab.fleet(2)), copies=2)
    proxy = lab.chashd(config)
    client = proxy.client()
    client.set("unseen", "secret")
    assert proxy.reload({**config, "log_level": "debug"})
    client.set("k", "secret")
    meta_get(client, CONTROL_KEY)
    assert client.command("secret") == b"ERROR"

    first = proxy.locate(["k"])["k"]
    [second] = {"cache1", "cache2"} - {first}
    address = client.name
    steps = re.findall(r"debug request 1: (.*)", proxy.log())
    assert steps[:3] == [f"begins in pool main: {address} set k", f"set for backend {first}",
                         f"set for backend {second}"]
    assert re.fullmatch(rf"ends: {address} set k {first},{second} stored 6B [\d.]+ms", steps[3])
    assert f"request 2: begins in pool main: {address} mg {CONTROL_KEY_AS_TEXT}\n" in proxy.log()
    assert f"refused a malformed request of client {address}" in proxy.log()
    assert "secret" not in proxy.log() and "unseen" not in proxy.log()
