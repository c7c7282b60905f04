"""Zones: copies go to different ones, reads stay in their own, and one copy decides for every proxy."""

from collections import Counter
from functools import partial

import pytest

from differential.compare import assert_same_replies
from differential.generator import Generator
from differential.stored import commands_on_stored_items
from harness import in_parallel, wait_until
from harness.binary import BinaryClient, Op, Status
from harness.faults import QUICK_PROBES, SHORT_TIMEOUT, backend_stats
from harness.proxies import Proxies
from harness.resize import KEYS, begin, numbered, servers_with

ZONES = ["eu-1a", "eu-1b", "eu-1c"]
SOME_KEYS = KEYS[:300]
VALUES = numbered(SOME_KEYS)


class Region:
    """A fleet with `sizes[i]` servers in ZONES[i]."""

    def __init__(self, lab, sizes=(2, 2, 2), **settings):
        self.lab, self.settings = lab, {**QUICK_PROBES, "copies": 3, **settings}
        self.zone_of = {server: zone for zone, size in zip(ZONES, sizes) for server in lab.fleet(size)}
        self.servers = list(self.zone_of)

    def config(self, zone=None, **changes):
        backends = [{"address": server, "zone": own} for server, own in self.zone_of.items()]
        return self.lab.config(backends, {"zone": zone} if zone else {}, **{**self.settings, **changes})

    def proxy(self, zone):
        return self.lab.chashd(self.config(zone))

    def hits(self):
        """By zone, as its servers count them."""
        totals = Counter()
        for server, zone in self.zone_of.items():
            totals[zone] += server.stats()["get_hits"] if server.running else 0
        return totals

    def zones_of_copies(self, keys):
        holders = servers_with(self.servers, keys).values()
        return [sorted(map(self.zone_of.get, servers)) for servers in holders]


def remote_reads(proxy):
    return proxy.stats()["zone_remote_reads"]


@pytest.mark.parametrize("placement", ["ring", "ketama", "modulo", "jump", "ch3", "rendezvous", "dalli",
                                       "php-memcache"])
def test_every_hit_comes_from_the_own_zone(lab, placement):
    region = Region(lab, (3, 2, 1), placement=placement)
    proxies = {zone: region.proxy(zone) for zone in ZONES}
    proxies["eu-1a"].client().set_many(VALUES)
    assert not +region.hits()
    assert {count for name, count in backend_stats(proxies["eu-1a"]).items() if name.endswith(":hits")} == {0}
    for zone, proxy in proxies.items():
        before, client = region.hits(), proxy.client()
        assert client.get_many(SOME_KEYS) == VALUES
        assert client.meta("mg key1 v f t").value == VALUES["key1"]
        assert region.hits() - before == {zone: len(SOME_KEYS) + 1}
        assert remote_reads(proxy) == 0
    assert region.zones_of_copies(SOME_KEYS) == [ZONES] * len(SOME_KEYS)


@pytest.mark.parametrize("survivor", ZONES)
def test_losing_two_zones_costs_no_hit(lab, survivor):
    region = Region(lab, probe_interval="1h")
    proxy = region.proxy("eu-1a")
    client = proxy.client()
    client.set_many(VALUES)
    assert [client.store("add", "counter", "1"), client.incr("counter")] == [b"STORED", b"2"]
    for server, zone in region.zone_of.items():
        if zone != survivor:
            server.kill()
    assert client.get_many(SOME_KEYS) == VALUES
    assert remote_reads(proxy) == (0 if survivor == "eu-1a" else len(SOME_KEYS))
    assert client.incr("counter") == b"3"
    assert [client.set("key1", "new"), client.get("key1")] == [b"STORED", b"new"]


def test_a_zone_that_returns_empty_is_filled_by_its_first_read(lab):
    region = Region(lab, (1, 1, 1))
    proxy = region.proxy("eu-1b")
    client = proxy.client()
    client.set_many(VALUES)
    assert region.servers[1].client().command("flush_all") == b"OK"
    for _ in range(2):
        assert client.get_many(SOME_KEYS) == VALUES
        assert remote_reads(proxy) == len(SOME_KEYS)
    assert client.get("absent") is None
    assert remote_reads(proxy) == len(SOME_KEYS) + 1


