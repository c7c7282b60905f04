"""chashd status."""

import json
import os
import pty
import re
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from harness import CHASHD, WAIT_SECONDS, listen, wait_until
from harness.certificates import Authority
from harness.process import Process
from harness.resize import KEYS, numbered
from harness.sweep import FAST, SLOW, is_marked_full

VALUES = {f"key{i}": b"value" for i in range(90)}


def start(lab, fleet, **settings):
    backends = [{"address": server, "name": name} for server, name in zip(fleet, "abc")]
    config = lab.config(backends, probe_interval="10ms", **settings)
    return lab.chashd(config), config


def status(lab, *args):
    return lab.run("status", "--timeout", WAIT_SECONDS, *args)


def row(table, name):
    return re.search(rf"(?m)^{name} +(.*)", table)[1].split()


@pytest.fixture
def watch(lab):
    """Starts `status --watch`, with its output in its log."""
    process = Process(lab.path("watch.log"))

    def begin(*args):
        process.spawn([CHASHD, "status", "--watch", "--interval", "0.05", "--timeout", WAIT_SECONDS, *args])
        return process

    yield begin
    process.kill()


def at_a_terminal(*args, until=b"never", **env):
    """Returns what it prints, up to its end or until `until` has come twice."""
    ours, theirs = pty.openpty()
    with subprocess.Popen([CHASHD, "status", "--timeout", str(WAIT_SECONDS), *args], stdout=theirs,
                          env={**os.environ, "TERM": "xterm", "NO_COLOR": "", **env}) as process:
        os.close(theirs)
        shown = b""
        try:
            while shown.count(until) < 2:
                shown += os.read(ours, 4096)
        except OSError:
            pass  # a terminal's way to say that the other side has closed
        finally:
            process.kill()
            os.close(ours)
    return shown.decode()


@pytest.mark.parametrize("kind", ["ipv4", "ipv6", "name", "unix"])
def test_the_table(lab, kind):
    proxy, _ = start(lab, lab.fleet(1), listen=lab.address(kind))
    client = proxy.client()
    client.set("hot", "value")
    client.retrieve("get", ["hot"] * 30 + [f"absent{i}" for i in range(10)])
    result = status(lab, proxy)
    assert (result.returncode, result.stderr) == (0, "")
    assert re.fullmatch(r"""pool main is ok: 1 of 1 backends up
uptime \d+s, clients \d, gets 40, sets 1, errors 0, hit ratio 75.0%

backend  state     share     requests  hit ratio    latency    errors  queue
a        up       100.0%           41      75.0% +\d+\.\d\d ms         0      0

per second  hot key
 +\d+  hot
""", result.stdout), result.stdout


def test_the_exit_status_follows_the_backends(lab):
    fleet = lab.fleet(2)
    proxy, _ = start(lab, fleet)
    for server, name, health, code, up in [(fleet[0], "a", "degraded", 1, 1), (fleet[1], "b", "down", 2, 0)]:
        server.kill()
        proxy.wait_for_stat("health", health)
        table, document = status(lab, proxy), status(lab, "--json", proxy)
        assert table.returncode == document.returncode == code
        assert table.stdout.startswith(f"pool main is {health}: {up} of 2 backends up\n")
        assert row(table.stdout, name)[0] == "down" and json.loads(document.stdout)["health"] == health


def test_a_backend_that_is_down_says_why(lab):
    locked = lab.memcached(logins=["app:right"])
    proxy, _ = start(lab, [locked, lab.address()], backend_auth_file=str(lab.password_file("app:wrong")))
    proxy.wait_for_stat("health", "down")
    table = status(lab, proxy).stdout
    assert [row(table, name)[-1] for name in ("backend", "a", "b")] == ["reason", "login", "connect"]


def test_no_answer_is_status_2_with_the_reason(lab):
    silent = lab.address()
    _, config = start(lab, lab.fleet(1), top={"metrics": lab.address()})
    with listen(silent):
        for args, reason in [([lab.address()], "Connection refused"), ([lab.address("unix")], "No such file"),
                             (["--timeout", "0.05", silent], "timed out"), ([lab.memcached()], "not chashd"),
                             ([config["metrics"]], "HTTP/1.1 400")]:
            table, document = status(lab, *args), status(lab, "--json", *args)
            assert table.returncode == document.returncode == 2
            assert re.fullmatch(f"no status from .*{reason}.*\n", table.stdout)
            answer = json.loads(document.stdout)
            assert answer["health"] == "unreachable" and reason in answer["error"]


