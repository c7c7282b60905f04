"""The same binary requests go to one memcached, and to chashd over three. The replies must be the same."""

import os
from functools import partial

import pytest

from differential.binary_cases import CASES, RESIZE, stores, too_large
from differential.binary_compare import Comparison, Side, Token, masked, packet
from differential.binary_generator import BinaryGenerator
from harness import in_parallel
from harness.binary import Op, Response, Status
from harness.resize import Resizable

# DIFFERENTIAL_SEEDS=100 looks harder.
SEEDS = range(int(os.environ.get("DIFFERENTIAL_SEEDS", 1)))
POOLS = {"plain": {"warmup": "off"}, "copies": {"warmup": "off", "copies": 2}, "warm-up": {}}


class Servers:
    """A memcached, and a chashd over three more. A warm-up has another three to move its keys to."""

    def __init__(self, lab, pool, **settings):
        self.has_warmup = pool == "warm-up"
        self.reference, *self.fleet = lab.fleet(7 if self.has_warmup else 4)
        self.rig = Resizable(lab, self.fleet, 3, **POOLS[pool], **settings)

    def comparison(self, seed):
        return Comparison(self.reference, self.rig.proxy, seed)

    def resize(self, *comparisons):
        """Leaves every key waiting on a previous owner."""
        if self.has_warmup:
            self.fleet.reverse()
            self.rig.resize(self.fleet[:3])
            for comparison in comparisons:
                comparison.forget_tokens()

    def run(self, name, pipelines):
        comparison = self.comparison(name)
        for pipeline in pipelines:
            if pipeline is RESIZE:
                self.resize(comparison)
            else:
                comparison.assert_same_replies(pipeline)
        comparison.assert_same_lifetimes()


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.parametrize("name", CASES)
def test_binary_requests(lab, pool, name):
    servers = Servers(lab, pool)
    servers.run(name, CASES[name]())
    assert (servers.rig.moved() > 0) == servers.has_warmup


@pytest.mark.parametrize("pool", POOLS)
def test_binary_values_above_max_value(lab, pool):
    Servers(lab, pool, max_value="1MB").run("max_value", too_large(b" "))


@pytest.mark.parametrize("pool", POOLS)
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("clients", [1, 2])
def test_random_binary_streams(lab, pool, seed, clients):
    """A client that is alone flushes too."""
    servers = Servers(lab, pool, connections=2)
    generators = [BinaryGenerator(f"{seed}-{pool}-{clients}-{i}", clients == 1) for i in range(clients)]
    comparisons = [servers.comparison(f"{seed}-{i}") for i in range(clients)]
    statuses = set()

    def converse(comparison, generator):
        for _ in range(15):
            statuses.update(reply.status for reply in comparison.assert_same_replies(generator.pipeline()))

    for _ in range(3):
        for comparison, generator in zip(comparisons, generators):
            comparison.assert_same_replies(stores(generator.keys[::2], b"x"))
        servers.resize(*comparisons)
        in_parallel(*(partial(converse, *pair) for pair in zip(comparisons, generators)))
    for comparison in comparisons:
        comparison.assert_same_lifetimes()
    assert statuses >= {Status.OK, Status.NOT_FOUND, Status.EXISTS, Status.NOT_STORED, Status.NOT_A_NUMBER}
    assert (servers.rig.moved() > 0) == servers.has_warmup


def test_the_binary_comparison_sees_tokens_values_and_lifetimes(lab):
    one, other = lab.fleet(2)
    other.client().set("first", "")  # so that their tokens differ
    comparison = Comparison(one, other, 0)
    comparison.assert_same_replies([packet(Op.SET, b"key", b"1")])
    [reply] = comparison.assert_same_replies([packet(Op.SET, b"key", b"1", Token.LATEST)])
    assert (reply.status, reply.cas) == (Status.OK, 2)
    other.client().touch("key", 500)
    with pytest.raises(AssertionError, match="to live"):
        comparison.assert_same_lifetimes()
    other.client().set("key", "1")
    with pytest.raises(AssertionError, match="the reply to GET"):
        comparison.assert_same_replies([packet(Op.GET, b"key")])
    assert Side(one).rank(b"key", 0) == 0
    hits = [Response(Op.GET, Status.OK, value=b"1.6.18")] * 2
    assert masked(hits) == hits
