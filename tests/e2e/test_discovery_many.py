"""Several proxies that find the same backends in DNS, each through a name server of its own."""

import base64
import itertools
import re
import threading

import pytest

from harness import SLOWDOWN, in_parallel, wait_until
from harness.allocations import Allocations
from harness.cluster import PHASES, SERVICE, Cluster, wait_for_probes
from harness.faults import DOWN, is_healed
from harness.records import board_key, claim_key, fingerprint_of
from harness.resize import numbered

THREE, FOUR, FIVE = (0, 1, 2), (0, 1, 2, 3), (0, 1, 2, 3, 4)
KEYS = [f"key{i}" for i in range(120)]


def start(lab, count=3, pods=3, spares=2, **settings):
    cluster = Cluster(lab, pods, spares, **{"warmup": "10m", "coordinate": True, **settings})
    for _ in range(count):
        cluster.proxy().wait_for_stat("backends_up", pods)
    if cluster.settings["coordinate"]:
        wait_until(lambda: all(notice_on(pod) for pod in cluster.pods[:pods]), "the first notice")
    return cluster


def notice_on(server):
    with server.client() as client:
        lines = (client.get(board_key("main")) or b"").decode().splitlines()
    return next((line for line in lines if line.startswith("notice ")), None)


class Writer:
    """Has each proxy write and delete in turn, and the others read the keys before and after."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.rounds = itertools.count()

    def check(self, must_hit=True):
        clients = [proxy.client() for proxy in self.cluster.proxies]
        for writer in clients:
            values = numbered(KEYS, f"round {next(self.rounds)} of ")
            writer.set_many(values)
            self.read(clients, values, must_hit)
            for key in KEYS[::3]:
                writer.delete(key)
                del values[key]
            self.read(clients, values, must_hit)
        for client in clients:
            client.close()

    @staticmethod
    def read(clients, values, must_hit):
        for client in clients:
            found = client.get_many(KEYS)
            assert found == values if must_hit else found.items() <= values.items()


def test_three_proxies_that_see_a_change_at_different_moments_serve_no_old_value(lab):
    cluster = start(lab, coordinate=False)
    writer = Writer(cluster)
    for proxy in cluster.proxies:
        proxy.list(*FOUR)
        proxy.wait_for_stat("resize_phase", "waiting")
        writer.check()
    for phase in PHASES[1:]:
        for proxy in cluster.proxies:
            proxy.enter(phase)
            writer.check(must_hit=phase != "moving" or proxy is cluster.proxies[-1])
    assert [proxy.members() for proxy in cluster.proxies] == [list(FOUR)] * 3


def test_proxies_that_coordinate_share_the_schedule_of_the_first_to_see_the_change(lab):
    cluster = start(lab)
    first, second, third = cluster.proxies
    writer = Writer(cluster)
    first.list(*FOUR)
    cluster.wait_for_phase("waiting")
    writer.check()
    cluster.advance(1)
    for proxy in (second, third):
        assert proxy.state(3) == "down"
        proxy.list(*FOUR)
        proxy.wait_for(3, "up")
        writer.check()
    assert [proxy.stats()["resize_seconds_left"] for proxy in cluster.proxies] == [1, 1, 1]
    wait_until(lambda: not any(proxy.stats()["hints_waiting"] for proxy in cluster.proxies), "the hints")
    for phase in PHASES[1:]:
        for proxy in cluster.proxies:
            proxy.enter(phase)
            writer.check(must_hit=phase != "moving" or proxy is third)
    assert [proxy.members() for proxy in cluster.proxies] == [list(FOUR)] * 3


def test_proxies_that_part_over_a_second_change_serve_no_old_value(lab):
    """The first begins the resize to four just before it hears of a fifth. The second hears just in time."""
    cluster = start(lab, count=2, coordinate=False)
    first, second = cluster.proxies
    writer = Writer(cluster)
    cluster.list(*FOUR)
    cluster.wait_for_phase("waiting")
    first.enter("moving")
    cluster.list(*FIVE)
    for proxy in cluster.proxies:
        proxy.wait_for_stat("discovery_listed", 5)
    assert (first.members(), second.members()) == (list(FOUR), list(THREE))
    writer.check(must_hit=False)
    for phase in PHASES[1:]:
        second.enter(phase)
        writer.check(must_hit=False)
    first.enter("closing")
    writer.check(must_hit=False)
    first.clock.advance(60)
    first.wait_for_stat("resize_phase", "waiting")
    for phase in PHASES:
        first.enter(phase)
        writer.check(must_hit=phase != "waiting")
    assert first.members() == second.members() == list(FIVE)


def test_a_resize_that_has_begun_wins_over_the_one_that_replaced_it(lab):
    cluster = start(lab, count=2)
    first, second = cluster.proxies
    cluster.list(*FOUR)
    cluster.wait_for_phase("waiting")
    first.enter("moving")
    wait_until(lambda: all(notice_on(pod).endswith("begun") for pod in cluster.pods[:3]), "its notice")
    second.clock.advance(1)
    cluster.list(*FIVE)
    wait_until(lambda: second.members() == list(FOUR), "the second to follow")
    assert second.phase() == "moving"
    Writer(cluster).check()
    cluster.advance(3600)
    cluster.wait_for_phase("waiting")
    cluster.advance(10)
    cluster.wait_for_phase("moving")
    assert first.members() == second.members() == list(FIVE)
    Writer(cluster).check()


def test_a_cancelled_resize_is_cancelled_for_a_proxy_without_dns(lab):
    cluster = start(lab, count=2)
    first, second = cluster.proxies
    cluster.list(*FOUR)
    cluster.wait_for_phase("waiting")
    second.dns.stop()
    cluster.advance(1)
    first.list(*THREE)
    cluster.wait_for_phase("none")
    cluster.advance(3600)
    first.wait_for_lookups(5)
    assert (second.phase(), second.members(), first.phase()) == ("none", list(THREE), "none")


@pytest.mark.parametrize("phase", PHASES)
def test_a_proxy_that_starts_joins_the_resize(lab, phase):
    cluster = start(lab, count=1)
    values = numbered(KEYS)
    cluster.proxies[0].client().set_many(values)
    cluster.list(*FOUR)
    cluster.wait_for_phase("waiting")
    cluster.enter(min(phase, "moving", key=PHASES.index))
    if phase not in PHASES[:2]:
        cluster.proxies[0].client().get_many(KEYS)
    cluster.enter(phase)
    wait_until(lambda: notice_on(cluster.pods[0]).endswith("waiting") == (phase == "waiting"), "the notice")
    wait_until(lambda: len({notice_on(pod) for pod in cluster.pods[:4]}) == 1, "the notice on every board")
    newcomer = cluster.proxy()
    assert newcomer.client().get_many(KEYS) == values
    assert newcomer.phase() == (phase if phase != "done" else "none")
    Writer(cluster).check()
    assert not newcomer.log_lines("without a schedule|old values may be served|cannot be followed|is down")


def test_a_lone_proxy_that_was_stopped_through_a_change_keeps_its_hits(lab):
    cluster = start(lab, count=1)
    [proxy] = cluster.proxies
    proxy.client().set_many(values := numbered(KEYS))
    proxy.stop()
    proxy.list(*FOUR)
    proxy.start()
    assert proxy.client().get_many(KEYS) == values
    proxy.wait_for_stat("resize_phase", "waiting")
    proxy.enter("moving")
    assert proxy.members() == list(FOUR) and proxy.client().get_many(KEYS) == values


def test_a_proxy_that_starts_while_a_backend_is_absent_keeps_its_place(lab):
    cluster = start(lab, count=1)
    [first] = cluster.proxies
    changed, untouched = cluster.keys(2, (1, THREE))
    first.client().set_many(values := numbered([changed, untouched]))
    cluster.list(0, 2)
    connections = cluster.pods[1].stats()["total_connections"]
    newcomer = cluster.proxy()
    assert (newcomer.members(), newcomer.state(1)) == (list(THREE), "down")
    assert newcomer.client().set(changed, "new") == DOWN
    newcomer.wait_for_lookups(10)
    assert cluster.pods[1].stats()["total_connections"] == connections + 1  # the one that asks

    cluster.list(*THREE)
    for proxy in cluster.proxies:
        wait_until(lambda: is_healed(proxy), "the backend to be up")
        assert proxy.client().get_many(values) == {untouched: values[untouched]}
        assert not proxy.log_lines("resize")


def test_a_proxy_that_never_knew_an_absent_backend_gets_no_old_value_without_notices(lab):
    cluster = start(lab, count=1, coordinate=False)
    [first] = cluster.proxies
    [key] = cluster.keys(1, (1, THREE))
    cluster.list(0, 2)
    first.wait_for(1, "down")
    newcomer = cluster.proxy().client()
    assert newcomer.set(key, "old") == b"STORED"
    first.client().delete(key)
    assert newcomer.get(key) is None

    cluster.list(*THREE)
    wait_until(lambda: is_healed(first), "the backend to be up")
    cluster.proxies[1].wait_for_stat("resize_phase", "waiting")
    Writer(cluster).check(must_hit=False)


def test_the_first_proxy_to_forget_a_backend_does_so_for_all(lab):
    cluster = start(lab, count=1)
    cluster.list(0, 2)
    cluster.advance(200)
    newcomer = cluster.proxy()
    newcomer.wait_for_stat("discovery_absent", 1)
    cluster.advance(100)
    cluster.wait_for_phase("waiting")
    cluster.advance(2)
    cluster.wait_for_phase("moving")
    assert newcomer.members() == [0, 2]


def test_a_proxy_without_dns_resizes_with_the_others(lab):
    cluster = start(lab, count=2)
    first, blind = cluster.proxies
    [key] = cluster.keys(1, (3, FOUR))
    first.client().set(key, "old")
    blind.dns.stop()
    cluster.list(*FOUR)
    cluster.wait_for_phase("waiting")
    cluster.enter("moving")
    assert first.client().get(key) == b"old"
    cluster.enter("done")
    assert (blind.members(), blind.state(3), blind.stats()["health"]) == (list(FOUR), "down", "degraded")
    assert blind.client().get(key) is None and blind.client().set(key, "new") == DOWN
    blind.wait_for_stat("hints_waiting", 0)
    assert first.client().get(key) is None

    cluster.advance(3600)
    first.wait_for_lookups(5)
    assert blind.phase() == first.phase() == "done"
    blind.dns.start()
    blind.wait_for(3, "up")
    wait_until(lambda: is_healed(blind), "its journal to be empty")
    Writer(cluster).check()


def test_a_proxy_that_starts_delivers_the_hints_before_it_serves(lab):
    cluster = start(lab, count=1)
    [first] = cluster.proxies
    [key] = cluster.keys(1, (1, THREE))
    first.client().set(key, "old")
    first.stop()
    first.list(0, 2)
    first.start()
    assert first.client().delete(key) == DOWN
    first.kill()
    assert cluster.pods[1].client().get(key) == b"old"
    newcomer = cluster.proxy(THREE)
    assert newcomer.client().get(key) is None
    newcomer.wait_for(1, "up")
    assert newcomer.client().get(key) is None


def test_writes_from_before_the_first_answer_leave_hints(lab):
    cluster = start(lab, count=1)
    [first] = cluster.proxies
    [key] = cluster.keys(1, (1, THREE))
    first.client().set(key, "old")
    newcomer = cluster.proxy(listed=(0, 2), dns_is_up=False)
    assert newcomer.client().set(key, "new") == DOWN
    newcomer.dns.start()
    wait_until(lambda: first.client().get(key) is None, "the hint to be delivered")


def test_the_last_proxy_to_use_a_backend_takes_older_values_off_its_stand_in(lab):
    cluster = start(lab, count=2, failover="next", probe_interval=f"{300 * SLOWDOWN}ms")
    first, last = cluster.proxies
    [key] = cluster.keys(1, (1, THREE))
    first.list(0, 2)
    first.wait_for(1, "down")
    wait_for_probes(cluster.pods[1], 8)  # four each, after which the first delivers no more
    last.dns.stop()
    last.dns.serve(cluster.records([0, 2]))
    assert first.client().set(key, "old") == last.client().set(key, "new") == b"STORED"
    last.dns.start()
    last.wait_for(1, "down")
    wait_until(lambda: last.client().get(key) != b"old", "the hint to be delivered")


def behind_relays(cluster):
    """Starts a proxy that finds each pod at another IP address, where a relay is. Returns it and them."""
    relays = [cluster.lab.relay(server, f"127.0.0.2:{cluster.port(pod)}")
              for pod, server in enumerate(cluster.pods)]
    proxy = cluster.proxy(dns_is_up=False)
    proxy.dns.serve({**cluster.records(cluster.listed),
                     **{cluster.host(pod): ["127.0.0.2"] for pod in range(len(relays))}})
    return proxy, relays


def cut_off_proxy(cluster):
    """Starts a proxy, and then takes every backend away from it. Returns it and its relays."""
    proxy, relays = behind_relays(cluster)
    proxy.dns.start()
    proxy.wait_for_stat("backends_up", 3)
    for relay in relays:
        relay.cut()
    proxy.wait_for_stat("backends_up", 0)
    return proxy, relays


def test_a_proxy_that_can_read_no_board_does_not_start_on_its_own(lab):
    cluster = start(lab, count=1)
    [first] = cluster.proxies
    [key] = cluster.keys(1, (3, FOUR))
    first.client().set(key, "old")
    cluster.list(*FOUR)
    cluster.wait_for_phase("waiting")
    newcomer, relays = behind_relays(cluster)
    for relay in relays:
        relay.cut()
    newcomer.dns.start()
    newcomer.wait_for_stat("discovery_listed", 4)
    newcomer.wait_for(0, "down")
    assert newcomer.client().delete(key) == DOWN and newcomer.stats()["backends"] == 0
    newcomer.wait_for_stat("health_reason", "no_backend_reachable")
    assert "none of the backends that DNS lists" in lab.run("status", newcomer.address).stdout
    for relay in relays:
        relay.restore()
    newcomer.wait_for_stat("resize_phase", "waiting")
    wait_until(lambda: first.client().get(key) is None, "the delete")


def test_the_empty_board_of_a_new_backend_is_not_enough_to_start(lab):
    cluster = start(lab, count=1, probe_interval=f"{500 * SLOWDOWN}ms")
    cluster.listed = FOUR
    newcomer, relays = behind_relays(cluster)
    cluster.proxies[0].stop()
    for relay in relays[:3]:
        relay.cut()
    newcomer.dns.start()
    wait_for_probes(cluster.pods[3], 2)
    for relay in relays[:3]:
        relay.restore()
    assert wait_until(newcomer.members, "members") == list(THREE)


def test_a_proxy_that_cannot_fetch_a_notice_does_not_resize_again(lab):
    cluster = start(lab, count=1, probe_interval=f"{200 * SLOWDOWN}ms")
    [first] = cluster.proxies
    other, relays = cut_off_proxy(cluster)
    first.list(*FOUR)
    other.dns.update({SERVICE: cluster.records(FOUR)[SERVICE]})
    first.wait_for_stat("resize_phase", "waiting")
    first.enter("done")
    first.clock.advance(10)
    other.clock.set(first.clock.now())
    begun = re.compile(r"notice \d+ \d+ (\w+) (?!\1)\w+ begun")
    wait_until(lambda: all(begun.match(notice_on(pod) or "") for pod in cluster.pods[:4]), "the notice")
    for pod in cluster.pods[:4]:
        pod.client().delete(f"chashd:1:layout:{notice_on(pod).split()[4]}")
    for relay in relays:
        relay.restore()
    other.wait_for_stat("backends_up", 4)
    assert other.log_lines("cannot be followed") and not other.log_lines("is waiting")
    assert (first.members(), first.phase()) == (list(FOUR), "done")


def test_a_backend_that_answered_while_absent_still_waits_for_its_hints(lab):
    """The other proxy's writes keep it on the boards, from before the first drops it until it is back."""
    cluster = start(lab, count=1, probe_interval=f"{50 * SLOWDOWN}ms")
    [first] = cluster.proxies
    busy, deleted = cluster.keys(2, (1, THREE))
    first.client().set(deleted, "old")
    other = cluster.proxy(listed=(0, 2)).client()
    witnesses, claim = [cluster.pods[pod].client() for pod in (0, 2)], claim_key(cluster.name(1))
    stop = threading.Event()

    def write():
        while not stop.is_set():
            other.delete(busy)

    def drop():
        try:
            wait_until(lambda: first.stats()["hints_delivered"] > 5, "deliveries")
            first.list(0, 2)
            wait_for_probes(cluster.pods[1], 3)
        finally:
            stop.set()

    in_parallel(write, drop)
    other.delete(deleted)
    for witness in witnesses:
        witness.set(claim, "", ttl=3)  # as a slow deliverer would
    first.list(*THREE)
    wait_for_probes(cluster.pods[1], 3)
    assert first.client().get(deleted) is None
    for witness in witnesses:
        witness.delete(claim)
    first.wait_for(1, "up")
    assert first.client().get(deleted) is None


