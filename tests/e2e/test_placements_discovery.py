"""How the placements of other proxies and clients, and `copies: all`, take what DNS lists."""

import json

import pytest

from harness import Srv, wait_until
from harness.cluster import SERVICE, Cluster
from harness.placements import CH3, JUMP, NATURAL, each_placement
from harness.resize import numbered, servers_with

KEYS = [f"key{i}" for i in range(500)]


def pods(numbers):
    """No two have one priority or weight."""
    return [Srv(f"mc-{number}.cache.test", 11211, i, 10 * i) for i, number in enumerate(numbers)]


def discovering(lab, records, **settings):
    return lab.config_file(lab.discovering(lab.dns({SERVICE: records}), {"srv": SERVICE}, **settings))


def output(lab, *arguments):
    result = lab.run(*arguments, "--lookup", input="\n".join(KEYS))
    assert result.returncode == 0, result.stderr
    return result.stdout


def plan(lab, before, after, **settings):
    old, new = (discovering(lab, pods(numbers), **settings) for numbers in (before, after))
    return json.loads(output(lab, "plan", old, new, "--json"))["pools"][0]


@each_placement
def test_order_priority_and_weight_of_an_answer_do_not_matter(lab, placement):
    listed = lab.config_file(lab.config([f"mc-{i}.cache.test:11211" for i in range(11)], **placement))
    found = discovering(lab, pods([3, 10, 0, 9, 1, 8, 2, 7, 4, 6, 5]), **placement)
    assert output(lab, "locate", "-c", found) == output(lab, "locate", "-c", listed)


@pytest.mark.parametrize("placement", [JUMP, NATURAL, CH3], ids=str)
def test_a_stateful_set_grows_past_ten_pods_at_the_least_cost(lab, placement):
    pool = plan(lab, range(9), range(11), **placement)
    assert pool["moved"] == pytest.approx(2 / 11, abs=0.005) and "warning" not in pool
    assert {move["to"] for move in pool["moves"]} == {"mc-9.cache.test:11211", "mc-10.cache.test:11211"}


@pytest.mark.parametrize("placement, advice", [
    (JUMP, "sorts last"), (CH3, "sorts last"), ({"placement": "slots"}, "placement ring"),
    ({"placement": "modulo"}, "placement ring"),
], ids=str)
def test_the_advice_for_a_gap_needs_no_list_of_backends(lab, placement, advice):
    assert advice in plan(lab, range(6), [0, 2, 3, 4, 5], **placement)["warning"]


def test_names_with_no_natural_order_are_refused_and_the_members_stay(lab):
    cluster = Cluster(lab, 2, **NATURAL)
    proxy = cluster.proxy()
    proxy.client().set_many(numbered(KEYS))
    records = cluster.records([0, 1])
    proxy.dns.serve({**records, SERVICE: [*records[SERVICE], Srv("cache-01.cache.test", cluster.port(1))]})
    [line] = wait_until(lambda: proxy.log_lines("warn .*leading zeros"), "the refusal")
    assert "cache-01.cache.test" in line and cluster.name(1) in line and "stay as they are" in line
    assert proxy.members() == [0, 1] and proxy.client().get_many(KEYS) == numbered(KEYS)


def test_copies_all_follows_what_dns_lists(lab):
    cluster = Cluster(lab, 2, spares=1, copies="all", warmup="10m")
    proxy = cluster.proxy()
    proxy.client().set_many(numbered(KEYS))
    assert all(servers == cluster.pods[:2] for servers in servers_with(cluster.pods, KEYS).values())
    cluster.list(0, 1, 2)
    proxy.enter("done")
    proxy.client().set_many(numbered(KEYS))
    assert all(servers == cluster.pods for servers in servers_with(cluster.pods, KEYS).values())


def test_copies_all_warns_once_of_more_than_sixteen(lab):
    cluster = Cluster(lab, 0, copies="all")
    proxy = cluster.proxy()
    ports = [int(lab.address().rpartition(":")[2]) for _ in range(18)]
    for count, warnings in (16, 0), (17, 1), (18, 1):
        proxy.dns.serve({SERVICE: [Srv(f"mc-{i}.cache.test", ports[i]) for i in range(count)]})
        proxy.wait_for_lookups()
        assert len(proxy.log_lines("warn .*lists 17 backends, and copies: all is for up to 16")) == warnings
    assert len(proxy.log_lines("copies: all")) == 1


def test_a_pool_that_gives_up_discovery_starts_from_the_copies_that_it_has(lab):
    old = discovering(lab, pods(range(3)), copies="all")
    new = lab.config([f"mc-{i}.cache.test:11211" for i in range(4)], copies=2)
    scheduled = output(lab, "plan", old, lab.config_file(json.dumps(new)), "--in", "1m")
    assert json.loads(scheduled)["pools"]["main"]["resize"]["from"]["copies"] == 3
