"""What stats, status, the exporters and a dump say of a pool that finds its backends in DNS."""

import json
import re
import signal
import subprocess

import pytest
from pymemcache.client.base import Client as Pymemcache

from harness import CHASHD, Srv, split_address, wait_until
from harness.cluster import SERVICE, Cluster
from harness.faults import QUICK_PROBES
from harness.process import Process
from test_dump import DUMP, dump
from test_metrics import MAIN, fetch, promtool, scrape
from test_stats import MANUAL
from test_status import row, status, table_of_stats

NO_SERVER = "cannot_reach_the_name_server"


def exported(lab):
    return {"metrics": lab.address(), "twemproxy_stats": lab.address()}


def health(proxy):
    stats = proxy.stats()
    return stats["health"], stats["health_reason"]


def head(lab, proxy):
    """The lines of the table above the backends, without the one for traffic."""
    lines = status(lab, proxy).stdout.split("\n\n")[0].splitlines()
    return [lines[0], *lines[2:]]


def twemproxy_servers(lab, proxy):
    pool = json.loads(lab.client(proxy.config["twemproxy_stats"]).read_to_end())["main"]
    return {name for name, value in pool.items() if isinstance(value, dict)}


def dump_of(proxy):
    """For one that fails, which closes the connection."""
    client = proxy.client()
    client.send(DUMP)
    return client.read_to_end()


def without_members(lab, **settings):
    proxy = Cluster(lab, 1, top=exported(lab), **settings).proxy(listed=[])
    proxy.dns.stop()
    proxy.wait_for_stat("discovery_error", NO_SERVER)
    return proxy


def test_a_pool_without_an_answer_says_why_until_it_has_one(lab):
    proxy = without_members(lab)
    reason = f"no_dns_answer:{NO_SERVER}"
    assert health(proxy) == ("down", reason) and proxy.stats()["discovery_answered_at"] == 0
    reply = fetch(proxy.config, "/healthz")
    assert (reply.status, reply.text) == (503, f"pool main has no backend up: {reason}\n")
    table, document = status(lab, proxy), status(lab, "--json", proxy)
    assert table.returncode == document.returncode == 2
    assert re.fullmatch(
        r"pool main is down: no usable answer from DNS yet \(cannot reach the name server\)\nuptime .*\n"
        rf"discovery: lookups of {SERVICE} fail: cannot reach the name server\n", table.stdout), table.stdout
    answer = json.loads(document.stdout)
    assert (answer["health"], answer["health_reason"], answer["backends"]) == ("down", reason, [])

    proxy.dns.start()
    wait_until(lambda: health(proxy)[1].startswith("no_dns_answer:the_name_"), "the other cause")
    proxy.list(0)
    wait_until(lambda: health(proxy) == ("ok", "none"), "the backend")
    assert proxy.stats()["discovery_error"] == "none" and fetch(proxy.config, "/healthz").status == 200
    assert head(lab, proxy) == ["pool main is ok: 1 of 1 backends up",
                                f"discovery: {SERVICE} lists 1 backend"]


def test_a_first_lookup_that_hangs_is_the_reason(lab):
    dns = lab.dns()
    dns.pause()
    config = lab.discovering(dns, {"srv": SERVICE}, exported(lab))
    lab.chashd(config)
    assert fetch(config, "/healthz").text.endswith(": no_dns_answer:the_first_lookup_has_not_ended\n")


def test_real_clients_get_the_whole_reason(lab):
    proxy = without_members(lab)
    client = Pymemcache(split_address(proxy.address))
    assert client.stats()[b"health_reason"].decode() == f"no_dns_answer:{NO_SERVER}"
    client.close()
    shown = subprocess.run(["memcstat", f"--servers={proxy.address}"], capture_output=True, text=True).stdout
    assert f"health_reason: no_dns_answer:{NO_SERVER}\n" in shown


def test_a_cause_with_odd_bytes_stays_one_word_and_keeps_its_underscores(lab):
    server, name = lab.memcached(), "my_pool \u200b\\x5f"
    port = split_address(server.address)[1]
    dns = lab.dns({SERVICE: [Srv("a.test", port)], "a.test": ["127.0.0.1"]})
    config = lab.discovering(dns, {"srv": SERVICE}, sweep=True)
    config["pools"][name] = {"backends": [f"a.test:{port}"]}
    proxy = lab.chashd(config)
    proxy.wait_for_stat("discovery_failing", 1)
    assert proxy.stats()["discovery_error"].startswith(r'pool_"my\x5fpool_\xe2\x80\x8b\\x5f"_also_uses_')
    assert r'(pool "my_pool \xe2\x80\x8b\\x5f" also uses ' in head(lab, proxy)[0]


