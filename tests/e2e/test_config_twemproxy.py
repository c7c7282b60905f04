"""chashd takes files and flags as twemproxy itself does."""

import json
import re
from pathlib import Path

import pytest

from harness import is_listening, split_address
from harness.process import Process

VALUES = {f"key:{i}": b"1" for i in range(600)}


def spelled(server):
    """twemproxy takes an IPv6 address only without brackets."""
    return server.address.replace("[", "").replace("]", "")


def fill_through_twemproxy(lab, config, address):
    twemproxy = Process(lab.path("twemproxy.log"))
    twemproxy.spawn(["/usr/sbin/nutcracker", "-c", config, "-o", twemproxy.log_path, "-p", lab.path("pid"),
                     "-a", "127.0.0.1", "-s", split_address(lab.address())[1]])
    try:
        twemproxy.wait_for_listener(address)
        client = lab.client(address)
        for key, value in VALUES.items():
            assert client.set(key, value) == b"STORED"
    finally:
        twemproxy.kill()


@pytest.mark.parametrize("distribution", ["ketama", "modula"])
def test_sockets_ipv6_and_names_own_the_keys_that_twemproxy_gives_them(lab, distribution):
    unnamed = [lab.memcached(address=lab.address(kind)) for kind in ("unix", "ipv6", "name", "ipv4")]
    named = {"010": lab.memcached(address=lab.address("unix")), "é": lab.memcached()}
    servers = [f"{spelled(server)}:{weight}" for weight, server in enumerate(unnamed, 2)]
    servers += [f"{spelled(server)}:2 {name}" for name, server in named.items()]
    address = lab.address("unix")
    config = lab.config_file(f"alpha:\n  listen: {address} 0600\n  distribution: {distribution}\n"
                             "  hash: md5\n  servers:\n" + "".join(f"   - {each}\n" for each in servers))
    fill_through_twemproxy(lab, config, address)

    fleet = {spelled(server): server for server in unnamed} | named
    owners = {key: name for name, server in fleet.items() for key in server.client().get_many(VALUES)}
    assert set(owners.values()) == set(fleet)
    for path in (config, lab.config_file(lab.run("convert", config).stdout)):
        located = lab.run("locate", "-c", path, *VALUES).stdout
        assert dict(line.split("\t") for line in located.splitlines()) == owners


@pytest.mark.parametrize("dialect", ["twemproxy", "native"])
def test_the_stats_may_be_on_a_unix_socket(lab, dialect):
    server, path, unused = lab.memcached(), lab.address("unix"), lab.address()
    if dialect == "twemproxy":
        config = {"main": {"listen": lab.address(), "servers": [f"{server.address}:1"]}}
        proxy = lab.chashd(config, "-a", path, "-s", split_address(unused)[1])
    else:
        proxy = lab.chashd(lab.config([server]), "-a", path)
    assert proxy.reload()
    assert server.address in json.loads(lab.client(path).read_to_end())["main"]
    assert not is_listening(unused)
    proxy.stop()
    assert not Path(path).exists()


def mixed_pools(lab, servers):
    """The memcached pool, "cache", comes last."""
    def redis(**settings):
        return {"listen": lab.address(), "redis": True, "servers": [f"{lab.address()}:1"], **settings}

    return {"alpha": redis(), "beta": redis(redis_auth="secret", redis_db=2),
            "cache": {"listen": lab.address(), "servers": [f"{server.address}:1" for server in servers]}}


def skipped_in(output):
    return re.findall(r'pool "(\w+)" is a Redis pool, so it is skipped', output)


@pytest.mark.parametrize("command", ["-t -c FILE", "convert FILE", "locate -c FILE key", "ring -c FILE",
                                     "plan FILE FILE"])
def test_each_command_skips_redis_pools_only_when_told_to(lab, command):
    pools = mixed_pools(lab, lab.fleet(2))

    def run(names, *flags):
        (lab.directory / "FILE").write_text(json.dumps({name: pools[name] for name in names}))
        return lab.run(*command.split(), *flags)

    refused = run(pools)
    assert refused.returncode == 1 and '"alpha"' in refused.stderr and "--skip-redis" in refused.stderr

    skipping = run(pools, "--skip-redis")
    assert (skipping.returncode, skipping.stdout) == (0, run(["cache"]).stdout)
    assert skipped_in(skipping.stderr) == ["alpha", "beta"] * command.count("FILE")

    for flags in ([], ["--skip-redis"]):
        empty = run(["alpha", "beta"], *flags)
        assert empty.returncode == 1 and "the file has no memcached pool" in empty.stderr


def test_redis_pools_are_skipped_at_the_start_and_in_reloads(lab):
    fleet = lab.fleet(2)
    pools = mixed_pools(lab, fleet[:1])
    proxy = lab.chashd(pools, "--skip-redis", "-a", lab.address("unix"), listen=pools["cache"]["listen"])
    assert proxy.client().set("key", "value") == b"STORED"

    pools["cache"]["servers"].append(f"{fleet[1].address}:1")
    proxy.write_config(pools)
    proxy.hang_up()
    assert proxy.stats()["backends"] == 2
    proxy.wait_for_log("is skipped", 4)
    assert skipped_in(proxy.log()) == ["alpha", "beta"] * 2
    assert not is_listening(pools["alpha"]["listen"])

    proxy.write_config({"alpha": pools["alpha"]})
    proxy.hang_up()
    proxy.wait_for_log("the file has no memcached pool")
    assert proxy.stats()["backends"] == 2