@pytest.mark.parametrize("args, message", [
    (["--jsno"], "unknown option --jsno"), (["-x"], "unknown option -x"), (["--ca"], "--ca needs a value"),
    (["-i", "0"], "--interval: expected seconds"), (["-t", "soon"], "--timeout: expected seconds"),
    (["second"], "one address at most"), (["--key", "k"], "--key needs --cert"),
    (["--tls"], "needs --server-name"), (["--ca", "absent", "--server-name", "n"], "absent: No such file"),
])
def test_a_mistake_is_status_2_and_one_line(lab, args, message):
    result = lab.run("status", lab.address("unix"), *args)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr and result.stderr.count("\n") == 1


def test_the_manual_has_every_option(lab):
    manual = (Path(__file__).parents[2] / "docs/status.md").read_text()
    options = set(re.findall(r"--[a-z-]+", lab.run("status", "--help").stdout))
    assert options - set(re.findall(r"`(--[a-z-]+)`", manual)) == {"--help"}


def test_json_keeps_names_and_keys_as_strings(lab):
    server = lab.memcached()
    pool = {"listen": lab.address(), "backends": [{"address": server, "name": 'é:"1"'}]}
    proxy = lab.chashd({"pools": {"42": pool}})
    proxy.client().retrieve("get", [b"7"] * 3 + [b'\x1b"\\\xff'] * 2)
    output = status(lab, "--json", proxy).stdout
    answer = json.loads(output)
    assert output.count("\n") == 1 and (answer["address"], answer["health"]) == (proxy.address, "ok")
    assert (answer["stats"]["pool"], answer["stats"]["get_misses"]) == ("42", 5)
    [backend] = answer["backends"]
    assert [backend[field] for field in ("name", "address", "share", "requests")] == [
        'é:"1"', server.address, 1.0, 5]
    assert [each["key"] for each in answer["hot_keys"]] == ["7", r'\x1b"\\\xff']
    assert r'\x1b"\\\xff' in status(lab, proxy).stdout


def test_a_warm_up_a_refused_reload_and_a_journal_get_a_line(lab):
    fleet = lab.fleet(3)
    proxy, config = start(lab, fleet, warmup="2h")
    client = proxy.client()
    client.set_many(VALUES)
    moving = sum(owner == "c" for owner in proxy.locate(VALUES).values())
    assert not proxy.reload("pools: [")
    config["pools"]["main"]["backends"].pop()
    assert proxy.reload(config)
    assert client.get_many(VALUES) == VALUES
    table = status(lab, proxy).stdout
    assert re.search(rf"warm-up: (2h 0m|1h 5\dm) left, keys moved {moving}\nreloads refused: 1\n", table)
    assert row(table, "c")[:2] == ["leaving", "0.0%"]
    fleet[0].kill()
    client.set(proxy.keys_owned_by("a")[0], "value")
    assert "keys in journals: 1\n" in status(lab, proxy).stdout


def reload_with(proxy, config, **settings):
    config["pools"]["main"].update(settings)
    assert proxy.reload(config)


def start_sweep(lab, fleet, **settings):
    """The last backend is removed, and the sweep is too slow to end by itself."""
    proxy, config = start(lab, fleet, sweep=True, **SLOW, **settings)
    proxy.client().set_many(numbered(KEYS))
    reload_with(proxy, config, backends=config["pools"]["main"]["backends"][:-1])
    wait_until(lambda: proxy.stats()["sweep_seconds_left"], "an estimate")
    return proxy, config


@contextmanager
def serving_answers(lab, answers):
    """Yields an address that serves one client. `answers` has each command's stats, or None for an ERROR."""
    def serve():
        with listener.accept()[0] as connection, connection.makefile("rb") as commands:
            for command in commands:
                stats = answers.get(command.decode().strip(), {})
                lines = "".join(f"STAT {name} {value}\r\n" for name, value in (stats or {}).items())
                connection.sendall(b"ERROR\r\n" if stats is None else f"{lines}END\r\n".encode())

    address = lab.address()
    with listen(address) as listener, ThreadPoolExecutor() as threads:
        listener.settimeout(WAIT_SECONDS)
        served = threads.submit(serve)
        yield address
        served.result()