@pytest.mark.parametrize("settings", [{}, {"coordinate": True, "copies": 2, "sweep": True}], ids=str)
def test_every_report_works_without_members(lab, settings):
    proxy = without_members(lab, **settings)
    client = proxy.client()
    assert client.get("key") is None and client.stats()["get_misses"] == 1
    assert client.command("stats reset") == b"RESET" and client.stats()["get_misses"] == 0
    assert client.stats("backends") == client.stats("targets") == client.stats("items") == {}
    assert client.stats("fleet") == {"backends": 0, "backends_answered": 0}
    assert client.stats("slabs") and client.stats("sizes") and client.stats("settings")["discover"] == "srv"
    assert client.get_many(["hot"] * 50) == {} and client.stats("hotkeys")["1:key"] == "hot"
    assert client.command("version").startswith(b"VERSION ") and client.command("verbosity 1") == b"OK"
    promtool("check", "metrics", page=fetch(proxy.config, "/metrics").text)
    page = scrape(proxy.config)
    assert (page[f"chashd_pool_backends_up{{{MAIN}}}"], page[f"chashd_discovery_failing{{{MAIN}}}"]) == (0, 1)
    assert not any("backend=" in series for series in page) and twemproxy_servers(lab, proxy) == set()


def test_watch_follows_a_pool_from_no_members_to_some(lab):
    proxy = without_members(lab)
    watcher = Process(lab.path("watch.log"))
    watcher.spawn([CHASHD, "status", "--watch", "--interval", "0.02", "--timeout", "30", proxy.address])
    try:
        watcher.wait_for_log("gets 0/s")
        proxy.dns.start()
        proxy.list(0)
        watcher.wait_for_log(rf"^{proxy.cluster.name(0)} +up +100.0% ")
        watcher.signal(signal.SIGINT)
        assert watcher.wait() == 0
    finally:
        watcher.kill()


def test_failing_lookups_are_shown_and_leave_a_pool_with_members_ok(lab):
    cluster = Cluster(lab, 2, top=exported(lab))
    proxy = cluster.proxy()
    proxy.wait_for_stat("health", "ok")
    proxy.dns.stop()
    proxy.wait_for_stat("discovery_error", NO_SERVER)
    cluster.advance(200)
    assert health(proxy) == ("ok", "none") and status(lab, proxy).returncode == 0
    assert head(lab, proxy)[1:] == [
        f"discovery: lookups of {SERVICE} fail: cannot reach the name server; last usable answer 3m 20s ago"]
    stats = json.loads(status(lab, "--json", proxy).stdout)["stats"]
    assert (stats["discovery_name"], stats["time"] - stats["discovery_answered_at"]) == (SERVICE, 200)
    page = scrape(proxy.config)
    assert page[f"chashd_discovery_last_answer_timestamp_seconds{{{MAIN}}}"] == cluster.started


def test_absent_dead_and_joining_backends_are_told_apart(lab):
    cluster = Cluster(lab, 3, spares=1, top=exported(lab), allow_dump=True)
    proxy = cluster.proxy()
    keys = {pod: cluster.keys(1, (pod, (0, 1, 2)))[0] for pod in (0, 2)}
    proxy.client().set_many({key: "value" for key in keys.values()})
    cluster.list(0, 1, 3)
    wait_until(lambda: health(proxy) == ("degraded", "backends_absent"), "the absence")
    proxy.wait_for_stat("resize_phase", "waiting")
    assert proxy.stats("fleet")["backends_answered"] == 2
    assert dump(proxy.client()) == [keys[0].encode()]
    cluster.pods[1].kill()
    wait_until(lambda: health(proxy) == ("degraded", "backends_down,backends_absent"), "both causes")
    assert head(lab, proxy)[:2] == ["pool main is degraded: 1 of 3 backends up, 1 absent from DNS",
                                    f"discovery: {SERVICE} lists 3 backends, 1 to join"]
    table, names = status(lab, proxy).stdout, [cluster.name(pod) for pod in range(4)]
    assert [row(table, name)[0] for name in names] == ["up", "down", "absent", "joining"]
    backends = json.loads(status(lab, "--json", proxy).stdout)["backends"]
    assert [(each["absent"], each["joining"]) for each in backends] == [(0, 0), (0, 0), (1, 0), (0, 1)]
    promtool("check", "metrics", page=fetch(proxy.config, "/metrics").text)
    assert scrape(proxy.config)[f'chashd_backend_absent{{{MAIN},backend="{names[2]}"}}'] == 1
    assert twemproxy_servers(lab, proxy) == set(names)


