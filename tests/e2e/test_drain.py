"""A backend's `drain`: where its keys go, what shows, and that its return brings no old value."""

import json
import time

import pytest

from harness import split_address, wait_until
from harness.clock import Clock
from harness.faults import FAILING_CHASHD, QUICK_PROBES, backend_stat, is_healed
from harness.resize import KEYS, Resizable, numbered
from harness.sweep import FAST, SLOW, Swept, keys_on
from test_metrics import scrape

OLD_VALUES = "old values may be served"
FLUSHED = "so it is flushed first"
PLACEMENTS = ["ring", "groupcache", "go-zero", "ketama", "modulo", "slots", "jump", "ch3", "rendezvous",
              "dalli", "php-memcache"]
UNUSED = [f"127.0.0.1:{port}" for port in range(21301, 21305)]


def members(servers, drained=""):
    """Names them a, b and so on. `drained` holds the names of those that are."""
    return [{"name": name, "address": server, **({"drain": True} if name in drained else {})}
            for name, server in zip("abcd", servers)]


def file_of(lab, backends, **settings):
    return lab.config_file({"pools": {"main": {"backends": backends, **settings}}})


def shown(proxy, name):
    stats = proxy.stats("backends")
    return tuple(stats[f"{name}:{field}"] for field in ("state", "drain", "leaving"))


def wait_until_drained(proxy, name):
    wait_until(lambda: shown(proxy, name) == ("drained", 1, 0), f"{name} to be drained")


def write_and_delete(client):
    """Overwrites half of the keys, and deletes the rest. Returns what may be read from then on."""
    written = numbered(KEYS[::2], "new ")
    client.set_many(written)
    client.send("".join(f"delete {key} noreply\r\n" for key in KEYS[1::2]))
    assert client.command("mn") == b"MN"
    return written


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_keys_are_placed_as_if_the_line_were_not_there(lab, placement):
    whole, drained = members(UNUSED), members(UNUSED, "b")
    files = [file_of(lab, backends, placement=placement)
             for backends in (whole, drained, [whole[0], *whole[2:]])]
    before, after, removed = (lab.run("locate", "-c", path, *KEYS).stdout.splitlines() for path in files)
    assert after == removed and len(after) == len(KEYS)

    [plan] = json.loads(lab.run("plan", "--json", *files[:2]).stdout)["pools"]
    moved = sum(old != new for old, new in zip(before, after)) / len(KEYS)
    assert plan["moved"] == pytest.approx(moved, abs=0.04)
    assert [backend["change"] for backend in plan["backends"]] == ["kept", "drained", "kept", "kept"]
    assert ("warning" in plan) == (placement in ("modulo", "jump", "ch3"))


def test_ring_and_plan_show_it(lab):
    whole, drained = file_of(lab, members(UNUSED)), file_of(lab, members(UNUSED, "b"))
    table = lab.run("ring", "-c", drained).stdout
    assert "3 backends and 1 drained," in table and "  b              -    0.00%  drained\n" in table
    [pool] = json.loads(lab.run("ring", "-c", drained, "--json").stdout)["pools"]
    assert pool["backends"][-1] == {"name": "b", "address": UNUSED[1], "drain": True, "weight": 0, "share": 0}
    assert "%  back from its drain\n" in lab.run("plan", drained, whole).stdout


@pytest.mark.parametrize("backends, settings, message", [
    (members(UNUSED, "abcd"), {}, "every backend is drained"),
    (members(UNUSED, "ab"), {"copies": 3}, "3 copies need as many backends, and the pool has 2 that drain"),
    (members(UNUSED, "abc"), {"coordinate": True}, "a drained one does not count"),
    ([*members(UNUSED, "a"), {"name": "a", "address": "127.0.0.1:1"}], {}, 'duplicate backend name "a"'),
    ([UNUSED[0], {"address": UNUSED[0], "drain": True}], {}, "duplicate backend name"),
    (members([*UNUSED[:2], UNUSED[0]], "c"), {"copies": 2}, f"are both at {UNUSED[0]}"),
    ([{"address": UNUSED[0], "drain": "soon"}], {}, "expected true or false"),
    (UNUSED, {"drain": True}, "it belongs to one backend"),
], ids=["all", "copies", "coordinate", "name", "line", "address", "word", "pool"])
def test_what_is_refused(lab, backends, settings, message):
    result = lab.run("-t", "-c", file_of(lab, backends, **settings))
    assert result.returncode == 1 and message in result.stderr


