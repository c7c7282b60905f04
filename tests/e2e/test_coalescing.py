"""Identical gets that wait to leave for one backend reach it once, and none gets an older value for it."""

import random

import pytest

from harness import wait_until
from harness.bad_backend import BadBackend
from harness.binary import Op, binary_client, request
from harness.faults import backend_stat
from test_conns import wait_for

ONE_WORKER = {"workers": 1}


def value_of(key, value):
    return b"VALUE %s 0 %d\r\n%s\r\n" % (key, len(value), value)


def hit(key, value):
    return value_of(key, value) + b"END\r\n"


class Rig:
    """One worker and one server, with a relay between them that records the requests."""

    def __init__(self, lab, **settings):
        self.server = lab.memcached()
        self.relay = lab.relay(self.server, record=True)
        self.proxy = lab.chashd(lab.config([self.relay], ONE_WORKER, **settings))
        self.client = self.proxy.client()
        self.client.set("hot", "old")

    def clients(self, count):
        clients = [self.proxy.client() for _ in range(count)]
        for client in clients:
            client.command("version")
        return clients

    def send_together(self, clients, data):
        """The proxy finds them all ready at once."""
        self.proxy.pause()
        for client in clients:
            client.send(data)
        self.proxy.resume()

    def times_asked(self, key=b"hot"):
        lines = [line.split() for line in bytes(self.relay.requests).splitlines()]
        return sum(words.count(key) for words in lines if words and words[0] in (b"get", b"gets"))

    def exchange(self, requests, replies):
        self.client.send(requests)
        assert self.client.read(len(replies)) == replies


@pytest.fixture
def rig(lab):
    return Rig(lab)


@pytest.mark.parametrize("size", [3, 100_000])
def test_256_clients_on_one_key_cost_a_tenth_of_the_gets_at_most(rig, size):
    value, clients = b"v" * size, rig.clients(256)
    rig.client.set("hot", value)
    rig.send_together(clients, b"get hot\r\n")
    for client in clients:
        assert client.read(len(hit(b"hot", value))) == hit(b"hot", value)
    assert 1 <= rig.times_asked() <= 25
    assert backend_stat(rig.proxy, rig.relay, "coalesced") == 256 - rig.times_asked()
    assert rig.client.stats()["get_hits"] == 256


def test_a_miss_is_shared_too(rig):
    rig.exchange(b"get none\r\nget hot\r\nget none\r\n", b"END\r\n" + hit(b"hot", b"old") + b"END\r\n")
    assert rig.times_asked(b"none") == 1


def test_a_key_that_a_multiget_repeats_is_answered_each_time(rig):
    rig.client.set("b", "x")
    hot, other = value_of(b"hot", b"old"), value_of(b"b", b"x")
    rig.exchange(b"get hot b none hot b hot\r\n", hot + other + hot + other + hot + b"END\r\n")
    assert rig.times_asked() == rig.times_asked(b"b") == 1


def test_writes_of_other_keys_do_not_keep_gets_apart(rig):
    rig.exchange(b"get hot\r\nset b 0 0 1\r\nx\r\nget hot\r\ndelete b\r\nget hot\r\n",
                 hit(b"hot", b"old") + b"STORED\r\n" + hit(b"hot", b"old") + b"DELETED\r\n"
                 + hit(b"hot", b"old"))
    assert rig.times_asked() == 1


@pytest.mark.parametrize("write, reply, after", [
    (b"set hot 0 0 3\r\nnew\r\n", b"STORED\r\n", hit(b"hot", b"new")),
    (b"append hot 0 0 1 noreply\r\n!\r\n", b"", hit(b"hot", b"old!")),
    (b"delete hot\r\n", b"DELETED\r\n", b"END\r\n"),
    (b"touch hot -1\r\n", b"TOUCHED\r\n", b"END\r\n"),
    (b"gat -1 hot\r\n", hit(b"hot", b"old"), b"END\r\n"),
    (b"mg hot T-1\r\n", b"HD\r\n", b"END\r\n"),
    (b"ms aG90 3 b\r\nnew\r\n", b"HD\r\n", hit(b"hot", b"new")),
    (b"md hot q\r\n", b"", b"END\r\n"),
])
def test_a_write_of_the_key_keeps_gets_apart(rig, write, reply, after):
    two_gets = b"get hot\r\n" * 2
    rig.exchange(two_gets + write + two_gets, hit(b"hot", b"old") * 2 + reply + after * 2)
    assert rig.times_asked() == 2