def test_a_proxy_that_was_cut_off_through_a_resize_repairs_the_new_owner(lab):
    cluster = start(lab, count=1, sweep=True)
    [first] = cluster.proxies
    [key] = cluster.keys(1, (3, FOUR))
    first.client().set(key, "old")
    other, relays = cut_off_proxy(cluster)
    assert other.client().delete(key) == DOWN
    first.list(*FOUR)
    other.dns.update({SERVICE: cluster.records(FOUR)[SERVICE]})
    first.wait_for_stat("resize_phase", "waiting")
    first.enter("moving")
    assert first.client().get(key) == b"old"
    first.enter("done")
    other.clock.set(first.clock.now())
    assert other.phase() == "none"
    for relay in relays:
        relay.restore()
    other.wait_for_stat("backends", 4)
    assert other.client().get(key) is None
    wait_until(lambda: first.client().get(key) is None, "the delete")


@pytest.mark.parametrize("loss", ["flush", "eviction"])
def test_a_proxy_that_starts_when_records_are_lost_waits_for_them(lab, loss):
    cluster = start(lab, count=1, probe_interval=f"{300 * SLOWDOWN}ms")
    cluster.list(*FOUR)
    wait_until(lambda: all((notice_on(pod) or "").endswith("waiting") for pod in cluster.pods[:4]), "notices")
    newcomer = cluster.proxy()
    newcomer.stop()
    layouts = notice_on(cluster.pods[0]).split()[3:5]
    for client in (pod.client() for pod in cluster.pods):
        for line in ["flush_all"] if loss == "flush" else [f"delete chashd:1:layout:{id}" for id in layouts]:
            client.command(line)
    newcomer.start()
    stats = wait_until(lambda: (stats := newcomer.stats())["backends"] and stats, "members")
    assert (stats["backends"], stats["resize_phase"]) == (3, "waiting")


