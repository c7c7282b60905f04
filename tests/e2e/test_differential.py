"""The same bytes go to one memcached, and to chashd over three. The replies must be the same."""

import os
from functools import partial

import pytest

from differential.cases import CASES, LAST_WORDS, PLAINLY_SPELLED
from differential.compare import assert_same_replies, replies_in
from differential.generator import Generator
from harness import in_parallel

# DIFFERENTIAL_SEEDS=100 looks harder.
SEEDS = range(int(os.environ.get("DIFFERENTIAL_SEEDS", 2)))


def servers(lab, case=None, **settings):
    """Returns the addresses of the reference and of the proxy."""
    proxy = lab.chashd(lab.config(lab.fleet(3), **settings))
    return (lab.memcached() if case in PLAINLY_SPELLED else lab.reference()).address, proxy.address


@pytest.mark.parametrize("name", CASES)
def test_requests_one_at_a_time_and_pipelined(lab, name):
    compare = partial(assert_same_replies, *servers(lab, name))
    for request in CASES[name]:
        assert compare([request + b"mn\r\n"])[-1] == b"MN\r\n"
    assert compare([b"flush_all\r\n", b"".join(CASES[name]), b"mn\r\n"])[-1] == b"MN\r\n"


@pytest.mark.parametrize("name", ["storage", "bad data chunks", "spacing", "ms", "keys that end in CR"])
def test_requests_a_byte_at_a_time(lab, name):
    assert_same_replies(*servers(lab, name), [bytes([byte]) for byte in b"".join(CASES[name])])


def test_values_above_max_value_are_refused_as_memcached_refuses_them(lab):
    assert_same_replies(*servers(lab, max_value="1MB"), CASES["too large"])


def test_requests_that_close_the_connection(lab):
    reference, proxy = servers(lab)
    for request in LAST_WORDS:
        for_memcached, for_proxy = lab.client(reference), lab.client(proxy)
        for_memcached.send(request)
        for_proxy.send(request)
        assert for_proxy.read_to_end() == for_memcached.read_to_end(), request
    assert assert_same_replies(reference, proxy, [b"get k\r\n"]) == [b"VALUE k 0 1\r\na\r\n", b"END\r\n"]


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("connections", [1, 4])
def test_random_streams_from_several_clients(lab, seed, connections):
    compare = partial(assert_same_replies, *servers(lab, connections=connections))
    streams = [Generator(f"{seed}-{connections}-{client}").pieces(2000) for client in range(6)]
    for replies in in_parallel(*(partial(compare, stream) for stream in streams)):
        assert len(replies) > 1500


@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_stream_with_flushes(lab, seed):
    stream = Generator(str(seed), may_flush=True).pieces(3000)
    assert len(assert_same_replies(*servers(lab, connections=2), stream)) > 2000


def test_the_comparison_masks_tokens_and_times_but_not_values():
    assert replies_in(b"VALUE k 1 0 33\r\n\r\n") == replies_in(b"VALUE k 1 0 4\r\n\r\n")
    assert replies_in(b"HD c7 t9\r\n") == replies_in(b"HD c8 t8\r\n")
    for one, other in [(b"VA 5\r\n c1\r\n\r\n", b"VA 5\r\n c2\r\n\r\n"), (b"HD t-1\r\n", b"HD t9\r\n"),
                       (b"VALUE k 1 0\r\n\r\n", b"VALUE k 1 0 7\r\n\r\n"), (b"HD f1\r\n", b"HD f2\r\n")]:
        assert replies_in(one) != replies_in(other)
