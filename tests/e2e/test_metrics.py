"""/metrics, /healthz and /livez, and the alerts and the dashboard that are built on them."""

import http.client
import json
import os
import re
import select
import socket
import subprocess
from pathlib import Path

import pytest
import yaml

from harness import SANITIZE, WAIT_SECONDS, is_listening, listen, split_address, wait_until
from harness.resize import KEYS, numbered
from harness.sweep import FAST, SLOW, is_marked_full

ROOT = Path(__file__).parents[2]
ALERTS = ROOT / "conf/monitoring/alerts.yml"
DASHBOARD = ROOT / "conf/monitoring/grafana.json"
MANUAL = (ROOT / "docs/monitoring.md").read_text()
METRIC_NAME = r"\b(?:chashd|process)_\w+"
VALUES = {f"secret{i}": b"value" for i in range(100)}
MAIN, A = 'pool="main"', 'pool="main",backend="a"'


def fetch(config, path, method="GET"):
    """Returns the response, with its body as `text`."""
    connection = http.client.HTTPConnection(*split_address(config["metrics"]), timeout=WAIT_SECONDS)
    try:
        connection.request(method, path)
        response = connection.getresponse()
        response.text = response.read().decode()
        return response
    finally:
        connection.close()


def scrape(config):
    """Returns {series: value}, and checks that none comes twice."""
    lines = [line.rsplit(" ", 1) for line in fetch(config, "/metrics").text.splitlines() if line[0] != "#"]
    assert len(dict(lines)) == len(lines)
    return {series: float(value) for series, value in lines}


def promtool(*args, page=None):
    result = subprocess.run(["promtool", *args], input=page, capture_output=True, text=True,
                            timeout=4 * WAIT_SECONDS)
    assert result.returncode == 0, result.stdout + result.stderr


def start(lab, fleet, **settings):
    backends = [{"address": server, "name": name} for server, name in zip(fleet, "abc")]
    config = lab.config(backends, {"metrics": lab.address()}, **settings)
    proxy = lab.chashd(config)
    proxy.wait_for_listener(config["metrics"])
    return proxy, config


def dashboard_queries():
    panels = json.loads(DASHBOARD.read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel["targets"]]


def test_promtool_passes_the_page_whatever_the_names_and_no_key_is_on_it(lab):
    proxy, config = start(lab, lab.fleet(1))
    config["pools"]['a "pool" \\n'] = {"backends": [{"address": lab.address(), "name": 'é{x="%s"},\\'}]}
    assert proxy.reload(config)
    client = proxy.client()
    client.set_many(VALUES)
    assert client.get_many(["secret1"] * 50) and client.stats("hotkeys")["1:key"] == "secret1"
    page = fetch(config, "/metrics")
    assert page.status == 200 and page.headers["Content-Type"].startswith("text/plain; version=0.0.4")
    promtool("check", "metrics", page=page.text)
    assert r'chashd_backend_up{pool="a \"pool\" \\n",backend="é{x=\"%s\"},\\"} ' in page.text
    assert "secret" not in page.text


def test_promtool_passes_the_alerts():
    promtool("check", "rules", "--lint-fatal", ALERTS)
    promtool("test", "rules", ROOT / "tests/e2e/alerts_test.yml")


def test_promtool_passes_the_dashboards_queries_and_the_manuals_job(lab):
    rules = [{"record": f"query{i}", "expr": query.replace("$__rate_interval", "1m")}
             for i, query in enumerate(dashboard_queries())]
    promtool("check", "rules", lab.config_file({"groups": [{"name": "dashboard", "rules": rules}]}))
    (lab.directory / ALERTS.name).write_text(ALERTS.read_text())
    promtool("check", "config", lab.config_file(re.search(r"(?s)```yaml\n(rule_files.*?)```", MANUAL)[1]))


def test_the_alerts_the_dashboard_and_the_manual_name_what_is_on_the_page(lab):
    _, config = start(lab, lab.fleet(1))
    wait_until(lambda: f"chashd_backend_items{{{A}}}" in scrape(config), "a reading")
    series = {name.partition("{")[0] for name in scrape(config)}
    groups = yaml.safe_load(ALERTS.read_text())["groups"]
    alerts = [rule["expr"] for group in groups for rule in group["rules"]]
    for text in (" ".join(alerts), DASHBOARD.read_text()):
        names = set(re.findall(METRIC_NAME, text))
        assert len(names) > 10 and names <= series
    families = set(re.findall(r"# TYPE (\w+)", fetch(config, "/metrics").text))
    assert set(re.findall(METRIC_NAME, MANUAL)) == families