def test_another_clients_flush_keeps_gets_apart(lab):
    """A link that is still greeting its server holds the requests, in the order of their arrival."""
    server = lab.memcached()
    server.client().set("hot", "old")
    proxy = lab.chashd(lab.config([server], ONE_WORKER, timeout="60s"))
    asker, before, flusher, after = [proxy.client() for _ in range(4)]
    server.pause()
    for client, line in (before, b"get hot\r\n"), (flusher, b"flush_all\r\n"), (after, b"get hot\r\n"):
        client.send(line)
        wait_for(asker, client, "waiting_for_backends")
    server.resume()
    assert before.read_until(b"END\r\n") == hit(b"hot", b"old")
    assert flusher.read_line() == b"OK"
    assert after.read_until(b"END\r\n") == b"END\r\n"


def test_a_get_does_not_follow_one_that_has_been_sent(lab):
    rig = Rig(lab, timeout="60s")
    first, second = rig.clients(2)
    hits = rig.server.stats()["get_hits"]
    rig.relay.stall(only="replies")
    first.send(b"get hot\r\n")
    wait_until(lambda: rig.server.stats()["get_hits"] > hits, "the first get to be served")
    rig.server.client().set("hot", "new")
    second.send(b"get hot\r\n")
    wait_for(rig.client, second, "waiting_for_backends")
    rig.relay.restore()
    assert first.read_until(b"END\r\n") == hit(b"hot", b"old")
    assert second.read_until(b"END\r\n") == hit(b"hot", b"new")


def test_get_and_gets_each_have_their_own_reply(rig):
    token = rig.server.client().gets("hot").cas
    with_token = b"VALUE hot 0 3 %d\r\nold\r\nEND\r\n" % token
    rig.exchange(b"get hot\r\ngets hot\r\n" * 2, (hit(b"hot", b"old") + with_token) * 2)
    assert rig.times_asked() == 2


def test_binary_clients_are_coalesced(rig):
    client = binary_client(rig.proxy)
    client.send(b"".join(request(Op.GETK, "hot", opaque=i) for i in range(10)))
    responses = [(each.opaque, each.key, each.value) for each in client.drain()]
    assert responses == [(i, b"hot", b"old") for i in range(10)]
    assert rig.times_asked() == 1


def test_followers_are_sent_again_after_a_reset(lab):
    rig = Rig(lab, timeout="60s")
    clients = rig.clients(8)
    rig.relay.stall(drop=True)
    rig.send_together(clients, b"get hot\r\n")
    wait_until(rig.times_asked, "the get to be sent")
    rig.relay.restore()
    for client in clients:
        assert client.read_until(b"END\r\n") == hit(b"hot", b"old")
    assert rig.times_asked() == 2


def test_followers_share_a_failure(lab):
    with BadBackend(lab.address(), b"SERVER_ERROR no luck\r\n") as backend:
        client = lab.chashd(lab.config([backend], ONE_WORKER, on_read_error="error")).client()
        client.send(b"get lie\r\n" * 3)
        assert all(client.read_line().startswith(b"SERVER_ERROR") for _ in range(3))
        assert backend.requests.count(b"get lie\r\n") == 1
        assert client.get("honest") == b"honest"


@pytest.mark.parametrize("seed", range(3))
def test_random_pipelines_on_few_keys_are_answered_as_by_memcached(lab, seed):
    chance = random.Random(seed)
    keys = [b"a", b"noreply", b"k" * 12, b"k" * 20, b"k" * 250] + [b"key%d" % i for i in range(5 ** seed)]
    proxy = lab.chashd(lab.config(lab.fleet(2), ONE_WORKER))
    clients = proxy.client(), lab.memcached().client()

    def command(number):
        key = chance.choice(keys)
        return chance.choice([b"get %s\r\n" % key] * 4 + [
            b"get %s a\r\n" % b" ".join(chance.choices(keys, k=chance.randrange(1, 9))),
            b"set %s 0 0 4\r\n%04d\r\n" % (key, number), b"incr %s 1\r\n" % key, b"delete %s 0\r\n" % key])

    for _ in range(20):
        requests = b"".join(command(number) for number in range(1000, 1200))
        requests = requests.replace(b"get noreply\r\n", b"get noreply a\r\n") + b"mn\r\n"
        for client in clients:
            client.send(requests)
        assert clients[0].read_until(b"MN\r\n") == clients[1].read_until(b"MN\r\n")
