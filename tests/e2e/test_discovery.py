"""One proxy that finds its backends in DNS."""

import itertools
import signal
import threading
from contextlib import contextmanager

import pytest

from harness import Srv, in_parallel, split_address, wait_until
from harness.cluster import SERVICE, Cluster, wait_for_probes
from harness.faults import DOWN, is_healed
from harness.resize import numbered
from harness.slow_file import SlowFile
from harness.sweep import keys_on

KEYS = [f"key{i}" for i in range(400)]
THREE, FOUR = (0, 1, 2), (0, 1, 2, 3)


def fill(proxy, keys=KEYS):
    values = numbered(keys)
    proxy.client().set_many(values)
    return values


@contextmanager
def load(proxy, values):
    """Rewrites and reads keys all the while. Its function waits for a pass, and returns the misses so far."""
    client, stop, passes, misses = proxy.client(), threading.Event(), [0], set()

    def run():
        while not stop.is_set():
            key = list(values)[passes[0] % len(values)]
            if client.set(key, b"pass %d" % passes[0]) == b"STORED":
                values[key] = b"pass %d" % passes[0]
            found = client.get_many(values)
            assert found.items() <= values.items()
            misses.update(values.keys() - found.keys())
            passes[0] += 1

    def wait_for_pass():
        goal = passes[0] + 2
        wait_until(lambda: passes[0] >= goal or not thread.is_alive(), "a pass of the load")
        assert thread.is_alive()
        return set(misses)

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield wait_for_pass
    finally:
        stop.set()
        thread.join()


def test_the_first_client_finds_the_keys_where_a_file_would_put_them(lab):
    cluster = Cluster(lab, 3)
    proxy = cluster.proxy()
    fill(proxy)
    owners = cluster.owners(KEYS, THREE)
    for pod, server in enumerate(cluster.pods):
        assert keys_on(server) == {key for key in KEYS if owners[key] == pod}
    stats = proxy.stats()
    assert (stats["health"], stats["backends"], stats["config_generation"]) == ("ok", 3, 1)


def test_each_address_of_a_name_is_a_backend(lab):
    port = split_address(lab.address())[1]
    hosts = ["127.0.0.2", "127.0.0.3", "::1"]
    addresses = [f"127.0.0.2:{port}", f"127.0.0.3:{port}", f"[::1]:{port}"]
    servers = [lab.memcached(address=address) for address in addresses]
    proxy = lab.chashd(lab.discovering(lab.dns({"cache.test": hosts}), {"dns": f"cache.test:{port}"}))
    fill(proxy)
    owners = proxy.locate(KEYS, path=lab.config_file(lab.config(addresses)))
    for server in servers:
        assert keys_on(server) == {key for key in KEYS if owners[key] == server.address} != set()


@pytest.mark.parametrize("settings", [{}, {"sweep": True}, {"coordinate": True},
                                      {"copies": 2, "sweep": True}], ids=str)
def test_growing_under_load_costs_no_hit(lab, settings):
    cluster = Cluster(lab, 3, spares=2, warmup="10m", **settings)
    proxy = cluster.proxy()
    with load(proxy, fill(proxy)) as wait_for_pass:
        cluster.list(0, 1, 2, 3, 4)
        proxy.wait_for_stat("resize_phase", "waiting")
        for phase in ("waiting", "moving", "closing", "done"):
            proxy.enter(phase)
            assert wait_for_pass() == set(), phase
    assert proxy.members() == [0, 1, 2, 3, 4]
    assert keys_on(cluster.pods[3]) and keys_on(cluster.pods[4])
    assert proxy.stats()["config_generation"] == 1


def test_a_sweep_moves_the_keys_that_nobody_uses(lab):
    cluster = Cluster(lab, 3, spares=1, warmup="10m", sweep=True)
    proxy = cluster.proxy()
    values = fill(proxy)
    cluster.list(*FOUR)
    proxy.enter("moving")
    proxy.wait_for_stat("sweep_running", 0)
    owners = cluster.owners(KEYS, FOUR)
    for pod, server in enumerate(cluster.pods):
        assert keys_on(server) == {key for key in KEYS if owners[key] == pod}
    proxy.enter("done")
    assert proxy.client().get_many(KEYS) == values


