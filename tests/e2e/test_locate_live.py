"""chashd locate --live, against where real writes land and real reads go."""

import json
import random
import re
import subprocess

import pytest

from harness import CHASHD, WAIT_SECONDS, wait_until
from harness.binary import BinaryClient
from harness.certificates import Authority
from harness.cluster import Cluster
from harness.faults import DOWN, Rig, backend_stat, state_of
from harness.resize import Resizable, numbered, servers_with
from test_trace import MANUAL
from test_zones import Region

KEYS = [f"key{i}" for i in range(100)]


def run(lab, proxy, *args, **options):
    return lab.run("locate", "--live", proxy, "--timeout", WAIT_SECONDS, *args, **options)


def locate(proxy, keys=KEYS):
    result = run(proxy.lab, proxy, "--json", input="\n".join(keys))
    assert result.returncode == 0, result.stderr
    answers = [json.loads(line) for line in result.stdout.splitlines()]
    assert [answer["key"] for answer in answers] == keys
    return dict(zip(keys, answers))


def write(proxy, servers, keys=KEYS):
    """Returns {key: the addresses of the servers that have it afterwards}."""
    proxy.client().set_many(numbered(keys))
    return {key: [each.address for each in held] for key, held in servers_with(servers, keys).items()}


def addresses(answers):
    return {key: [answer["address"]] for key, answer in answers.items()}


def test_any_key_has_the_first_columns_that_the_file_gives(lab):
    names = ["a,b", "c d\\x41", "é"]
    backends = [{"address": server, "name": name} for server, name in zip(lab.fleet(3), names)]
    proxy = lab.chashd(lab.config(backends))
    rng = random.Random(1)
    sizes = [1, 2, 3, 186, 187, 250, 251, 4096] * 10 + [12] * 3000
    keys = b"".join(rng.randbytes(size).replace(b"\n", b" ") + b"\n" for size in sizes)
    for args in [], ["--", "", "-x", "a b", "b"]:
        by_file = lab.run("locate", "-c", proxy.config_path, *args, input=keys).stdout
        result = run(lab, proxy, *args, input=keys)
        assert result.returncode == 0 and result.stdout.count("\n") >= 4
        assert result.stdout.split("\tpool=main\n")[:-1] == by_file.split("\n")[:-1]
    answers = locate(proxy, KEYS + ['"\x1b\\'])
    assert {(each["backend"], *each["owners"]) for each in answers.values()} == set(zip(names, names))
    assert set(answers["key0"]) <= set(re.findall(r"`(\w+)`", MANUAL))
    result = run(lab, proxy, input="good\n" + "x" * 4097)
    assert result.returncode == 1 and result.stdout.startswith("good\t") and "over 4096" in result.stderr


def test_routes_and_random_pools(lab):
    servers = lab.fleet(4)
    config = lab.config(servers[:2], routes={"key1": "ones", "any": "any"})
    config["pools"]["ones"] = {"backends": servers[2:]}
    config["pools"]["any"] = {"backends": lab.fleet(1), "placement": "random"}
    proxy = lab.chashd(config)
    answers = locate(proxy)
    assert addresses(answers) == write(proxy, servers)
    assert (answers["key1"]["pool"], answers["key2"]["pool"]) == ("ones", "main")
    assert run(lab, proxy, "any").stdout == "any\t-\tpool=any reason=random\n"


@pytest.mark.parametrize("failover", ["next", "spare"])
def test_a_stand_in_and_asking_changes_nothing(lab, failover):
    rig = Rig(lab, failover=failover)
    rig.cut()
    before = rig.proxy.stats()
    answers = locate(rig.proxy)
    after = rig.proxy.stats()
    assert backend_stat(rig.proxy, rig.relay, "journal_keys") == 0 and rig.proxy.stats("hotkeys") == {}
    for name in "cmd_get", "cmd_set", "get_misses", "failover_requests":
        assert after[name] == before[name]

    relay_of = {server.address: relay.address for server, relay in zip(rig.servers, rig.relays)}
    landed = write(rig.proxy, rig.servers)
    assert addresses(answers) == {key: [relay_of[each] for each in held] for key, held in landed.items()}
    [key], dead = rig.keys(), rig.relay.address
    assert answers[key]["journaled"] == []
    assert run(lab, rig.proxy, key).stdout == (f"{key}\t{answers[key]['backend']}\tpool=main owners={dead} "
                                               f"down={dead} failover={failover} journaled={dead}\n")


def test_an_owner_that_is_down_with_no_failover(lab):
    rig = Rig(lab)
    rig.cut()
    answers = locate(rig.proxy)
    assert {each["reason"] for each in answers.values()} == {None, "down"}
    for key, answer in answers.items():
        assert rig.client.set(key, b"x") == (b"STORED" if answer["backend"] else DOWN)