def test_the_notice_comes_back_after_a_flush(lab):
    cluster = start(lab, count=1)
    cluster.list(0, 2)
    cluster.proxies[0].wait_for(1, "down")
    for pod in cluster.pods[:3]:
        pod.client().command("flush_all")
    wait_until(lambda: notice_on(cluster.pods[0]) and notice_on(cluster.pods[2]), "the notice")
    assert cluster.proxy().members() == list(THREE)


def layout_record(*names):
    def string(text):
        return '"' + base64.b64encode(text.encode()).decode()

    members = "".join(f"backend {string(name)} 0 - -\n" for name in names)
    return f"placement modulo murmur3 1 0 - -\n{members}"


def plant_notice(cluster, record, at, done):
    layout = f"{fingerprint_of(record):016x}"
    for pod in cluster.pods[:3]:
        with pod.client() as client:
            client.set(f"chashd:1:layout:{layout}", record)
            client.set(board_key("main"), f"notice {at} {done} {layout} {layout} begun\n")
    return layout


def test_a_notice_never_makes_a_proxy_connect(lab):
    cluster = start(lab, count=1)
    [proxy] = cluster.proxies
    stranger = lab.memcached()
    connections = stranger.stats()["total_connections"]
    record = layout_record(cluster.name(0), stranger.address)
    plant_notice(cluster, record, cluster.started, cluster.started + 1)
    proxy.wait_for_stat(f"{stranger.address}:absent", 1, "backends")
    for key in KEYS:
        proxy.client().set(key, "value")
    proxy.wait_for_lookups(10)
    assert stranger.stats()["total_connections"] == connections + 1  # the one that asks