def test_a_backend_that_joins_is_never_emptied(lab):
    cluster = Cluster(lab, 3, spares=1, warmup="10m", sweep=True)
    proxy = cluster.proxy()
    values = fill(cluster.pods[3], cluster.keys(20, (3, FOUR)))
    cluster.list(*FOUR)
    proxy.wait_for_stat("resize_phase", "waiting")
    assert proxy.stats()["sweep_running"] == 0
    proxy.enter("done")
    proxy.wait_for_stat("sweep_running", 0)
    assert proxy.client().get_many(values) == values


def test_shrinking_under_load_costs_no_hit_with_copies(lab):
    cluster = Cluster(lab, 4, warmup="10m", copies=2, sweep=True)
    proxy = cluster.proxy()
    with load(proxy, fill(proxy)) as wait_for_pass:
        cluster.list(*THREE)
        proxy.wait_for(3, "down")
        cluster.pods[3].kill()
        assert wait_for_pass() == set()
        cluster.advance(300)
        proxy.wait_for_stat("resize_phase", "waiting")
        for phase in ("waiting", "moving", "closing", "done"):
            proxy.enter(phase)
            assert wait_for_pass() == set(), phase
    assert proxy.members() == [0, 1, 2]


@pytest.mark.parametrize("settings", [{}, {"coordinate": True}], ids=str)
def test_shrinking_under_load_takes_the_keys_of_a_backend_that_still_runs(lab, settings):
    cluster = Cluster(lab, 4, warmup="10m", **settings)
    proxy = cluster.proxy()
    values = fill(proxy)
    its_keys = [key for key, pod in cluster.owners(KEYS, FOUR).items() if pod == 3]
    kept = {key: values.pop(key) for key in its_keys}
    deleted = kept.popitem()[0]
    with load(proxy, values) as wait_for_pass:
        cluster.list(*THREE)
        proxy.wait_for(3, "down")
        assert proxy.client().get_many(its_keys) == {}
        assert proxy.client().delete(deleted) == DOWN
        cluster.advance(300)
        proxy.wait_for_stat("resize_phase", "waiting")
        proxy.enter("moving")
        proxy.wait_for(3, "up")
        assert proxy.client().get_many(its_keys) == kept
        proxy.enter("done")
        assert wait_for_pass() == set()
    proxy.wait_for_log("can be switched off: " + cluster.name(3))
    cluster.pods[3].kill()
    assert proxy.client().get_many(its_keys) == kept


def test_the_resize_begins_six_intervals_after_the_change(lab):
    cluster = Cluster(lab, 1, spares=1, discover={"interval": "500ms"})
    proxy = cluster.proxy()
    proxy.wait_for_stat("backends", 1)
    proxy.dns.serve(cluster.records([0, 1]))
    proxy.wait_for_stat("resize_phase", "waiting")
    assert proxy.stats()["resize_seconds_left"] == 6 * 0.5 + 1  # counted from the next whole second


def test_several_changes_in_a_row_are_one_resize(lab):
    cluster = Cluster(lab, 2, spares=3, warmup="10m")
    proxy = cluster.proxy()
    values = fill(proxy)
    for count in (3, 4, 5):
        cluster.list(*range(count))
        wait_until(lambda: proxy.stats()["resize_seconds_left"] == 2, "the wait to start again")
        cluster.advance(1)
    assert proxy.members() == [0, 1]
    proxy.enter("moving")
    assert proxy.members() == [0, 1, 2, 3, 4]
    assert proxy.client().get_many(KEYS) == values
    assert len(proxy.log_lines("the resize is moving")) == 1


def test_a_backend_that_leaves_before_it_has_joined_cancels_the_resize(lab):
    cluster = Cluster(lab, 3, spares=1)
    proxy = cluster.proxy()
    cluster.list(*FOUR)
    proxy.wait_for_stat("resize_phase", "waiting")
    cluster.list(*THREE)
    proxy.wait_for_stat("resize_phase", "none")
    cluster.advance(3600)
    wait_until(lambda: f"{cluster.name(3)}:state" not in proxy.stats("backends"), "it to be let go")
    assert proxy.members() == [0, 1, 2] and proxy.stats()["health"] == "ok"
    assert proxy.log_lines("the resize at .* is cancelled") and not proxy.log_lines("will be removed")