def test_a_forgotten_backend_shows_as_leaving_and_leaves_the_pool_ok(lab):
    cluster = Cluster(lab, 2, discover={"forget_after": "0s"}, warmup="10m")
    proxy = cluster.proxy()
    proxy.wait_for_stat("backends_up", 2)
    proxy.wait_for_lookups(5)
    cluster.list(0)
    proxy.enter("moving")
    proxy.wait_for(1, "up")
    assert row(status(lab, proxy).stdout, cluster.name(1))[0] == "leaving"
    cluster.pods[1].kill()
    proxy.wait_for(1, "down")
    assert row(status(lab, proxy).stdout, cluster.name(1))[0] == "absent" and health(proxy) == ("ok", "none")


def test_a_target_pool_without_members_is_named_and_fails_a_dump(lab):
    config = lab.config(lab.fleet(1), {"nameservers": lab.dns(start=False)}, routes={"far:": "far away"},
                        allow_dump=True, **QUICK_PROBES)
    config["pools"]["far away"] = {"discover": {"srv": SERVICE}, "allow_dump": True}
    proxy = lab.chashd(config)
    proxy.wait_for_stat(r"far\x20away:health_reason", f"no_dns_answer:{NO_SERVER}", "targets")
    assert health(proxy) == ("degraded", r"target_pool:far\x20away")
    assert head(lab, proxy) == [
        r"pool main is degraded: 1 of 1 backends up; target pool far\x20away is down: "
        "no usable answer from DNS yet (cannot reach the name server)",
        rf"discovery in target pool far\x20away: lookups of {SERVICE} fail: cannot reach the name server"]
    assert dump_of(proxy) == b"SERVER_ERROR pool far away has not found its backends yet\r\n"


@pytest.mark.parametrize("on_read_error", ["miss", "error"])
def test_a_dump_of_a_pool_without_members_fails(lab, on_read_error):
    proxy = without_members(lab, allow_dump=True, on_read_error=on_read_error)
    assert dump_of(proxy) == b"SERVER_ERROR pool main has not found its backends yet\r\n"


def test_a_reload_that_drops_discover_drops_its_error(lab):
    proxy = without_members(lab)
    assert proxy.reload(lab.config(proxy.cluster.pods, listen=proxy.address))
    stats = proxy.stats()
    assert (stats["health_reason"], stats["discovery_failing"]) == ("none", 0)
    assert "discovery_error" not in stats
    assert head(lab, proxy) == ["pool main is ok: 1 of 1 backends up"]
    assert proxy.stats("settings").items() >= {"discover": "no", "nameservers": "system"}.items()


def test_the_settings_and_the_manual(lab):
    servers = [lab.address(), lab.address("ipv6")]
    discover = {"dns": "cache.test:11311", "interval": "2s", "forget_after": "1m"}
    proxy = lab.chashd(lab.discovering(servers, discover))
    expected = {"discover": "dns", "discover_name": "cache.test", "discover_port": 11311,
                "discover_interval_ms": 2000, "discover_forget_after_ms": 60000,
                "nameservers": ",".join(servers)}
    assert proxy.stats("settings").items() >= expected.items()
    fields = {field for field in proxy.stats() if field.startswith("discovery")}
    assert {*fields, *expected} <= set(re.findall(r"`(\w+)`", MANUAL))


@pytest.mark.parametrize("stats, verdict", [
    ({"backends": 2, "backends_up": 2}, "2 of 2 backends up"),
    ({"backends": 2, "backends_up": 2, "health_reason": "of_a_later_release"}, "2 of 2 backends up"),
    ({"health_reason": "starting"}, "DNS has answered, and the pool is starting"),
])
def test_the_verdict_by_other_stats(lab, stats, verdict):
    lines = table_of_stats(lab, pool="main", **stats).splitlines()
    assert lines[0] == f"pool main is ok: {verdict}" and len(lines) == 2