def status_of_answers(lab, answers, *args):
    with serving_answers(lab, answers) as address:
        return status(lab, *args, address)


def table_of_stats(lab, **stats):
    """What status prints for a server that has these stats and no backends."""
    result = status_of_answers(lab, {"stats": {"health": "ok", **stats}})
    assert result.returncode == 0
    return result.stdout


def test_a_sweep_gets_a_bar_until_it_is_done(lab, watch):
    proxy, config = start_sweep(lab, lab.fleet(3), warmup="2h")
    table = status(lab, proxy).stdout
    assert re.search(r"\nwarm-up: at most (2h 0m|1h 5\dm) left, keys moved \d+\n"
                     r"sweep: \[[#.]{30}\] \d+%, about \d+m \d+s left\n\n", table), table
    stats = json.loads(status(lab, "--json", proxy).stdout)["stats"]
    assert (stats["sweep_running"], stats["sweep_backends_left"]) == (1, 3)
    assert 0 <= stats["sweep_progress"] < 1 and stats["sweep_seconds_left"] > 60

    watcher = watch(proxy.address)
    watcher.wait_for_log(r"^sweep: \[\.{30}\] ")
    reload_with(proxy, config, sweep_rate=100)
    watcher.wait_for_log(r"^sweep: \[#+\.+\] ")
    assert watcher.log().isascii() and max(map(len, watcher.log().splitlines())) <= 80
    reload_with(proxy, config, **FAST)
    proxy.wait_for_log("the warm-up is over")
    assert not re.search("sweep|warm-up", status(lab, proxy).stdout)


def test_a_sweep_that_waits_for_a_backend_says_so(lab):
    fleet = lab.fleet(3)
    proxy, config = start_sweep(lab, fleet, warmup="2h")
    fleet[2].kill()
    proxy.wait_for_stat("c:state", "down", "backends")
    reload_with(proxy, config, **FAST)
    proxy.wait_for_stat("sweep_backends_left", 1)
    table = wait_until(lambda: "waiting" in (table := status(lab, proxy).stdout) and table, "the wait")
    assert re.search(r"(?m)^sweep: \[[#.]{30}\] \d+%, 1 backend waiting$", table), table
    assert row(table, "c")[0] == "down"


@pytest.mark.parametrize("progress, seconds, waiting, line", [
    (0, 0, 0, "[..............................] 0%"),
    (0.5, 90, 0, "[###############...............] 50%, about 1m 30s left"),
    (0.999, 1, 0, "[#############################.] 99%, about 1s left"),
    (0.1, 2 ** 32 - 1, 0, "[###...........................] 10%, about 49710d 6h left"),
    (0.1, 90, 10000, "[###...........................] 10%, 10000 backends waiting"),
])
def test_the_line_of_a_sweep(lab, progress, seconds, waiting, line):
    table = table_of_stats(lab, sweep_running=1, sweep_progress=progress, sweep_seconds_left=seconds,
                           sweep_backends_waiting=waiting)
    assert table.splitlines()[2:] == [f"sweep: {line}"]


def test_a_release_without_sweeps_shows_its_warm_up_alone(lab):
    table = table_of_stats(lab, warmup_seconds_left=90, warmup_keys_moved=7)
    assert table.splitlines()[2:] == ["warm-up: 1m 30s left, keys moved 7"]


@pytest.mark.parametrize("stats, lines", [
    ({"resize_phase": "none", "resize_seconds_left": 0, "hints_waiting": 0, "config_out_of_date": 0}, []),
    ({"resize_phase": "waiting", "resize_seconds_left": 588}, ["resize: waiting, 9m 48s left"]),
    ({"resize_phase": "moving", "resize_seconds_left": 90, "warmup_seconds_left": 90, "warmup_keys_moved": 7},
     ["resize: moving, 1m 30s left, keys moved 7"]),
    ({"resize_phase": "closing", "resize_seconds_left": 0}, ["resize: closing, 0s left"]),
    ({"resize_phase": "done", "warmup_seconds_left": 9}, ["resize: done", "warm-up: 9s left, keys moved 0"]),
    ({"hints_waiting": 0, "hints_delivered": 40, "hints_lost": 0}, ["hints: 40 delivered"]),
    ({"hints_waiting": 120, "hints_unstored": 3, "hints_delivered": 2 ** 40, "hints_lost": 1},
     ["hints: 120 waiting, 3 unstored, 1099511627776 delivered, 1 lost"]),
])
def test_the_lines_of_a_resize_and_of_hints(lab, stats, lines):
    assert table_of_stats(lab, **stats).split("\n\n")[0].splitlines()[2:] == lines