def test_a_change_during_a_resize_waits_for_the_next(lab):
    cluster = Cluster(lab, 2, spares=2, warmup="10m")
    proxy = cluster.proxy()
    values = fill(proxy)
    cluster.list(*THREE)
    proxy.enter("moving")
    cluster.list(*FOUR)
    proxy.wait_for_stat(f"{cluster.name(3)}:joining", 1, "backends")
    assert (proxy.phase(), proxy.members()) == ("moving", [0, 1, 2])
    assert proxy.client().get_many(KEYS) == values
    proxy.enter("closing")
    cluster.advance(60)
    proxy.wait_for_stat("resize_phase", "waiting")
    proxy.enter("moving")
    assert proxy.members() == [0, 1, 2, 3]
    assert proxy.client().get_many(KEYS) == values


def test_a_backend_joins_while_another_is_absent(lab):
    cluster = Cluster(lab, 3, spares=1)
    proxy = cluster.proxy()
    proxy.wait_for_stat("backends", 3)
    cluster.list(1, 2, 3)
    proxy.enter("moving")
    assert (proxy.members(), proxy.state(0)) == ([0, 1, 2, 3], "down")


def move_pod(cluster, pod, host):
    """Starts it anew at another IP address, with the same port."""
    cluster.pods[pod].kill()
    cluster.pods[pod] = cluster.lab.memcached(address=f"{host}:{cluster.port(pod)}")


@pytest.mark.parametrize("leaves_dns", [True, False])
def test_a_pod_that_returns_with_a_new_address_keeps_its_keys(lab, leaves_dns):
    cluster = Cluster(lab, 3, warmup="10m")
    proxy = cluster.proxy()
    values, client = fill(proxy), proxy.client()
    its_keys = {key for key, pod in cluster.owners(KEYS, THREE).items() if pod == 1}
    if leaves_dns:
        cluster.list(0, 2)
        proxy.wait_for_stat("discovery_absent", 1)
        cluster.advance(299)
    move_pod(cluster, 1, "127.0.0.7")
    proxy.wait_for(1, "down")
    proxy.wait_for_lookups()
    assert proxy.stats()["health"] == "degraded"
    assert client.get_many(KEYS).keys() == values.keys() - its_keys

    cluster.list(*THREE)
    wait_until(lambda: is_healed(proxy), "it to be up")
    cluster.advance(3600)
    proxy.wait_for_lookups()
    fill(proxy, its_keys)
    assert keys_on(cluster.pods[1]) == its_keys
    assert client.get_many(KEYS) == values
    assert proxy.phase() == "none" and not proxy.log_lines("resize")


def test_a_backend_that_was_absent_serves_no_old_value(lab):
    cluster = Cluster(lab, 3)
    proxy = cluster.proxy()
    changed, untouched = cluster.keys(2, (1, THREE))
    values, client = fill(proxy, [changed, untouched]), proxy.client()
    cluster.list(0, 2)
    proxy.wait_for(1, "down")
    assert client.set(changed, "new") == DOWN
    proxy.wait_for_lookups(10)
    assert proxy.state(1) == "down" and client.get(untouched) is None
    cluster.list(*THREE)
    proxy.wait_for(1, "up")
    assert client.get_many(values) == {untouched: values[untouched]}


def test_a_write_for_an_absent_backend_deletes_at_its_successor(lab):
    cluster = Cluster(lab, 3)
    proxy = cluster.proxy()
    [key] = cluster.keys(1, (1, THREE), (2, (0, 2)))
    proxy.wait_for_stat("backends", 3)
    cluster.list(0, 2)
    proxy.wait_for(1, "down")
    successor = cluster.pods[2].client()
    successor.set(key, "from a proxy that never knew the backend")
    assert proxy.client().set(key, "new") == DOWN
    assert successor.get(key) is None


def test_a_stand_in_serves_for_an_absent_backend(lab):
    cluster = Cluster(lab, 3, failover="next")
    proxy = cluster.proxy()
    proxy.wait_for_stat("backends", 3)
    cluster.list(0, 2)
    proxy.wait_for(1, "down")
    assert proxy.client().get_many(values := fill(proxy)) == values


def test_another_server_at_the_address_of_an_absent_backend_is_left_alone(lab):
    cluster = Cluster(lab, 3, warmup="10m", sweep=True)
    proxy = cluster.proxy()
    keys = cluster.keys(10, (1, THREE))
    proxy.wait_for_stat("backends_up", 3)
    cluster.list(0, 2)
    proxy.wait_for(1, "down")
    cluster.pods[1].restart()
    stranger = cluster.pods[1]
    values = fill(stranger, keys)
    assert proxy.client().delete(keys[0]) == DOWN
    cluster.advance(300)
    proxy.wait_for_stat("resize_phase", "waiting")
    proxy.enter("moving")
    proxy.wait_for_lookups(10)
    assert proxy.client().get_many(keys) == {}
    stats = stranger.stats()
    assert (stats["cmd_get"], stats["delete_hits"]) == (0, 0)
    assert stranger.client().get_many(keys) == values