@pytest.mark.parametrize("failover", ["none", "next"])
def test_with_one_copy_zones_move_no_key_and_reads_elsewhere_are_counted(lab, failover):
    region = Region(lab, (1, 1, 1), copies=1, failover=failover)
    proxy = region.proxy("eu-1a")
    client, owners = proxy.client(), proxy.locate(SOME_KEYS)
    assert owners == proxy.locate(SOME_KEYS, path=lab.config_file(lab.config(region.servers)))
    client.set_many(VALUES)
    assert remote_reads(proxy) == 0
    assert client.get_many(SOME_KEYS) == VALUES
    elsewhere = sum(owner != region.servers[0].address for owner in owners.values())
    assert remote_reads(proxy) == elsewhere
    region.servers[0].kill()
    wait_until(lambda: proxy.stats()["backends_up"] == 2, "the backend to go down")
    client.set_many(VALUES if failover == "next" else {})
    client.get_many(SOME_KEYS)
    assert remote_reads(proxy) == elsewhere + (len(SOME_KEYS) if failover == "next" else elsewhere)


def test_a_proxy_without_a_zone_reads_first_owners(lab):
    region = Region(lab, (1, 1, 1))
    proxy = region.proxy(None)
    proxy.client().set_many(VALUES)
    assert proxy.client().get_many(SOME_KEYS) == VALUES
    assert Counter(proxy.locate(SOME_KEYS).values()) == {server.address: server.stats()["get_hits"]
                                                         for server in region.servers}
    assert remote_reads(proxy) == 0


def test_a_token_from_one_zone_is_good_in_every_other(lab):
    region = Region(lab)
    for count, server in enumerate(region.servers):  # so that no two servers give the same tokens
        server.client().set_many(numbered(KEYS[:300 * count + 1], "filler"), ttl=-1)
    proxies = [region.proxy(zone) for zone in ZONES]
    one, two, three = (proxy.client() for proxy in proxies)
    with BinaryClient(proxies[2].address) as binary:
        for key in KEYS[:20]:
            token = int(one.meta(f"ms {key} 1 c", "0").flags["c"])
            assert [two.gets(key).cas, int(three.meta(f"mg {key} c").flags["c"])] == [token] * 2
            assert binary.call(Op.GET, key.encode()).cas == token
            assert two.store("cas", key, "1", cas=token) == b"STORED"
            assert three.store("cas", key, "2", cas=token) == b"EXISTS"
            assert binary.call(Op.SET, key.encode(), b"3", cas=one.gets(key).cas).status == Status.OK
            assert [client.get(key) for client in (one, two, three)] == [b"3"] * 3
    assert remote_reads(proxies[1]) == sum(region.zone_of[server] != ZONES[1] for server in region.servers
                                           for owner in proxies[1].locate(KEYS[:20]).values()
                                           if owner == server.address)


@pytest.mark.parametrize("request_line", ["mg {key} v", "mg {key} v R1000"], ids=["stale", "recache"])
def test_one_client_of_all_zones_wins_a_lease(lab, request_line):
    region = Region(lab, (1, 1, 1))
    clients = [region.proxy(zone).client() for zone in ZONES]
    for key in KEYS[:10]:
        clients[0].set(key, "old", ttl=500)
        if "R" not in request_line:
            assert clients[0].meta(f"md {key} I").code == "HD"
        assert ["W" in client.meta(request_line.format(key=key)).flags for client in clients] == [
            True, False, False]


def test_writes_from_every_zone_at_once_leave_one_value(lab):
    region = Region(lab)
    clients = [region.proxy(zone).client() for zone in ZONES]
    counters, locks, plain = ([f"{kind}{i}" for i in range(150)] for kind in ("counter", "lock", "plain"))
    clients[0].set_many(dict.fromkeys(counters, "0"))

    def write(number, client):
        client.send("".join(f"incr {counter} 1\r\nadd {lock} 0 0 1\r\n{number}\r\n"
                            f"set {key} 0 0 1 noreply\r\n{number}\r\n"
                            for counter, lock, key in zip(counters, locks, plain)) + "mn\r\n")
        return client.read_until(b"MN\r\n").split().count(b"STORED")

    assert sum(in_parallel(*(partial(write, *each) for each in enumerate(clients)))) == len(locks)
    first, *others = (client.get_many(counters + locks + plain) for client in clients)
    assert others == [first] * 2 and len(first) == 450
    assert {first[counter] for counter in counters} == {b"3"}