@pytest.mark.parametrize("damage", ["future", "garbage", "not addresses", "socket", "another fleet"])
def test_a_notice_of_no_use_is_overwritten(lab, damage):
    cluster = start(lab, count=1)
    own = notice_on(cluster.pods[0])
    record = {"future": layout_record(cluster.name(0)), "garbage": "\x01 placement\n",
              "not addresses": layout_record(cluster.name(0), "cache1"),
              "socket": layout_record(cluster.name(0), str(lab.path("socket"))),
              "another fleet": layout_record("127.0.0.9:1")}[damage]
    at = cluster.started + (10**6 if damage == "future" else 0)
    plant_notice(cluster, record, at, at + 1)
    wait_until(lambda: all(notice_on(pod) == own for pod in cluster.pods[:3]), "its own notice to be back")
    assert cluster.proxies[0].members() == list(THREE)
    assert cluster.proxy().members() == list(THREE)


def test_proxies_whose_settings_differ_still_agree_on_the_members(lab):
    cluster = start(lab, count=1)
    cluster.settings["copies"] = 2
    other = cluster.proxy()
    other.wait_for_stat("backends_up", 3)
    cluster.proxies[0].list(*FOUR)
    cluster.wait_for_phase("waiting")
    other.list(*FOUR)
    cluster.enter("done")
    assert other.members() == list(FOUR)

    def stores():
        return cluster.pods[0].stats()["cmd_set"]

    def is_quiet():
        before = stores()
        other.wait_for_lookups(10)
        return stores() == before

    wait_until(is_quiet, "the boards to be left alone")


@pytest.mark.parametrize("one_in", [10, 100])
def test_a_proxy_that_runs_out_of_memory_catches_up(lab, one_in):
    cluster = start(lab, count=1)
    proxy, allocations = cluster.proxy(), Allocations(lab)
    proxy.stop()
    proxy.env = {**proxy.env, **allocations.env}
    proxy.start()
    for pods in (FOUR, FIVE):
        goal = allocations.failures + 20
        cluster.advance(1)
        with allocations.failing_one_in(one_in):
            cluster.proxies[0].list(*pods)
            proxy.dns.serve(cluster.records(pods))
            wait_until(lambda: allocations.failures >= goal, "allocations to fail")

    def is_over():
        cluster.advance(30)
        proxy.wait_for_lookups()
        return all(each.members() == list(FIVE) and each.phase() in ("done", "none")
                   for each in cluster.proxies)

    wait_until(is_over, "both to have every pod")
    wait_until(lambda: all(map(is_healed, cluster.proxies)), "the journals to be empty")
    wait_until(lambda: not any(each.stats()["hints_waiting"] for each in cluster.proxies), "the hints")
    Writer(cluster).check()