SPARING = pytest.mark.parametrize("settings", [{"failover": "next"}, {"copies": 2}], ids=str)


@SPARING
def test_writes_for_an_absent_backend_that_still_runs_are_kept(lab, settings):
    cluster = Cluster(lab, 4, warmup="10m", coordinate=True, **settings)
    proxy = cluster.proxy()
    proxy.client().set_many(numbered(KEYS, "old "))
    cluster.list(*THREE)
    proxy.wait_for(3, "down")
    wait_for_probes(cluster.pods[3], 5)  # at first it still delivers, for other proxies' sake
    values = fill(proxy)
    wait_for_probes(cluster.pods[3])
    assert proxy.client().get_many(KEYS) == values
    cluster.advance(300)
    proxy.wait_for_stat("resize_phase", "waiting")
    proxy.enter("moving")
    proxy.wait_for(3, "up")
    proxy.wait_for_stat("hints_waiting", 0)
    assert proxy.client().get_many(KEYS) == values


@SPARING
def test_the_hints_for_a_removed_pod_cost_nothing_when_its_name_returns(lab, settings):
    cluster = Cluster(lab, 4, warmup="10m", coordinate=True, sweep=True, **settings)
    proxy = cluster.proxy()
    proxy.wait_for_stat("backends_up", 4)
    cluster.pods[3].kill()
    cluster.list(*THREE)
    proxy.wait_for(3, "down")
    assert proxy.client().command("flush_all") == DOWN
    fill(proxy)
    cluster.advance(300)
    proxy.wait_for_stat("resize_phase", "waiting")
    proxy.enter("moving")
    proxy.wait_for_stat("sweep_running", 0)
    proxy.enter("done")
    cluster.advance(3600)
    wait_until(lambda: f"{cluster.name(3)}:state" not in proxy.stats("backends"), "it to be let go")
    wait_until(lambda: is_healed(proxy), "the journals to be empty")
    assert not proxy.log_lines("has run out|cannot be swept")

    values, delivered = fill(proxy), proxy.stats()["hints_delivered"]
    cluster.pods[3].start()
    cluster.list(*FOUR)
    wait_until(lambda: proxy.stats()["hints_delivered"] > delivered, "its old hints to be delivered")
    proxy.wait_for_stat(f"{cluster.name(3)}:has_hints", 0, "backends")
    assert proxy.client().get_many(KEYS) == values


def test_replacing_a_resize_that_waits_gives_no_warning_of_old_values(lab):
    cluster = Cluster(lab, 3, spares=1, discover={"forget_after": "0s"})
    proxy = cluster.proxy()
    proxy.wait_for_stat("backends", 3)
    for pods in [(0, 1), (0, 1, 3), (0, 1), FOUR, THREE, FOUR]:
        cluster.list(*pods)
        proxy.wait_for_stat("discovery_listed", len(pods))
    assert proxy.log_lines("is replaced") and not proxy.log_lines("old values may be served")


def test_a_target_is_not_looked_for_in_the_search_domains(lab):
    port = split_address(lab.address())[1]
    right, wrong = (lab.memcached(address=f"127.0.0.{i}:{port}") for i in (2, 3))
    dns = lab.dns({SERVICE: [Srv("a.cache.test", port)], "a.cache.test": ["127.0.0.2"],
                   "a.cache.test.corp.test": ["127.0.0.3"]})
    search = {"LOCALDOMAIN": "corp.test", "RES_OPTIONS": "ndots:5"}
    fill(lab.chashd(lab.discovering(dns, {"srv": SERVICE}), env=search))
    assert (keys_on(right), keys_on(wrong)) == (set(KEYS), set())


def test_a_forgotten_backend_that_returns_gets_a_warning(lab):
    cluster = Cluster(lab, 3, discover={"forget_after": "0s"})
    proxy = cluster.proxy()
    proxy.wait_for_stat("backends", 3)
    cluster.list(0, 2)
    proxy.enter("done")
    cluster.list(*THREE)
    proxy.wait_for_log("old values may be served.*" + cluster.name(1))


