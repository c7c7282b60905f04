"""chashd status --all, and `stats pools` behind it."""

import json
import re

from harness.certificates import Authority
from test_status import row, status, status_of_answers


def pools_of(lab, *args):
    return {pool["name"]: pool for pool in json.loads(status(lab, "--all", "--json", *args).stdout)["pools"]}


def test_every_pool_shows_through_one_address_and_the_worst_is_the_exit_status(lab):
    near, far, spare = lab.fleet(3)
    config = lab.config([{"address": near, "name": "a"}], routes={"r:": "1:routed"})
    config["pools"]["1:routed"] = {"backends": [{"address": near, "name": "2:b"}]}
    config["pools"]["apart"] = {"listen": lab.address(), "probe_interval": "10ms",
                                "backends": [{"address": far, "name": "c"}, {"address": spare, "name": "d"}]}
    proxy = lab.chashd(config)
    proxy.client().get("r:key")
    lab.client(config["pools"]["apart"]["listen"]).retrieve("get", ["secret"] * 30)
    result = status(lab, "--all", proxy)
    assert result.returncode == 0 and result.stdout.startswith("3 pools: 3 ok; 4 of 4 backends up\n")
    assert "gets 31," in result.stdout and row(result.stdout, "apart")[:3] == ["ok", "2/2", "30"]
    assert row(result.stdout, "  2:b")[:3] == ["up", "100.0%", "1"]
    pools = pools_of(lab, proxy)
    assert {name: [each["name"] for each in pool["backends"]] for name, pool in pools.items()} == {
        "main": ["a"], "1:routed": ["2:b"], "apart": ["c", "d"]}
    assert "secret" not in result.stdout + str(proxy.client().stats("pools"))

    for server, health, code in [(far, "degraded", 1), (spare, "down", 2)]:
        server.kill()
        proxy.wait_for_stat(f"{list(pools).index('apart') + 1}:health", health, "pools")
        table, document = status(lab, "--all", proxy), status(lab, "--all", "--json", proxy)
        assert table.returncode == document.returncode == code and status(lab, proxy).returncode == 0
        assert table.stdout.startswith(f"3 pools: 1 {health}, 2 ok; {4 - code} of 4 backends up\n")
        assert json.loads(document.stdout)["health"] == health


def test_a_pool_with_other_credentials_tells_only_its_name_and_health(lab):
    authority, server = Authority(lab), lab.memcached()
    users, app = lab.password_file("app:one"), authority.issue()
    config = lab.config([server])
    pools = config["pools"]
    for name, settings in {
        "locked": {"auth_file": str(users), "routes": {"a:": "behind"}}, "alike": {"auth_file": str(users)},
        "other": {"auth_file": str(lab.password_file("app:two"))},
        "signed": {"tls": {**authority.issue()._asdict(), "ca": authority.cert}},
    }.items():
        pools[name] = {"listen": lab.address(), "backends": [server], **settings}
    pools["behind"] = {"backends": [lab.address()], "probe_interval": "10ms"}
    proxy = lab.chashd(config)
    proxy.wait_for_log("pool behind: .* is down")
    for args, visible in [
        ([pools["main"]["listen"]], {"main"}),
        ([pools["alike"]["listen"], "--auth-file", users], {"main", "locked", "alike", "behind"}),
        ([pools["signed"]["listen"], "--ca", authority.cert, "--cert", app.cert, "--key", app.key],
         {"main", "signed"}),
    ]:
        shown = pools_of(lab, *args)
        assert set(shown) == set(pools) and {name for name in shown if shown[name]["backends"]} == visible
        for name in set(pools) - visible:
            assert shown[name]["stats"] == {"pool": name, "restricted": 1,
                                            "health": "down" if name == "behind" else "ok"}
    result = status(lab, "--all", pools["main"]["listen"])
    assert result.returncode == 2 and row(result.stdout, "behind") == ["down", "(restricted)"]
    assert result.stdout.startswith("6 pools: 1 down, 5 ok; 1 of 1 backends up in 1 of them\n")


def test_an_older_chashd_is_named_as_the_cause(lab):
    result = status_of_answers(lab, {"stats": {"health": "ok"}, "stats pools": None}, "--all")
    assert result.returncode == 2 and "this chashd is too old for --all" in result.stdout


def test_notes_name_their_pool_and_those_of_the_process_come_once(lab):
    pools = {"1:pool": "a", "1:health": "ok", "2:pool": "b", "2:health": "ok", "2:journal_keys": 7}
    general = {"health": "ok", "config_reload_failures": 2, "journal_keys": 7}
    table = status_of_answers(lab, {"stats": general, "stats pools": pools}, "--all").stdout
    assert re.search(r"hit ratio -\nreloads refused: 2\npool b: keys in journals: 7\n\n", table), table