def test_counts_are_exact(lab):
    proxy, config = start(lab, lab.fleet(1))
    client = proxy.client()
    client.set_many(VALUES)
    client.get_many([*VALUES, "absent", "missing"])
    assert client.store("add", "secret1", "x") == b"NOT_STORED" and client.command("nonsense") == b"ERROR"
    page = scrape(config)
    expected = {
        f'chashd_requests_total{{{MAIN},command="set"}}': 100,
        f'chashd_requests_total{{{MAIN},command="get"}}': 1,
        f'chashd_hits_total{{{MAIN},command="get"}}': 100,
        f'chashd_misses_total{{{MAIN},command="get"}}': 2,
        f'chashd_misses_total{{{MAIN},command="add"}}': 1,
        f"chashd_bad_requests_total{{{MAIN}}}": 1,
        f"chashd_backend_share_ratio{{{A}}}": 1,
        f"chashd_backend_requests_total{{{A}}}": 203,
        f"chashd_backend_latency_seconds_count{{{A}}}": 203,
        f'chashd_backend_latency_seconds_bucket{{{A},le="+Inf"}}': 203,
        f"chashd_backend_latency_seconds_sum{{{A}}}": client.stats("backends")["a:latency_total"] / 1e6,
    }
    assert {series: page[series] for series in expected} == expected
    buckets = [count for series, count in page.items() if "_bucket{" in series]
    assert buckets == sorted(buckets)


def test_each_backend_that_answers_shows_its_memory_and_evictions(lab):
    fleet = lab.fleet(2, "-m", "2", "-I", "512k")
    fleet[0].client().set_many({f"key{i}": b"x" * 10000 for i in range(500)})
    _, config = start(lab, fleet, probe_interval="10ms")
    names = {"memory_used_bytes": "bytes", "memory_limit_bytes": "limit_maxbytes", "items": "curr_items",
             "evictions_total": "evictions"}

    def shown(backend):
        page = scrape(config)
        return [page.get(f'chashd_backend_{name}{{{MAIN},backend="{backend}"}}') for name in names]

    wait_until(lambda: shown("a") == [fleet[0].stats()[field] for field in names.values()], "its figures")
    assert all(shown("a"))
    wait_until(lambda: shown("b") == [0, 2 << 20, 0, 0], "the empty one's")
    fleet[1].kill()
    wait_until(lambda: shown("b") == [None] * 4, "the dead one's to go")


def test_counters_outlast_reloads_and_stats_reset(lab):
    proxy, config = start(lab, lab.fleet(2))
    client = proxy.client()
    client.set_many(VALUES)
    before = scrape(config)
    assert client.command("stats reset") == b"RESET"
    assert not proxy.reload("pools: [")
    config["pools"]["main"]["backends"][1] = {"address": lab.memcached(), "name": "c"}
    assert proxy.reload(config)
    after = scrape(config)
    kept = [series for series in before if re.search("_total|latency", series) and '"b"' not in series]
    assert all(after[series] >= before[series] for series in kept)
    requests = f"chashd_backend_requests_total{{{A}}}"
    assert after[requests] == before[requests] > 0
    assert after["chashd_config_reloads_total"] == after["chashd_config_reload_failures_total"] == 1
    assert before["chashd_config_last_reload_successful"] == 1
    assert after["chashd_config_last_reload_successful"] == client.stats()["config_last_reload_ok"] == 1
    assert not any('"b"' in series for series in after)


def test_a_warm_up_shows_its_progress_and_both_servers_of_one_name(lab):
    old, new = lab.fleet(2)
    proxy, config = start(lab, [old], warmup="1h")
    client = proxy.client()
    client.set_many(VALUES)
    config["pools"]["main"]["backends"][0]["address"] = new
    assert proxy.reload(config)
    assert client.get_many(VALUES) == VALUES
    page = scrape(config)
    assert 3000 < page[f"chashd_warmup_remaining_seconds{{{MAIN}}}"] <= 3600
    assert page[f"chashd_warmup_keys_moved_total{{{MAIN}}}"] == len(VALUES)
    assert page[f"chashd_backend_leaving{{{A}}}"] == 0
    assert page[f'chashd_backend_leaving{{{MAIN},backend="a@{old.address}"}}'] == 1


def reload_with(proxy, config, **settings):
    config["pools"]["main"].update(settings)
    assert proxy.reload(config)


def sweep_metrics(config):
    return {name[1]: value for series, value in scrape(config).items()
            if (name := re.fullmatch(rf"chashd_sweep_(\w+){{{MAIN}}}", series))}


