"""What docs/moving.md says of programs that are not run. tests/clients runs the others."""

import os
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from harness import CHASHD, wait_until
from harness.recipes import RECIPES, code_block, programs_tested_by, settings_in, table

CASES = Path(__file__).parents[1] / "placement"
CASE_OF = {"mcrouter": "ch3-mcrouter", "Grafana, Thanos": "jump-grafana", "go-zero": "go-zero",
           "Redis Cluster's slots": "slots"}
KEYS = [f"user:{i}" for i in range(100)]
VALUES = {key: key.encode() for key in KEYS}


def misplaced(lab, case, settings, prefix=b""):
    """Counts the keys of a case that its backends place another way with these settings alone."""
    backends = yaml.safe_load((CASES / f"{case}.yml").read_text())["pools"]["main"]["backends"]
    lines = [prefix + line for line in (CASES / f"{case}.tsv").read_bytes().splitlines()]
    config = lab.config(backends, listen=lab.address("unix"), **settings)  # a port could be a backend's
    result = lab.run("locate", "-c", lab.config_file(config),
                     input=b"".join(line.rpartition(b"\t")[0] + b"\n" for line in lines))
    assert result.returncode == 0, result.stderr
    located = result.stdout.encode(errors="surrogateescape").splitlines()
    return sum(ours != theirs for ours, theirs in zip(located, lines, strict=True))


def test_every_recipe_has_a_test():
    assert programs_tested_by("cases") == set(CASE_OF) == set(RECIPES) - programs_tested_by("fleet")


@pytest.mark.parametrize("program", CASE_OF)
def test_a_recipe_gives_the_owners_that_its_program_gave(lab, program):
    assert misplaced(lab, CASE_OF[program], RECIPES[program].settings) == 0
    assert misplaced(lab, CASE_OF[program], {}) > 0


def test_a_routing_prefix_that_mcrouter_kept_must_be_skipped(lab):
    settings, prefix = RECIPES["mcrouter"].settings, "/east/a/"
    assert misplaced(lab, "ch3-mcrouter", {**settings, "hash_skip_prefix": prefix}, prefix.encode()) == 0
    assert misplaced(lab, "ch3-mcrouter", settings, prefix.encode()) > 0


def test_the_check_prints_one_line_only_for_the_right_placement(lab, fleet):
    def check(**settings):
        (lab.directory / "chashd.yml").write_text(lab.config_file(lab.config(fleet, **settings)).read_text())
        command = code_block("sh").replace("127.0.0.1:11211", fleet[0].address)
        env = {**os.environ, "PATH": f"{Path(CHASHD).parent}:{os.environ['PATH']}"}
        output = subprocess.check_output(["sh", "-c", command], cwd=lab.directory, env=env, text=True)
        return [line.split()[1] for line in output.splitlines()]

    settings = RECIPES["mcrouter"].settings
    lab.chashd(lab.config(fleet, **settings)).client().set_many({f"é%:{key}": "value" for key in KEYS})
    assert check(**settings) == [fleet[0].address]
    assert len(check()) > 1


class Routes:
    """The page's file for mcrouter's routes, with a real server for each of its backends."""

    def __init__(self, lab):
        self.servers = {}

        def start(_):
            server = lab.memcached()
            self.servers[server.address] = server
            return server.address

        text = re.sub(r"127\.0\.0\.1:112\d\d", start, code_block("yaml"))
        self.config = yaml.safe_load(text)
        self.config["pools"]["main"].update(listen=lab.address(), probe_interval="20ms")

    def fleet(self, pool):
        backends = self.config["pools"][pool]["backends"]
        return [self.servers[each if isinstance(each, str) else each["address"]] for each in backends]


@pytest.fixture
def routes(lab):
    return Routes(lab)


def test_the_table_of_routes_has_the_settings_of_the_file():
    pools = yaml.safe_load(code_block("yaml"))["pools"].values()
    for _, cell, _ in table("mcrouter"):
        assert any(settings_in(cell).items() <= pool.items() for pool in pools), cell


def test_a_sharded_pool_is_found_where_mcrouter_left_it(lab, routes):
    """The page's pool takes the size of the case's, whose owners are mcrouter's."""
    names = [each["address"] for each in
             yaml.safe_load((CASES / "ch3-mcrouter.yml").read_text())["pools"]["main"]["backends"]]
    fleet = dict(zip(names, lab.fleet(len(names))))
    owners = dict(line.rsplit("\t", 1) for line in (CASES / "ch3-mcrouter.tsv").read_text().splitlines())
    for name, server in fleet.items():
        server.client().set_many({key: name for key, owner in owners.items() if owner == name})
    routes.config["pools"]["main"]["backends"] = list(fleet.values())
    found = lab.chashd(routes.config).client().get_many(owners)
    assert found == {key: owner.encode() for key, owner in owners.items()}


def test_a_prefix_is_written_to_every_server_of_its_pool_and_no_other(lab, routes):
    client = lab.chashd(routes.config).client()
    client.set_many({"flag:a": "on", "other": "value"})
    everywhere = routes.fleet("everywhere")
    for server in routes.servers.values():
        assert server.client().get("flag:a") == (b"on" if server in everywhere else None)
    assert sum(server.client().get("other") == b"value" for server in routes.fleet("main")) == 1
    assert client.delete("flag:a") == b"DELETED"
    assert [server.client().get("flag:a") for server in everywhere] == [None] * 3


def test_what_mcrouter_wrote_to_all_is_read_from_the_near_server(lab, routes):
    values = {f"flag:{key}": value for key, value in VALUES.items()}
    everywhere = routes.fleet("everywhere")
    for server in everywhere:
        server.client().set_many(values)
    client = lab.chashd({**routes.config, "zone": "b"}).client()
    assert client.get_many(values) == values
    assert [server.stats()["get_hits"] for server in everywhere] == [0, len(values), 0]
    everywhere[1].kill()
    assert client.get_many(values) == values


def test_a_dead_servers_keys_go_to_the_spare_pool_with_a_short_expiry(lab, routes):
    proxy = lab.chashd(routes.config)
    dead, [spare] = routes.fleet("main")[0], routes.fleet("spare")
    [key], client = proxy.keys_owned_by(dead), proxy.client()
    dead.kill()
    wait_until(lambda: client.set(key, "value") == b"STORED", "the failover")
    assert client.get(key) == b"value"
    assert 0 < int(spare.client().meta(f"mg {key} t").flags["t"]) <= 60


def test_cold_servers_are_filled_from_the_warm_ones(lab, routes):
    proxy = lab.chashd(routes.config)
    proxy.client().set_many(VALUES, ttl=1000)
    warm, cold = routes.fleet("main"), lab.fleet(3)
    routes.config["pools"]["main"]["backends"] = cold
    assert proxy.reload(routes.config)
    assert proxy.client().get_many(KEYS) == VALUES
    assert sum(len(server.client().get_many(KEYS)) for server in cold) == len(KEYS)
    assert not any(server.client().get_many(KEYS) for server in warm)
    assert 900 < int(proxy.client().meta(f"mg {KEYS[0]} t").flags["t"]) <= 1001