def start_refill(lab, fleet):
    """The first backend has restarted, and its refill is too slow to end by itself."""
    proxy, config = start(lab, fleet, sweep=True, copies=2)
    wait_until(lambda: all(is_marked_full(lab, server) for server in fleet), "the first refill")
    proxy.client().set_many(numbered(KEYS))
    reload_with(proxy, config, **SLOW)
    fleet[0].restart()
    proxy.wait_for_stat("a:refilling", 1, "backends")
    proxy.wait_for_stat("health", "ok")
    return proxy, config


def test_a_refill_whose_backend_is_down_waits_for_it(lab):
    fleet = lab.fleet(2)
    proxy, config = start_refill(lab, fleet)
    fleet[0].kill()
    proxy.wait_for_stat("a:state", "down", "backends")
    reload_with(proxy, config, **FAST)
    table = wait_until(lambda: "waiting" in (table := status(lab, proxy).stdout) and table, "the wait")
    assert "%, 1 backend waiting\n" in table and row(table, "a")[0] == "down"


def test_a_backend_that_is_refilled_shows_it_as_its_state(lab):
    proxy, config = start_refill(lab, lab.fleet(2))
    result = status(lab, proxy)
    assert result.returncode == 0 and "\nsweep: [" in result.stdout
    assert [row(result.stdout, name)[0] for name in "ab"] == ["refilling", "up"]
    assert len({len(line) for line in result.stdout.split("\n\n")[1].splitlines()}) == 1, result.stdout
    backends = json.loads(status(lab, "--json", proxy).stdout)["backends"]
    assert [(each["state"], each["refilling"]) for each in backends] == [("up", 1), ("up", 0)]
    reload_with(proxy, config, **FAST)
    proxy.wait_for_log("is full again")
    assert row(status(lab, proxy).stdout, "a")[0] == "up"


def test_colour_and_redrawing_are_only_for_a_terminal(lab):
    proxy, _ = start(lab, [lab.memcached(), lab.address()])
    proxy.wait_for_stat("health", "degraded")
    shown = at_a_terminal(proxy.address)
    assert all(coloured in shown for coloured in ("\033[33mdegraded", "\033[32mup", "\033[31mdown"))
    frames = at_a_terminal("--watch", "-i", "0.01", proxy.address, until=b"queue")
    assert frames.count("\033[1Hpool main") >= 2
    assert not re.search(r"\n|\033\[2J|\033\[1?H\033\[J", frames)  # it would scroll, or flicker
    for plain in (status(lab, proxy).stdout, at_a_terminal(proxy.address, NO_COLOR="1"),
                  at_a_terminal(proxy.address, TERM="dumb"), at_a_terminal("--json", proxy.address)):
        assert "degraded" in plain and "\033" not in plain


def test_watch_shows_rates_and_outlasts_a_restart(lab, watch):
    proxy, _ = start(lab, lab.fleet(1))
    client = proxy.client()
    client.set_many(VALUES)
    watcher = watch(proxy.address)
    watcher.wait_for_log("gets 0/s, sets 0/s")
    assert "gets 0, sets 90," in watcher.log().splitlines()[1]
    client.get_many(VALUES)
    watcher.wait_for_log(r"^a +up +100.0% +[1-9]\d* +100.0% ")
    proxy.stop()
    watcher.wait_for_log("no status from .*refused")
    proxy.start()
    watcher.wait_for_log("gets 0, sets 0,")
    watcher.signal(signal.SIGINT)
    assert watcher.wait() == 0 and "\033" not in watcher.log()