@pytest.mark.parametrize("outage", ["refused", "timeout", "empty"])
def test_an_outage_of_dns_changes_nothing(lab, outage):
    cluster = Cluster(lab, 3, spares=1)
    proxy = cluster.proxy()
    values = fill(proxy)
    cluster.list(0, 1)
    proxy.wait_for(2, "down")
    before = proxy.client().get_many(KEYS)
    {"refused": proxy.dns.stop, "timeout": proxy.dns.pause, "empty": lambda: proxy.dns.serve({})}[outage]()
    proxy.wait_for_stat("discovery_failing", 1)
    cluster.advance(3600)
    if outage != "timeout":
        failures = proxy.stats()["discovery_failures"]
        wait_until(lambda: proxy.stats()["discovery_failures"] > failures + 5, "more lookups")
    assert (proxy.phase(), proxy.members(), proxy.stats()["backends_up"]) == ("none", [0, 1, 2], 2)
    assert proxy.client().get_many(KEYS) == before
    assert len(proxy.log_lines("warn .*discovery: .*the backends stay as they are")) in (1, 2, 3)

    if outage == "timeout":
        proxy.dns.stop()
    proxy.dns.serve(cluster.records(THREE))
    if not proxy.dns.running:
        proxy.dns.start()
    wait_until(lambda: proxy.client().get_many(KEYS) == values, "every key")
    assert proxy.stats()["discovery_failing"] == 0 and not proxy.log_lines("resize")


@pytest.mark.parametrize("settings", [{}, {"coordinate": True, "copies": 2}], ids=str)
def test_it_starts_while_dns_is_down(lab, settings):
    cluster = Cluster(lab, 3, warmup="10m", sweep=True, **settings)
    proxy = cluster.proxy(dns_is_up=False)
    for server in cluster.pods:
        fill(server, ["deleted", "kept"])
    client = proxy.client()
    assert client.get_many(["deleted", "kept"]) == {}
    assert client.delete("deleted") == client.set("new", "value") == DOWN
    assert (proxy.stats()["health"], proxy.stats()["backends"], proxy.stats("backends")) == ("down", 0, {})
    assert proxy.reload()

    proxy.dns.start()
    proxy.wait_for_stat("health", "ok")
    assert client.get_many(["deleted", "kept", "new"]).keys() == {"kept"}
    assert proxy.phase() == "none" and proxy.stats()["warmup_seconds_left"] == 0
    assert not proxy.log_lines("without a schedule|old values")


def test_deletes_that_race_the_first_answer_are_made_up_for(lab):
    cluster = Cluster(lab, 1, journal_limit=10**7)
    proxy = cluster.proxy(dns_is_up=False)
    client, server, keys = proxy.client(), cluster.pods[0].client(), []
    batches = [[f"key{batch}-{i}" for i in range(2000)] for batch in range(40)]
    server.set_many({key: "old" for batch in batches for key in batch})

    def delete_until_it_works():
        for batch in itertools.cycle(batches):
            client.send("".join(f"delete {key}\r\n" for key in batch) + "mn\r\n")
            keys.append(batch)
            if DOWN not in client.read_until(b"MN\r\n"):
                return

    in_parallel(delete_until_it_works, proxy.dns.start)
    wait_until(lambda: not any(server.get_many(batch) for batch in keys[:len(batches)]), "the deletes")


def test_a_flush_from_before_the_first_answer_is_made_up_for(lab):
    cluster = Cluster(lab, 2)
    proxy = cluster.proxy(listed=[])
    fill(cluster.pods[0])
    assert proxy.client().command("flush_all") == DOWN
    cluster.list(0, 1)
    proxy.wait_for_stat("backends", 2)
    assert proxy.client().get_many(KEYS) == {}


def test_it_stops_while_a_lookup_hangs(lab):
    proxy = Cluster(lab, 2).proxy()
    proxy.wait_for_lookups()
    proxy.dns.pause()
    assert proxy.client().set("key", "value") == b"STORED"
    proxy.stop()