@pytest.mark.parametrize("late", ["set {key} 0 0 4\r\n1000", "ms {key} 4\r\n1000", "incr {key} 999"])
@pytest.mark.parametrize("overtaking, result", [("set {key} 0 0 1\r\n7", b"7"), ("delete {key}", None),
                                                ("incr {key} 5", b"1005")])
def test_a_write_that_reaches_a_zone_late_does_not_stay_there(lab, late, overtaking, result):
    proxies = Proxies(lab, 3, "abc", zones=dict(zip("abc", ZONES)), copies=3, record=True)
    key = next(key for key, owner in proxies.owners(SOME_KEYS).items() if owner == "a")
    slow, quick, reader = (proxy.client() for proxy in proxies)
    quick.set(key, "1")
    relay = proxies[0].relays["c"]
    relay.stall_at(b"\r\n1000\r\n")
    begin(slow, late.format(key=key))
    wait_until(lambda: b"\r\n1000\r\n" in relay.requests and all(
        proxies.servers[name].client().get(key) == b"1000" for name in "ab"), "the other copies")
    assert b"ERROR" not in quick.command(overtaking.format(key=key))
    relay.restore()
    assert slow.read_line() in (b"STORED", b"HD", b"1000")
    assert [client.get(key) for client in (reader, quick, slow)] == [result] * 3


def test_a_stalled_zone_costs_no_hit_and_no_write(lab):
    proxies = Proxies(lab, 1, "abc", zones=dict(zip("abc", ZONES)), copies=3, **SHORT_TIMEOUT)
    one, other = proxies[0].client(), proxies[0].client()
    one.set("read", "v")
    proxies[0].relays["a"].stall()
    assert in_parallel(partial(one.get, "read"), partial(other.set, "written", "w")) == [b"v", b"STORED"]
    assert [proxies.servers[name].client().get("written") for name in "bc"] == [b"w"] * 2


def test_commands_are_answered_as_by_one_memcached(lab):
    reference, proxy = lab.memcached(), Region(lab, (1, 1, 1)).proxy("eu-1b")
    for commands in commands_on_stored_items():
        assert_same_replies(reference.address, proxy.address, [commands])


@pytest.mark.parametrize("zone", [None, "eu-1b"])
def test_a_random_stream_is_answered_as_by_one_memcached(lab, zone):
    reference, proxy = lab.reference(), Region(lab, connections=2).proxy(zone)
    generator = Generator("zones", may_flush=True)
    generator.unused_flags = [b"h"] if zone else []  # it tells of one copy's reads alone
    assert_same_replies(reference.address, proxy.address, generator.pieces(2000))


def test_a_sweep_spreads_the_copies_when_zones_are_added(lab):
    region = Region(lab, warmup="1h", sweep=True)
    with_zones = region.config("eu-1c")
    without = {**with_zones, "pools": {"main": {**with_zones["pools"]["main"], "backends": region.servers}}}
    proxy = lab.chashd(without)
    client = proxy.client()
    client.set_many(VALUES)
    assert any(zones != ZONES for zones in region.zones_of_copies(SOME_KEYS))
    assert proxy.reload(with_zones)
    wait_until(lambda: region.zones_of_copies(SOME_KEYS) == [ZONES] * len(SOME_KEYS), "the copies to spread")
    assert client.get_many(SOME_KEYS) == VALUES
    assert remote_reads(proxy) == 0


def test_a_reload_can_move_the_proxy_to_another_zone(lab):
    region = Region(lab, (1, 1, 1))
    config = region.config("eu-1a")
    proxy = lab.chashd(config)
    proxy.client().set_many(VALUES)
    assert proxy.reload({**config, "zone": "eu-1c"})
    assert proxy.client().get_many(SOME_KEYS) == VALUES
    assert +region.hits() == {"eu-1c": len(SOME_KEYS)}