def test_copies_and_the_one_that_a_read_asks_first(lab):
    region = Region(lab)
    proxy, servers = region.proxy("eu-1b"), {server.address: server for server in region.servers}
    answers = locate(proxy)
    assert {key: set(held) for key, held in write(proxy, region.servers).items()} == {
        key: set(answer["owners"]) for key, answer in answers.items()}
    for answer in answers.values():
        assert answer["zones"] == [region.zone_of[servers[owner]] for owner in answer["owners"]]
        assert region.zone_of[servers[answer["read"]]] == "eu-1b"

    def check():
        for address, server in servers.items():
            server.client().set_many(dict.fromkeys(KEYS, address.encode()))
        client = proxy.client()
        for key, answer in locate(proxy).items():
            assert client.get(key).decode() == answer["read"]
            assert client.gets(key).value.decode() == answer["backend"]

    check()
    dead = servers.pop(answers["key0"]["read"])
    dead.kill()
    wait_until(lambda: state_of(proxy, dead) == "down", "the backend to be down")
    check()


def test_a_warm_up_names_the_previous_owner(lab):
    servers = lab.fleet(3)
    rig = Resizable(lab, servers, 2)
    before = write(rig.proxy, servers)
    rig.resize(servers)
    answers = locate(rig.proxy)
    assert rig.moved() == 0
    after = write(rig.proxy, servers)
    assert addresses(answers) == after != before
    for key, answer in answers.items():
        expected = (before[key], "moving") if before[key] != after[key] else ([], None)
        assert (answer["previous"], answer["warmup"]) == expected


def test_discovered_members_through_a_scheduled_resize(lab):
    cluster = Cluster(lab, 2, spares=1, warmup="10m", coordinate=True)
    proxy = cluster.proxy()
    names = {pod.address: cluster.name(i) for i, pod in enumerate(cluster.pods)}

    def check():
        answers = locate(proxy)
        for key, held in write(proxy, cluster.pods).items():
            assert [names[address] for address in held] == [answers[key]["backend"]]
        return answers

    wait_until(lambda: proxy.members() == [0, 1], "the members")
    cluster.list(0, 1, 2)
    cluster.enter("waiting")
    waiting = check()
    cluster.enter("moving")
    moving = check()
    moved = [key for key in KEYS if moving[key]["backend"] == cluster.name(2)]
    assert moved and moved == [key for key in KEYS if waiting[key]["next"] == [cluster.name(2)]]
    for key in moved:
        assert waiting[key]["resize_at"] and moving[key]["previous"] == waiting[key]["owners"]
    cluster.enter("closing")
    assert locate(proxy)[moved[0]]["warmup"] == "deleting"
    record = proxy.stats("settings")["board_key"]
    assert locate(proxy, [record])[record]["reason"] == "reserved"


def test_a_pool_that_has_found_no_backends(lab):
    assert locate(Cluster(lab, 1).proxy(listed=[]))["key0"]["reason"] == "no_backends"


def test_it_logs_in_over_tls_and_answers_one_key_at_a_time(lab):
    authority, users, [server] = Authority(lab), lab.password_file("app:secret"), lab.fleet(1)
    identity = authority.issue()
    tls = {"cert": identity.cert, "key": identity.key}
    proxy = lab.chashd(lab.config([server], auth_file=users, tls=tls))
    assert "it wants a password" in run(lab, proxy, "--ca", authority.cert, "key").stderr
    command = [CHASHD, "locate", f"--live={proxy.address}", "--ca", authority.cert, "--auth-file", users]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        for key in "a", "b":
            process.stdin.write(f"{key}\n".encode())
            assert process.stdout.readline().decode() == f"{key}\t{server.address}\tpool=main\n"
    assert process.returncode == 0


def test_mistakes_are_named(lab):
    server = lab.memcached()
    for args, message in [([server, "key"], "it is a memcached or an older chashd"),
                          ([lab.address(), "key"], "Connection refused"),
                          ([server, "-c", "file"], "--live takes no --config"),
                          ([server, "--jsno"], "unknown option --jsno"),
                          (["--json"], "--live needs an address"),
                          ([], "--live needs a value")]:
        result = lab.run("locate", "--live", *args)
        assert (result.returncode, result.stdout) == (1, "") and message in result.stderr


def test_the_command_by_hand(lab, proxy):
    client = proxy.client()
    answer = client.stats("locate key")
    assert answer["backend"] == proxy.locate(["key"])["key"] and answer == client.stats("locate64 a2V5")
    with BinaryClient(proxy.address) as binary:
        assert binary.stats("locate key") == answer
    for line in "locate", "locate64 abc", "locate " + "k" * 4097, "locate64 " + "a" * 16000:
        assert client.command(f"stats {line}") == b"CLIENT_ERROR bad command line format"
    assert client.command("stats locates key") == b"ERROR"