def test_150_records(lab):
    """One server has them all, so that 150 need not be started."""
    server = lab.memcached("-c", 2000)
    port = split_address(server.address)[1]
    hosts = [f"memcached-{i}.memcached.default.svc.cluster.test" for i in range(151)]

    def records(hosts):
        return {SERVICE: [Srv(host, port) for host in hosts], **{host: ["127.0.0.1"] for host in hosts}}

    dns = lab.dns(records(hosts[:150]))
    proxy = lab.chashd(lab.discovering(dns, {"srv": SERVICE, "interval": "200ms"}))
    proxy.wait_for_stat("backends", 150)
    assert proxy.client().get_many(values := fill(proxy)) == values
    names = {name.rpartition(":")[0] for name in proxy.stats("backends")}
    assert names == {f"{host}:{port}" for host in hosts[:150]}
    dns.serve(records(hosts[::-1]))
    proxy.wait_for_stat("backends_up", 151)
    assert len(proxy.log_lines("backend .* will be added")) == 1


def test_the_order_and_the_letter_case_of_an_answer_change_nothing(lab):
    cluster = Cluster(lab, 4, placement="modulo")
    proxy = cluster.proxy()
    values = fill(proxy)
    services = [Srv(cluster.host(pod).upper(), cluster.port(pod), pod, 9 - pod) for pod in (2, 0, 3, 1)]
    proxy.dns.update({SERVICE: services})
    proxy.wait_for_lookups(5)
    assert proxy.phase() == "none" and not proxy.log_lines("also lists")
    assert cluster.proxy([3, 1, 2, 0]).client().get_many(KEYS) == values


def test_an_answer_past_the_limit_is_refused(lab):
    server = lab.memcached()
    dns = lab.dns({"cache.test": ["127.0.0.1"]})
    name = f"cache.test:{split_address(server.address)[1]}"
    proxy = lab.chashd(lab.discovering(dns, {"dns": name, "interval": "20ms"}))
    values = fill(proxy)
    dns.serve({"cache.test": [f"127.1.{i // 200}.{i % 200 + 1}" for i in range(2001)]})
    proxy.wait_for_log("warn .*2001.*2000.*the backends stay as they are")
    assert proxy.stats()["discovery_listed"] == 1 and proxy.client().get_many(KEYS) == values


def test_several_ports_of_one_host_get_one_warning(lab):
    cluster = Cluster(lab, 2)
    proxy = cluster.proxy()
    proxy.dns.update({SERVICE: [Srv(cluster.host(0), cluster.port(pod)) for pod in (0, 1)]})
    proxy.wait_for_lookups(5)
    assert len(proxy.log_lines("warn .*cache-0.cache.test.*exporter")) == 1


def test_fewer_backends_than_copies_are_enough(lab):
    cluster = Cluster(lab, 1, spares=2, copies=2, coordinate=True, warmup="10m", sweep=True)
    proxy = cluster.proxy()
    values = fill(proxy)
    cluster.list(*THREE)
    proxy.enter("moving")
    proxy.wait_for_stat("sweep_running", 0)
    assert proxy.client().get_many(KEYS) == values
    assert sum(len(keys_on(server)) for server in cluster.pods) == 2 * len(KEYS)


def test_nameservers_resolve_the_backends_of_a_file_too(lab):
    server = lab.memcached()
    dns = lab.dns({"only-here.test": ["127.0.0.1"]})
    backend = f"only-here.test:{split_address(server.address)[1]}"
    fill(lab.chashd(lab.config([backend], {"nameservers": dns})))
    assert keys_on(server) == set(KEYS)