@pytest.mark.parametrize("flag, variable, in_file, zone", [
    ("eu-1a", "eu-1b", "eu-1c", "eu-1a"), (None, "eu-1b", "eu-1c", "eu-1b"), (None, "", "eu-1c", "eu-1c"),
    (None, " ", " EU-1C ", "eu-1c"), ("EU-1a", "", None, "eu-1a"), (None, "Eu-1B\r", None, "eu-1b"),
])
def test_the_flag_overrides_the_variable_and_that_the_file(lab, flag, variable, in_file, zone):
    region = Region(lab, (1, 1, 1))
    config = region.config(in_file)
    proxy = lab.chashd(config, *(["--zone", flag] if flag else []), env={"CHASHD_ZONE": variable})
    assert proxy.reload(config)
    assert [proxy.client().set("key", "v"), proxy.client().get("key")] == [b"STORED", b"v"]
    assert +region.hits() == {zone: 1}
    assert proxy.stats("settings")["zone"] == zone
    assert [backend_stats(proxy)[f"{server.address}:zone"] for server in region.servers] == ZONES


def check(lab, zones, *arguments, env=None, **settings):
    backends = [{"address": f"127.0.0.1:{11300 + i}", "zone": zone} for i, zone in enumerate(zones)]
    return lab.run("-t", "-c", lab.config_file(lab.config(backends, **settings)), *arguments, env=env)


@pytest.mark.parametrize("zones, own, warning", [
    (ZONES, "eu-1d",
     'none is in this proxy\'s zone "eu-1d", so every read leaves it; the first is in "eu-1a"'),
    (["eu-1a", None, None], "eu-1a", '"127.0.0.1:11301" has no zone, though other backends have'),
    (ZONES, "$ZONE", "$ZONE"),
    ([None] * 3, "eu-1a", None), (ZONES, "eu-1b", None), (ZONES, "", None),
])
def test_a_check_warns_of_zones_that_do_not_fit(lab, zones, own, warning):
    result = check(lab, zones, env={"CHASHD_ZONE": own}, copies=2)
    assert result.returncode == 0
    assert warning in result.stderr if warning else result.stderr == ""


@pytest.mark.parametrize("zones, arguments, message", [
    ([["a", "b"]], [], "zone: expected the name of one zone, got a list"),
    (["a"], ["--zone", "a\x1bb"], "--zone: expected a name of 1 to 300 bytes with no control character"),
    (["a"], ["--zone", ""], "--zone: expected a value"),
    (["a"], ["--zone"], "--zone needs NAME after it"),
])
def test_a_bad_zone_is_refused(lab, zones, arguments, message):
    result = check(lab, zones, *arguments)
    assert result.returncode != 0 and message in result.stderr and "\x1b" not in result.stderr


def test_all_puts_a_copy_on_each_of_sixteen_backends_and_follows_a_resize(lab):
    fleet = lab.fleet(16, "-t", "1")
    config = lab.config(fleet[:15], copies="all", warmup="1h", sweep=True)
    proxy = lab.chashd(config)
    client = proxy.client()
    client.set_many(numbered(KEYS[:50]))
    assert [client.store("add", "counter", "1"), client.incr("counter")] == [b"STORED", b"2"]
    values = {**numbered(KEYS[:50]), "counter": b"2"}
    assert all(server.client().get_many(values) == values for server in fleet[:15])
    config["pools"]["main"]["backends"] = fleet
    assert proxy.reload(config) and proxy.stats("settings")["copies"] == 16
    proxy.wait_for_stat("copies_filled", len(values))  # until then, a copy whose source dies is taken back
    assert fleet[15].client().get_many(values) == values
    for server in fleet[:15]:
        server.kill()
    assert client.get_many(values) == values


@pytest.mark.parametrize("count, copies, message", [
    (17, "ALL", "copies: all is for pools of up to 16 backends, and this has 17"),
    (17, 17, "copies: expected a whole number from 1 to 16, or all"),
    (3, "every", "copies: expected a whole number from 1 to 16, or all"),
])
def test_too_many_copies_are_refused(lab, count, copies, message):
    result = check(lab, [None] * count, copies=copies)
    assert result.returncode == 1 and message in result.stderr