def test_watch_with_json_gives_a_line_each_time_and_the_last_status(lab, watch):
    fleet = lab.fleet(2)
    proxy, _ = start(lab, fleet)
    watcher = watch("--json", proxy.address)
    watcher.wait_for_log('"health": "ok"')
    fleet[0].kill()
    watcher.wait_for_log('"health": "degraded"')
    watcher.signal(signal.SIGTERM)
    assert watcher.wait() == 1
    assert {json.loads(line)["health"] for line in watcher.log().splitlines()} == {"ok", "degraded"}


def test_watch_ends_when_its_reader_has_gone(lab):
    proxy, _ = start(lab, lab.fleet(1))
    with subprocess.Popen([CHASHD, "status", "--watch", "-i", "0.01", proxy.address],
                          stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            process.stdout.close()
            assert wait_until(process.poll, "its end") == 2
        finally:
            process.kill()


def test_tls(lab):
    authority = Authority(lab)
    app, both = authority.issue(), lab.path("both.pem")
    both.write_text(app.cert.read_text() + app.key.read_text())
    proxy, _ = start(lab, lab.fleet(1), tls={**authority.issue()._asdict(), "ca": authority.cert},
                     listen=[lab.address(), lab.address("unix")])
    trust = ["--ca", authority.cert]
    for args, code, words in [
        ([proxy, *trust, "--cert", app.cert, "--key", app.key], 0, "is ok"),
        ([proxy.listeners[1], *trust, "--cert", both, "--server-name", "localhost"], 0, "is ok"),
        ([proxy], 2, "add --tls"),
        ([proxy, "--tls"], 2, "self-signed certificate|local issuer"),
        ([proxy, *trust], 2, "certificate required|check --cert"),
        ([proxy, *trust, "--cert", both, "--server-name", "other.test"], 2, "hostname mismatch"),
    ]:
        result = status(lab, *args)
        assert result.returncode == code and re.search(words, result.stdout), (args, result.stdout)


def start_with_targets(lab, **pools):
    """The pool "main" has a backend that stays up, and the settings in pools["main"]."""
    config = lab.config(lab.fleet(1), **pools.pop("main"))
    config["pools"].update({name: {"probe_interval": "10ms", **pool} for name, pool in pools.items()})
    return lab.chashd(config)


def test_a_routed_pool_with_backends_down_degrades_the_pool_and_is_named(lab):
    far = lab.fleet(2)
    proxy = start_with_targets(lab, main={"routes": {"a:": "far:1", "b:": "far:1"}},
                               apart={"listen": lab.address(), "backends": [lab.address()]},
                               **{"far:1": {"backends": far}})
    proxy.wait_for_log("pool apart: .* is down")
    assert status(lab, proxy).stdout.startswith("pool main is ok: 1 of 1 backends up\n")
    for server, health, up in [(far[0], "degraded", 1), (far[1], "down", 0)]:
        server.kill()
        proxy.wait_for_stat("health", "degraded")
        proxy.wait_for_stat("far:1:health", health, "targets")
        table, document = status(lab, proxy), status(lab, "--json", proxy)
        assert table.returncode == document.returncode == 1
        assert table.stdout.startswith("pool main is degraded: 1 of 1 backends up; "
                                       f"target pool far:1 is {health}: {up} of 2 backends up\nuptime ")
        assert json.loads(document.stdout)["target_pools"] == [
            {"name": "far:1", "health": health, "health_reason": "backends_down", "backends": 2,
             "backends_up": up, "config_out_of_date": 0}]
    for server in far:
        server.start()
    proxy.wait_for_stat("health", "ok")


def test_routes_of_routes_and_failover_pools_count_too(lab):
    proxy = start_with_targets(lab, main={"routes": {"a:": "middle"}, "failover": "spare"},
                               middle={"backends": lab.fleet(1), "routes": {"a:b:": "last"}},
                               spare={"backends": [lab.address()]}, last={"backends": [lab.address()]})
    proxy.wait_for_log("is down", 2)
    proxy.wait_for_stat("health", "degraded")
    for name in ("spare", "last"):
        proxy.wait_for_stat(f"{name}:health", "down", "targets")
    assert status(lab, proxy).stdout.startswith(
        "pool main is degraded: 1 of 1 backends up; target pool spare is down: 0 of 1 backends up\n"
        "target pool last is down: 0 of 1 backends up\nuptime ")