class TestReloads:
    def test_a_reload_keeps_the_resize_and_the_absent_backends(self, lab):
        cluster = Cluster(lab, 3, spares=1, warmup="10m")
        proxy = cluster.proxy()
        proxy.wait_for_stat("backends", 3)
        cluster.list(1, 2, 3)
        proxy.enter("moving")
        proxy.dns.stop()
        proxy.config["pools"]["main"]["warmup"] = "1h"
        assert proxy.reload(proxy.config)
        assert (proxy.phase(), proxy.stats()["resize_seconds_left"]) == ("moving", 600)
        assert (proxy.members(), proxy.state(0)) == ([0, 1, 2, 3], "down")

    def test_the_placement_cannot_change_once_a_resize_has_begun(self, lab):
        cluster = Cluster(lab, 2, spares=1, warmup="10m")
        proxy = cluster.proxy()
        values = fill(proxy)
        cluster.list(*THREE)
        proxy.enter("moving")
        assert proxy.client().get_many(KEYS) == values
        proxy.config["pools"]["main"]["placement"] = "ketama"
        assert not proxy.reload(proxy.config)
        proxy.enter("done")
        assert proxy.reload(proxy.config)
        assert proxy.client().get_many(KEYS) == values

    @pytest.mark.parametrize("settings", [{}, {"coordinate": True}], ids=str)
    def test_a_pool_goes_from_a_list_to_discovery_and_back(self, lab, settings):
        cluster = Cluster(lab, 3, warmup="10m", **settings)
        proxy = cluster.proxy(dns_is_up=False)
        listed = lab.config(cluster.pods, listen=proxy.address, **cluster.settings)
        assert proxy.reload(listed)
        values, client = fill(proxy), proxy.client()
        assert proxy.reload(proxy.config)
        assert client.get_many(KEYS) == values
        proxy.dns.start()
        wait_until(lambda: proxy.members() == [0, 1, 2], "the discovered backends")
        assert client.get_many(KEYS) == values
        assert proxy.reload(listed)
        assert client.get_many(KEYS) == values and proxy.members() == []

    def test_another_name_takes_effect_at_its_first_answer(self, lab):
        cluster = Cluster(lab, 2, spares=2, warmup="10m", coordinate=True)
        proxy = cluster.proxy()
        values, other = fill(proxy), "_memcache._tcp.other.test"
        proxy.dns.serve({**cluster.records(FOUR), SERVICE: cluster.records([0, 1])[SERVICE],
                         other: cluster.records([2, 3])[SERVICE]})
        proxy.config["pools"]["main"]["discover"]["srv"] = other
        assert proxy.reload(proxy.config)
        wait_until(lambda: proxy.members() == [2, 3], "the other fleet")
        assert proxy.client().get_many(KEYS) == values

    def test_a_renamed_pool_keeps_its_members_and_their_journals(self, lab):
        cluster = Cluster(lab, 3, spares=1)
        relay = cluster.pods[1] = lab.relay(cluster.pods[1])
        proxy = cluster.proxy()
        deleted, kept = cluster.keys(2, (1, THREE))
        fill(proxy, [deleted, kept])
        relay.cut()
        proxy.wait_for(1, "down")
        assert proxy.client().delete(deleted) == DOWN
        proxy.dns.stop()
        proxy.config["pools"] = {"other": proxy.config["pools"]["main"]}
        assert proxy.reload(proxy.config)
        relay.restore()
        proxy.wait_for(1, "up")
        assert proxy.client().get_many([deleted, kept]).keys() == {kept}
        proxy.dns.start()
        cluster.list(*FOUR)
        proxy.wait_for_stat("resize_phase", "waiting")
        assert not proxy.log_lines("old values may be served")

    def test_a_reload_that_hangs_on_its_file_does_not_hold_discovery_up(self, lab):
        cluster = Cluster(lab, 3, spares=1)
        proxy = cluster.proxy()
        proxy.wait_for_stat("backends", 3)
        slow = SlowFile(lab)
        proxy.write_config(slow.added_to(proxy.config))
        proxy.signal(signal.SIGHUP)
        with slow.being_read():
            cluster.list(*FOUR)
            proxy.wait_for_stat("resize_phase", "waiting")
            proxy.enter("moving")
            assert (proxy.members(), proxy.stats()["config_generation"]) == ([0, 1, 2, 3], 1)
        proxy.wait_for_stat("config_generation", 2)
        assert proxy.phase() == "moving"

    def test_reloads_and_changes_in_dns_at_the_same_time_are_all_applied(self, lab):
        cluster = Cluster(lab, 2, spares=4)
        proxy = cluster.proxy()
        proxy.wait_for_stat("backends", 2)
        in_parallel(lambda: [proxy.hang_up() for _ in range(30)],
                    lambda: [proxy.dns.serve(cluster.records(range(count))) for count in (3, 4, 5, 6)])
        proxy.wait_for_stat("discovery_listed", 6)
        proxy.enter("moving")
        assert (proxy.members(), proxy.stats()["config_generation"]) == ([0, 1, 2, 3, 4, 5], 31)

    def test_a_pool_that_routes_to_a_discovered_one_waits_for_it_too(self, lab):
        cluster = Cluster(lab, 1)
        config = lab.config([lab.memcached()], {"nameservers": lab.dns(cluster.records([0]))},
                            routes={"found:": "found"})
        config["pools"]["found"] = {"discover": {"srv": SERVICE}}
        fill(lab.chashd(config), ["found:1"])
        assert keys_on(cluster.pods[0]) == {"found:1"}