@pytest.mark.parametrize("settings", [{}, {"placement": "jump"}, {"copies": 2}, {"copies": "all"},
                                      {"failover": "next"}], ids=str)
def test_keys_stay_hits_there_and_back(lab, settings):
    servers = lab.fleet(3)
    fleet = Resizable(lab, members(servers), 3, sweep=True, **FAST, **settings)
    fleet.client.set_many(numbered(KEYS))
    fleet.resize(members(servers, "b"))
    assert fleet.client.get_many(KEYS[:500]) == numbered(KEYS[:500])
    wait_until_drained(fleet.proxy, "b")
    assert not keys_on(servers[1])
    assert fleet.client.get_many(KEYS) == numbered(KEYS)

    written = write_and_delete(fleet.client)
    fleet.resize(members(servers))
    assert fleet.client.get_many(KEYS) == written
    assert shown(fleet.proxy, "b") == ("up", 0, 0) and keys_on(servers[1])
    log = fleet.proxy.log()
    assert "backend b is drained\n" in log and "backend b is back from its drain, with " in log
    assert f"removed and drained backends can be switched off: b ({servers[1].address})" in log
    assert FLUSHED not in log and OLD_VALUES not in log


@pytest.mark.parametrize("sweep", [False, True])
def test_a_drain_that_is_undone_in_its_warm_up_loses_nothing(lab, sweep):
    servers = lab.fleet(3)
    fleet = Resizable(lab, members(servers), 3, sweep=sweep, **SLOW)
    fleet.client.set_many(numbered(KEYS, "old "))
    fleet.resize(members(servers, "b"))
    assert shown(fleet.proxy, "b") == ("up", 1, 1) and backend_stat(fleet.proxy, "b", "share") == 0
    written = write_and_delete(fleet.client)
    fleet.resize(members(servers))
    assert fleet.client.get_many(KEYS) == written
    assert FLUSHED not in fleet.proxy.log()


@pytest.mark.parametrize("settings, restarts", [
    ({"warmup": "off"}, False), ({"warmup": "1ms"}, False), ({"sweep": True, **SLOW}, True),
], ids=["no warm-up", "warm-up over", "sweep cut short by a restart"])
def test_a_backend_that_kept_old_values_is_flushed_before_it_serves(lab, settings, restarts):
    servers = lab.fleet(3)
    fleet = Resizable(lab, members(servers), 3, **settings)
    fleet.client.set_many(numbered(KEYS, "old "))
    fleet.resize(members(servers, "b"))
    if restarts:
        fleet.proxy.stop()
        fleet.proxy.start()
    wait_until_drained(fleet.proxy, "b")
    client, direct = fleet.proxy.client(), servers[1].client()
    written = write_and_delete(client)
    assert direct.get_many(KEYS[:100])

    fleet.resize(members(servers), **FAST)
    early, late = KEYS[:1000], KEYS[1000:]
    assert client.get_many(early).items() <= written.items()
    wait_until(lambda: is_healed(fleet.proxy), "the flush")
    found = client.get_many(KEYS)
    assert found.items() <= written.items()
    if restarts:  # the warm-up goes on after the flush, which takes only the keys that were used before it
        assert written.keys() & late <= found.keys()
    assert direct.get_many(KEYS).items() <= written.items()
    assert fleet.proxy.log().count(FLUSHED) == 1 and OLD_VALUES not in fleet.proxy.log()
    client.set_many(written)
    assert client.get_many(KEYS) == written


def test_after_a_sweep_a_restart_can_end_the_drain(lab):
    servers = lab.fleet(3)
    fleet = Swept(lab, members(servers), 3, warmup="off")
    fleet.client.set_many(numbered(KEYS, "old "))
    fleet.resize(members(servers, "b"))
    wait_until_drained(fleet.proxy, "b")
    written = write_and_delete(fleet.client)
    fleet.proxy.stop()
    fleet.pool["backends"] = members(servers)
    fleet.proxy.write_config(fleet.config)
    fleet.proxy.start()
    found = fleet.proxy.client().get_many(KEYS)
    assert found and found.items() <= written.items()


def by_name(server):
    return f"localhost:{split_address(server.address)[1]}"


@pytest.mark.parametrize("case, reason", [
    ("forbidden", "allow_flush is false"), ("shared", "another pool may use it"),
    ("shared under a name", "another pool may use it"), ("late", "its resize has begun")])