NO_SWEEP = {"running": 0, "progress_ratio": 1, "remaining_seconds": 0, "backends_left": 0,
            "backends_waiting": 0}


@pytest.mark.parametrize("warmup", ["1h", "off"])
def test_a_sweep_shows_its_progress_and_then_its_totals(lab, warmup):
    proxy, config = start(lab, lab.fleet(2), warmup=warmup, sweep=True, **SLOW)
    proxy.client().set_many(numbered(KEYS))
    assert sweep_metrics(config) == {**NO_SWEEP, "keys_listed_total": 0, "keys_deleted_total": 0,
                                     "retries_total": 0}
    backends = config["pools"]["main"]["backends"]
    reload_with(proxy, config, backends=[*backends, {"address": lab.memcached(), "name": "c"}])
    during = wait_until(lambda: (now := sweep_metrics(config))["progress_ratio"] > 0 and now, "progress")
    assert (during["running"], during["backends_left"], during["backends_waiting"]) == (1, 2, 0)
    assert during["progress_ratio"] < 0.5 and during["remaining_seconds"] > 60

    reload_with(proxy, config, **FAST)
    proxy.wait_for_log("the (warm-up|resize) is over")
    after, moving = sweep_metrics(config), list(proxy.locate(KEYS).values()).count("c")
    assert after.items() >= NO_SWEEP.items() and after["keys_listed_total"] >= len(KEYS)
    moved = scrape(config)[f"chashd_warmup_keys_moved_total{{{MAIN}}}"]
    assert (moved, after["keys_deleted_total"]) == ((0, moving) if warmup == "off" else (moving, 0))


def test_a_sweep_shows_its_waits_and_retries(lab):
    fleet = lab.fleet(2)
    proxy, config = start(lab, fleet, warmup="1h", sweep=True, probe_interval="10ms", **SLOW)
    proxy.client().set_many(numbered(KEYS))
    reload_with(proxy, config, backends=config["pools"]["main"]["backends"][:1])
    wait_until(lambda: proxy.stats()["warmup_keys_moved"], "a move")
    fleet[1].kill()
    reload_with(proxy, config, **FAST)
    waiting = {"running": 1, "backends_left": 1, "backends_waiting": 1}
    wait_until(lambda: sweep_metrics(config).items() >= waiting.items(), "a wait for one backend")
    assert sweep_metrics(config)["retries_total"] >= 1
    fleet[1].start()
    proxy.wait_for_log("the warm-up is over")
    assert sweep_metrics(config).items() >= NO_SWEEP.items()


def test_a_refill_shows_on_its_backend(lab):
    fleet = lab.fleet(2)
    proxy, config = start(lab, fleet, copies=2, sweep=True, probe_interval="10ms")
    wait_until(lambda: all(is_marked_full(lab, server) for server in fleet), "the first refill")
    proxy.client().set_many(numbered(KEYS))
    reload_with(proxy, config, **SLOW)

    def refill_of(name):
        page, labels = scrape(config), f'{{{MAIN},backend="{name}"}}'
        return page[f"chashd_backend_refilling{labels}"], page[f"chashd_backend_refills_total{labels}"]

    fleet[0].restart()
    wait_until(lambda: refill_of("a") == (1, 0), "the refill")
    assert refill_of("b") == (0, 0) and sweep_metrics(config)["running"] == 1
    reload_with(proxy, config, **FAST)
    wait_until(lambda: refill_of("a") == (0, 1), "its end")
    assert scrape(config)[f"chashd_copies_filled_total{{{MAIN}}}"] == len(KEYS)


def test_healthz_needs_one_backend_in_each_pool_that_listens(lab):
    fleet = lab.fleet(2)
    proxy, config = start(lab, fleet, probe_interval="10ms")
    config["pools"]["far"] = {"backends": [lab.address()], "probe_interval": "10ms"}
    config["pools"]["main"]["routes"] = {"far:": "far"}
    assert proxy.reload(config)
    fleet[0].kill()
    wait_until(lambda: scrape(config)['chashd_pool_backends_up{pool="far"}'] == 0, "the far pool to go down")
    wait_until(lambda: scrape(config)[f"chashd_backend_up{{{A}}}"] == 0, "a backend to go down")
    assert fetch(config, "/healthz").status == 200
    fleet[1].kill()
    wait_until(lambda: fetch(config, "/healthz").status == 503, "a 503")
    assert fetch(config, "/healthz").text == "pool main has no backend up: backends_down\n"
    assert proxy.client().set("key", "value").startswith(b"SERVER_ERROR")
    page = scrape(config)
    assert page[f'chashd_errors_total{{{MAIN},cause="down"}}'] == 1
    assert page[f"chashd_backend_outages_total{{{A}}}"] == 1
    assert sum(count for series, count in page.items() if "backend_journal_keys" in series) == 1
    fleet[1].start()
    wait_until(lambda: fetch(config, "/healthz").status == 200, "a 200")


