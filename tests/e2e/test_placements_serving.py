"""The placements of other proxies and clients, with each feature that depends on where keys are."""

import json
from collections import Counter

import pytest

from harness import wait_until
from harness.cluster import Cluster
from harness.placements import each_placement
from harness.proxies import PHASES, Proxies
from harness.resize import Resizable, numbered, servers_with

KEYS = [f"key{i}" for i in range(120)]
VALUES = numbered(KEYS)


def holders(fleet):
    """Returns {key: the addresses of the servers that have it}."""
    return {key: [server.address for server in servers] for key, servers in servers_with(fleet, KEYS).items()}


def located(proxy):
    return {key: [owner] for key, owner in proxy.locate(KEYS).items()}


def pool_in(lab, *arguments):
    result = lab.run(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)["pools"][0]


@each_placement
def test_ring_and_plan_predict_what_locate_finds(lab, placement):
    keys = [f"user:{i}" for i in range(20000)]
    old, new = (lab.config_file(lab.config([f"127.0.0.1:{20000 + i}" for i in range(count)], **placement))
                for count in (4, 5))
    before, after = (lab.run("locate", "-c", path, input="\n".join(keys)).stdout.split()[1::2]
                     for path in (old, new))
    shares = {backend["name"]: backend["share"] for backend in pool_in(lab, "ring", "-c", new)["backends"]}
    assert shares == pytest.approx({name: n / len(keys) for name, n in Counter(after).items()}, abs=0.015)
    plan = pool_in(lab, "plan", old, new)
    assert plan["moved"] == pytest.approx(sum(map(str.__ne__, before, after)) / len(keys), abs=0.015)
    assert plan["moved"] == pytest.approx(plan["least"], abs=0.005) and "warning" not in plan


@each_placement
def test_keys_follow_locate_through_a_warm_up_an_outage_and_copies(lab, placement):
    fleet = lab.fleet(4)
    rig = Resizable(lab, fleet, 3, failover="next", **placement)
    rig.client.set_many(VALUES)
    before = holders(fleet)
    assert before == located(rig.proxy)

    rig.resize(fleet)
    assert rig.client.get_many(KEYS) == VALUES
    owners = located(rig.proxy)
    wait_until(lambda: holders(fleet) == owners, "the moved keys to leave their previous owners")
    assert rig.moved() == sum(before[key] != owners[key] for key in KEYS) > 0

    victim, *others = fleet
    lost = [key for key in KEYS if owners[key] == [victim.address]]
    victim.kill()
    rig.wait_for(victim, "down")
    assert rig.client.get_many(KEYS).keys() == set(KEYS) - set(lost)
    rig.client.set_many(VALUES)
    assert rig.clients[1].get_many(KEYS) == VALUES
    stand_ins = holders(others)
    assert {key for key in KEYS if stand_ins[key] != owners[key]} == set(lost)
    assert len({address for key in lost for address in stand_ins[key]}) > 1

    copied = Resizable(lab, others, 3, copies=2, **placement)
    assert copied.client.command("flush_all") == b"OK"
    copied.client.set_many(VALUES)
    owners = copied.proxy.locate(KEYS)
    assert all(len(copies) == 2 and owners[key] in copies for key, copies in holders(others).items())
    others[0].kill()
    assert copied.client.get_many(KEYS) == VALUES


@each_placement
def test_proxies_go_through_a_scheduled_resize_together(lab, placement):
    proxies = Proxies(lab, 2, ["m-8", "m-9"], ["m-10"], coordinate=True, warmup="10m", **placement)
    current, outdated = proxies
    resize = proxies.plan(["m-8", "m-9", "m-10"])
    values = dict(VALUES)
    outdated.client().set_many(values)
    assert current.give(resize.file)
    outdated.wait_for_stat("config_out_of_date", 1)
    assert outdated.give(resize.file)
    for turn, phase in enumerate(PHASES):
        proxies.enter(resize, phase)
        written = numbered(KEYS[turn::5], f"{phase} ")
        proxies[turn % 2].client().set_many(written)
        values.update(written)
        assert [proxy.client().get_many(KEYS) for proxy in proxies] == [values, values]
    owners = proxies.owners(KEYS, resize.final_file)
    assert "m-10" in owners.values()
    for name, server in proxies.servers.items():
        assert server.client().get_many(KEYS).keys() == {key for key in KEYS if owners[key] == name}


@each_placement
def test_proxies_that_get_answers_in_other_orders_grow_together(lab, placement):
    cluster = Cluster(lab, 2, spares=1, coordinate=True, warmup="10m", **placement)
    first, second = cluster.proxy((0, 1)), cluster.proxy((1, 0))
    for proxy in cluster.proxies:
        proxy.wait_for(0, "up")
    first.client().set_many(VALUES)
    assert second.client().get_many(KEYS) == VALUES

    first.list(2, 0, 1)
    cluster.wait_for_phase("waiting")
    second.list(1, 2, 0)
    for phase in PHASES[1:]:
        cluster.enter(phase)
        assert [proxy.client().get_many(KEYS) for proxy in cluster.proxies] == [VALUES, VALUES]
    names = [cluster.name(pod) for pod in range(3)]
    owners = first.locate(KEYS, path=lab.config_file(lab.config(names, **placement)))
    for name, server in zip(names, cluster.pods):
        assert server.client().get_many(KEYS).keys() == {key for key in KEYS if owners[key] == name}