def test_a_server_that_must_not_be_flushed_gets_a_warning(lab, case, reason):
    servers = [lab.memcached(), lab.memcached(address=lab.address("name").replace("localhost", "127.0.0.1"))]
    listed = [servers[0], by_name(servers[1]) if "name" in case else servers[1]]
    fleet = Resizable(lab, members(listed, "b"), 2, allow_flush=case != "forbidden")
    if "shared" in case:
        fleet.config["pools"]["other"] = {"listen": lab.address(), "backends": [servers[1]]}
    if case == "late":
        fleet.pool["resize"] = {"at": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() - 5)),
                                "from": {"backends": members(listed, "b")}}
    fleet.resize(members(listed))
    assert fleet.proxy.log_lines(f"warn .*backend b may hold old values.* is not flushed, since {reason}")
    assert is_healed(fleet.proxy) and servers[1].stats()["cmd_flush"] == 0


@pytest.mark.parametrize("case", ["new spelling", "scheduled, and cannot be swept"])
def test_it_is_flushed_however_it_comes_back(lab, case):
    server = lab.memcached("-X", address=lab.address("name").replace("localhost", "127.0.0.1"))
    servers = [lab.memcached(), server]
    server.client().set("old", "value")
    fleet = Resizable(lab, members(servers, "b"), 2, sweep=True)
    if case == "new spelling":
        servers[1] = by_name(server)
    else:
        fleet.pool["resize"] = {"at": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 3600)),
                                "from": {"backends": members(servers, "b")}}
    fleet.resize(members(servers))
    wait_until(lambda: server.client().get("old") is None, "the flush")
    assert FLUSHED in fleet.proxy.log()


def test_one_that_is_stopped_or_has_no_address_troubles_nothing(lab):
    servers, dns = lab.fleet(2), lab.dns()
    listed = [*servers, "gone.test:11211"]
    fleet = Swept(lab, members(listed, "c"), 3, {"metrics": lab.address(), "nameservers": dns.address})
    fleet.resize(members(listed, "bc"))
    wait_until_drained(fleet.proxy, "b")
    servers[1].kill()
    fleet.client.set_many(numbered(KEYS))
    assert fleet.client.command("flush_all") == b"OK"
    stats = fleet.proxy.stats()
    assert (stats["health"], stats["backends"], stats["backends_up"]) == ("ok", 1, 1)
    assert shown(fleet.proxy, "c") == ("drained", 1, 0)
    series = scrape(fleet.config)
    for name, drained in zip("abc", (0, 1, 1)):
        labels = f'{{pool="main",backend="{name}"}}'
        assert series[f"chashd_backend_drained{labels}"] == drained
        assert series.get(f"chashd_backend_up{labels}") == (None if drained else 1)
    assert not fleet.proxy.log_lines("warn +pool")

    fleet.resize(members(servers[:1]))
    assert "b:drain" not in fleet.proxy.stats("backends") and fleet.stat("sweep_running") == 0


@pytest.mark.parametrize("sweep", [True, False])
def test_a_drain_and_its_end_can_be_scheduled(lab, sweep):
    servers, clock = lab.fleet(3), Clock(lab)
    config = lab.config(members(servers), coordinate=True, warmup="10m", sweep=sweep, **FAST, **QUICK_PROBES)
    proxy = lab.chashd(config, program=FAILING_CHASHD, env=clock.env)
    client = proxy.client()
    client.set_many(numbered(KEYS))

    def schedule(drained, delay):
        """Returns when the keys begin to move. `plan` goes by the real clock."""
        old = lab.config_file(config)
        config["pools"]["main"]["backends"] = members(servers, drained)
        result = lab.run("plan", old, lab.config_file(config), "--in", f"{delay}s")
        assert result.returncode == 0, result.stderr
        assert proxy.reload(result.stdout)
        assert proxy.stats()["resize_phase"] == "waiting"
        return int(time.time()) + delay

    def finish(at):
        for phase, seconds in (("moving", 5), ("closing", 605), ("done", 665)):
            proxy.wait_for_stat("sweep_running", 0)
            clock.set(at + seconds)
            proxy.wait_for_stat("resize_phase", phase)
            assert client.get_many(KEYS) == numbered(KEYS)

    at = schedule("b", 3600)
    assert shown(proxy, "b") == ("up", 0, 0) and backend_stat(proxy, "b", "share") > 0
    finish(at)
    wait_until_drained(proxy, "b")
    at = schedule("", 7200)
    assert shown(proxy, "b") == ("up", 0, 0) and backend_stat(proxy, "b", "joining") == 1
    wait_until(lambda: is_healed(proxy), "any flush")
    finish(at)
    assert keys_on(servers[1]) and (FLUSHED in proxy.log()) == (not sweep)