def test_livez_answers_while_no_backend_is_up(lab):
    [backend] = fleet = lab.fleet(1)
    _, config = start(lab, fleet, probe_interval="10ms")
    assert fetch(config, "/livez").status == 200
    backend.kill()
    wait_until(lambda: fetch(config, "/healthz").status == 503, "a 503")
    reply = fetch(config, "/livez")
    assert (reply.status, reply.text) == (200, "ok\n")


def test_a_reload_moves_and_closes_the_port(lab):
    proxy, config = start(lab, lab.fleet(1))
    first, second = config["metrics"], lab.address()
    connection = lab.client(first)
    connection.send("GET /metr")
    with listen(second):
        assert not proxy.reload({**config, "metrics": second})
    assert fetch(config, "/healthz").status == 200
    assert proxy.reload({**config, "metrics": second})
    assert fetch({"metrics": second}, "/healthz").status == 200 and not is_listening(first)
    assert connection.read_to_end() == b""
    assert proxy.reload({**config, "metrics": "off"})
    assert not is_listening(second)


def test_each_kind_of_request_gets_its_status(lab):
    _, config = start(lab, lab.fleet(1))
    for request, status in [
        (b"GET /metrics?name=x HTTP/1.0\r\n\r\n", 200), (b"GET / HTTP/1.1\r\n\r\n", 404),
        (b"GET /metrics/%00%ff HTTP/1.1\r\n\r\n", 404), (b"DELETE /metrics HTTP/1.1\r\n\r\n", 501),
        (b"stats\r\n", 400), (b"\x16\x03\x01\xff\x00\r\n\r\n", 400),
        (b"GET /metrics HTTP/1.1\r\nX: " + b"x" * 9000 + b"\r\n\r\n", 400),
        (b"GET /metrics HTTP/1.1\r\nContent-Length: 999999999\r\n\r\n", 413),
    ]:
        connection = lab.client(config["metrics"])
        connection.send(request)
        assert int(connection.read_to_end().split()[1]) == status, request[:50]
    connection = lab.client(config["metrics"])
    connection.send("HEAD /healthz HTTP/1.1\r\n\r\n")
    assert re.fullmatch(rb"HTTP/1.1 200 OK\r\n(.+\r\n)+\r\n", connection.read_to_end())


def test_a_scraper_that_half_closes_is_answered(lab):
    _, config = start(lab, lab.fleet(1))
    for _ in range(20):
        connection = lab.client(config["metrics"])
        connection.send("GET /healthz HTTP/1.0\r\n\r\n")
        connection.half_close()
        assert connection.read_to_end().endswith(b"\r\n\r\nok\n")


def test_idle_and_vanishing_connections_keep_nobody_out(lab):
    proxy, config = start(lab, lab.fleet(1))
    idle = [lab.client(config["metrics"]) for _ in range(100)]
    assert fetch(config, "/healthz").status == 200
    assert all(connection.read_to_end() == b"" for connection in idle[:-32])
    for _ in range(50):
        connection = lab.client(config["metrics"])
        connection.send("GET /metrics HTTP/1.1\r\n\r\n")
        connection.reset()
    assert scrape(config)[f"chashd_backend_up{{{A}}}"] == 1
    assert proxy.client().set("key", "value") == b"STORED"


def test_slow_connections_hold_up_nobody_and_are_closed(lab):
    proxy, config = start(lab, lab.fleet(1))
    unused = [{"address": str(lab.path("absent")), "name": f"{i:0280}"} for i in range(500)]
    config["pools"]["large"] = {"backends": unused, "placement": "modulo", "probe_interval": "1h"}
    assert proxy.reload(config)
    deaf = lab.client(config["metrics"])
    deaf.send("GET /metrics HTTP/1.1\r\n\r\n")
    assert len(fetch(config, "/metrics").text) > 6 << 20, "the page must be too large for the socket"
    trickling = lab.client(config["metrics"])
    trickling.send("GET /metrics HTTP/1.1\r\nX: ")
    assert proxy.client().set("key", "value") == b"STORED" and proxy.reload()
    assert fetch(config, "/healthz").status == 200

    def is_closed():
        try:
            trickling.send("x")
        except ConnectionError:
            return True
        return select.select([trickling.socket], [], [], 0)[0]

    wait_until(is_closed, "the end of a request that never ends", timeout=10 + WAIT_SECONDS)
    assert trickling.read_to_end() == b""


# Large pages

MB = 1 << 20


def start_large(lab, port, **settings):
    """The page on that port is over 6 MB, which is more than a socket takes. `settings` are its pool's."""
    count = {"metrics": 450, "twemproxy_stats": 14000}[port]
    unused = [{"address": str(lab.path("absent")), "name": f"{i:0280}"} for i in range(count)]
    config = lab.config(lab.fleet(1), {port: lab.address(), "log_level": "error"})
    config["pools"]["large"] = {"backends": unused, "placement": "modulo", "probe_interval": "1h", **settings}
    path = lab.config_file(json.dumps(config, default=lambda server: server.address))
    return lab.chashd(None, "-c", path, listen=config["pools"]["main"]["listen"]), config


def ask(lab, address):
    connection = lab.client(address)
    connection.send("GET /metrics HTTP/1.0\r\n\r\n")
    return connection


def has_answer(connection):
    return select.select([connection.socket], [], [], 0)[0]


def is_whole(page):
    ends_well = page.endswith(b"}}}\n") or re.search(rb"_count{[^\n]*449\"} 0\n\Z", page[-1000:])
    return len(page) > 6 * MB and ends_well


@pytest.mark.parametrize("port", ["metrics", "twemproxy_stats"])
def test_unread_pages_are_bounded_and_cost_a_working_reader_nothing(lab, port):
    proxy, config = start_large(lab, port, failure_limit=1, listen=lab.address())
    # Monitors start a few at a time, and their memory must not count as that of the pages.
    large = lab.client(config["pools"]["large"]["listen"])
    wait_until(lambda: large.stats()["backends_up"] == 0, "every backend to be probed")
    page = ask(lab, config[port]).read_to_end()
    before = proxy.peak_bytes()
    for _ in range(4 if SANITIZE else 12):
        stalled = ask(lab, config[port])
        wait_until(lambda: has_answer(stalled), "a page of its own")
    for _ in range(24):
        ask(lab, config[port])
    assert is_whole(page) and is_whole(ask(lab, config[port]).read_to_end())
    assert SANITIZE or proxy.peak_bytes() - before < 32 * MB + 2 * len(page)


@pytest.mark.skipif(SANITIZE == "thread", reason="seven pages take longer there than one reader may")
def test_the_readers_that_are_closed_for_room_are_the_idle_ones(lab):
    _, config = start_large(lab, "metrics")
    assert 32 * MB // len(fetch(config, "/metrics").text) == 4, "four pages must fit, and no more"
    slow, received = ask(lab, config["metrics"]), bytearray()
    slow.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
    stalled = []
    for _ in range(4):
        stalled.append(ask(lab, config["metrics"]))
        wait_until(lambda: has_answer(stalled[-1]), "a page of its own")
    while len(received) < 2 * MB:
        received += slow.socket.recv(1 << 16)
    for _ in range(2):
        stalled.append(ask(lab, config["metrics"]))
        wait_until(lambda: has_answer(stalled[-1]), "a page of its own")
    assert is_whole(bytes(received) + slow.read_to_end()) and not is_whole(stalled[0].read_to_end())


def test_a_scrape_never_shares_a_page_that_was_begun_before_it(lab):
    proxy, config = start_large(lab, "metrics")
    client = proxy.client()
    for count in range(1, 4):
        earlier = ask(lab, config["metrics"])
        assert fetch(config, "/healthz").status == 200 and client.set("key", "value") == b"STORED"
        assert f'chashd_requests_total{{{MAIN},command="set"}} {count}\n' in fetch(config, "/metrics").text
        earlier.close()


@pytest.mark.parametrize("port", ["metrics", "twemproxy_stats"])
def test_the_thread_that_accepts_does_not_build_the_page(lab, port):
    proxy, config = start_large(lab, port)

    def main_thread_seconds():
        fields = Path(f"/proc/{proxy.pid}/task/{proxy.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    main, total = main_thread_seconds(), proxy.cpu_seconds()
    while proxy.cpu_seconds() - total < 1:
        assert is_whole(ask(lab, config[port]).read_to_end())
    assert main_thread_seconds() - main < 0.7 * (proxy.cpu_seconds() - total)


def test_a_stop_while_pages_are_built_and_awaited_is_clean(lab):
    proxy, config = start_large(lab, "metrics")
    for _ in range(40):
        ask(lab, config["metrics"])
    assert fetch(config, "/healthz").status == 200
    proxy.stop()
