"""Copies and several proxies: a copy that lands after a delete is taken back, with every copy made of it.

Proxy 0 is the slow one, and runs in the zone of "a". The key's decider is "b".
"""

import pytest

from harness import wait_until
from harness.proxies import Proxies
from harness.resize import KEYS, begin

ZONES = {"zones": {"a": "1", "b": "2", "c": "3"}, "copies": 3}
PAIR = {"copies": 2, "coordinate": True}
OLD = b"old value"


class Race:
    def __init__(self, lab, value=OLD, **settings):
        self.proxies = Proxies(lab, 3, "abc", record=True, **settings)
        self.key = next(key for key, owner in self.proxies.owners(KEYS[:50]).items() if owner == "b")
        self.slow, self.quick, self.third = (proxy.client() for proxy in self.proxies)
        self.servers = {name: server.client() for name, server in self.proxies.servers.items()}
        assert self.quick.set(self.key, value) == b"STORED"
        self.other = next(name for name in "ac" if self.servers[name].get(self.key))  # has another copy

    def hold(self, name, text=None):
        """Holds up the slow proxy's next request for the key there. Returns a function that waits for it."""
        relay, text = self.proxies[0].relays[name], text or self.key.encode()
        relay.stall_at(text)
        relay.requests.clear()
        return lambda: wait_until(lambda: text in relay.requests, f"a request for {name}")

    def release(self, name):
        self.proxies[0].relays[name].restore()

    def step(self, held, following):
        """Lets the slow proxy go on from one backend, as far as its next request for another."""
        wait = self.hold(following)
        self.release(held)
        wait()

    def send(self, client, request):
        begin(client, request.format(key=self.key))

    def begin_fill(self, target, value=OLD):
        """Has the slow proxy read a key that `target` lacks, and holds up its copy on the way there."""
        self.servers[target].delete(self.key)
        wait = self.hold(target, value)
        self.send(self.slow, "get {key}")
        wait()

    def run(self, client, request):
        self.send(client, request)
        return self.finish(client)

    @staticmethod
    def finish(client):
        client.send("mn\r\n")
        return client.read_until(b"MN\r\n")

    def values(self):
        return {client.get(self.key) for client in (self.slow, self.quick, self.third)}

    def overtake(self, target, source, spreader, value=OLD):
        """The slow proxy's copy, which is held on its way to `target`, lands after a delete and is copied."""
        assert self.quick.delete(self.key) == b"DELETED"
        self.step(target, source)
        assert value in self.run(self.third, spreader)
        assert sum(server.get(self.key) == value for server in self.servers.values()) > 1
        self.release(source)


@pytest.mark.parametrize("spreader", ["get {key}", "gets {key}", "gat 0 {key}"])
@pytest.mark.parametrize("late", ["touch {key} 0", "gat 0 {key}", "mg {key} T0"])
def test_a_touch_that_lands_after_a_delete_goes_with_its_copies(lab, late, spreader):
    race = Race(lab, **ZONES)
    wait = race.hold("a")
    race.send(race.slow, late)
    wait()
    race.overtake("a", "b", spreader)
    race.finish(race.slow)
    assert race.values() == {None}


@pytest.mark.parametrize("value, spreader", [(OLD, "get {key}"), (OLD, "gets {key}"), (OLD, "gat 0 {key}"),
                                             (b"123456789", "get {key}")])
def test_a_fill_that_lands_after_a_delete_goes_with_its_copies(lab, value, spreader):
    race = Race(lab, value, **ZONES)
    race.begin_fill("a", value)
    race.overtake("a", "b", spreader, value)
    race.finish(race.slow)
    assert race.values() == {None}


def test_without_zones_a_touch_does_not_keep_a_fill_that_is_taken_back(lab):
    race = Race(lab, **PAIR)
    race.begin_fill("b")
    race.overtake("b", race.other, "gat 0 {key}")
    race.finish(race.slow)
    assert race.values() == {None}


def test_a_refill_that_lands_after_a_delete_goes_with_its_copies(lab):
    race = Race(lab, **PAIR)
    race.servers["b"].delete(race.key)
    wait = race.hold("b", OLD)
    assert race.proxies[0].give({"main": {**race.proxies.file["main"], "sweep": True}})
    wait()
    race.overtake("b", race.other, "gat 0 {key}")
    wait_until(lambda: not any(server.get(race.key) for server in race.servers.values()), "the copies to go")


@pytest.mark.parametrize("write, result", [("delete {key}", None), ("set {key} 0 0 3\r\nnew", b"new")])
def test_without_zones_a_late_touch_undoes_no_write(lab, write, result):
    race = Race(lab, **PAIR)
    wait = race.hold(race.other)
    race.send(race.slow, "touch {key} 0")
    wait()
    race.run(race.quick, write)
    race.release(race.other)
    assert race.slow.read_line() == b"TOUCHED"
    assert race.servers[race.other].get(race.key) is None
    assert race.values() == {result}


def test_without_zones_a_touch_does_not_overwrite_a_value_that_has_yet_to_reach_the_decider(lab):
    race = Race(lab, **PAIR)
    race.hold("b")
    race.send(race.slow, "set {key} 0 0 3\r\nnew")
    wait_until(lambda: race.servers[race.other].get(race.key) == b"new", "the other copy")
    assert OLD in race.run(race.quick, "gat 0 {key}")
    race.release("b")
    assert race.slow.read_line() == b"STORED"
    assert [race.servers[name].get(race.key) for name in ("b", race.other)] == [b"new", None]


@pytest.mark.parametrize("leaving, read", [("first", "get {key}"), ("first", "gat 0 {key}"),
                                           ("second", "gat 0 {key}")])
@pytest.mark.parametrize("write, result", [("delete {key}", None), ("set {key} 0 0 3\r\nnew", b"new")])
def test_a_proxy_that_still_waits_does_not_refill_the_owner_that_a_key_has_left(lab, leaving, read, write,
                                                                                result):
    race = Race(lab, copies=2, warmup="10m")
    leaves, stays = ("b", race.other) if leaving == "first" else (race.other, "b")
    resize = race.proxies.plan([name for name in "abc" if name != leaves])
    race.proxies.give(resize.file)
    race.proxies.enter(resize, "waiting")
    for proxy in race.proxies[1:]:
        proxy.clock.set(resize.starts["moving"] - 50)
    race.proxies[0].enter(resize, "moving")
    wait = race.hold(stays, f"{write.split()[0]} {race.key}".encode())
    race.send(race.slow, write)
    wait()
    assert race.servers[leaves].get(race.key) is None
    assert OLD in race.run(race.quick, read)
    race.release(stays)
    race.finish(race.slow)
    assert race.servers[leaves].get(race.key) is None
    assert race.values() == {result}


def test_a_delete_follows_a_value_that_reads_pass_from_zone_to_zone(lab):
    race = Race(lab, **ZONES)
    wait = race.hold("c")
    race.send(race.slow, "delete {key}")
    wait()
    wait_until(lambda: not any(race.servers[name].get(race.key) for name in "ab"), "the first round")
    assert race.quick.get(race.key) == OLD
    race.step("c", "b")
    wait_until(lambda: race.proxies.servers["c"].stats()["delete_misses"], "the second round")
    assert race.third.get(race.key) == OLD
    race.release("b")
    assert race.slow.read_line() == b"DELETED"
    assert race.values() == {None}


@pytest.mark.parametrize("rival", ["touch {key} 100", "gat 100 {key}", "set {key} 0 0 9\r\nold value"])
def test_a_fill_loses_no_key_to_a_write_that_keeps_the_value(lab, rival):
    race = Race(lab, **PAIR)
    race.begin_fill("b")
    race.step("b", race.other)
    race.run(race.quick, rival)
    race.release(race.other)
    assert OLD in race.finish(race.slow)
    assert [race.servers[name].get(race.key) for name in ("b", race.other)] == [OLD] * 2


def test_a_counter_that_comes_back_to_a_value_is_kept(lab):
    race = Race(lab, b"5", **ZONES)
    race.servers["a"].delete(race.key)
    wait = race.hold("a")
    race.send(race.slow, "touch {key} 0")
    wait()
    race.step("a", "b")
    assert race.run(race.quick, "incr {key} 1\r\ndecr {key} 1").split() == [b"6", b"5", b"MN"]
    race.release("b")
    assert race.slow.read_line() == b"TOUCHED"
    assert race.third.incr(race.key) == b"6"


def test_two_writes_of_one_value_that_cross_keep_the_key(lab):
    race = Race(lab, **ZONES)
    wait = race.hold("a")
    race.send(race.slow, "replace {key} 0 0 3\r\nnew")
    wait()
    assert race.quick.set(race.key, "new") == b"STORED"
    race.release("a")
    assert race.slow.read_line() == b"STORED"
    assert race.values() == {b"new"}


def test_a_source_that_loses_the_key_does_not_take_it_from_the_decider(lab):
    """Writes that cross delete the key on every copy but the decider."""
    race = Race(lab, zones={"a": "1", "b": "2", "c": "1"}, copies=3)
    for name in "ac":
        race.proxies[0].relays[name].requests.clear()
    assert race.slow.get(race.key) == OLD
    target, source = "ac" if race.key.encode() in race.proxies[0].relays["a"].requests else "ca"
    race.begin_fill(target)
    race.servers[source].delete(race.key)
    race.release(target)
    race.finish(race.slow)
    assert race.servers["b"].get(race.key) == OLD


def test_a_touch_sets_the_expiry_of_every_copy_and_fills_those_that_lack_the_key(lab):
    race = Race(lab, **ZONES)
    token = race.servers["a"].gets(race.key).cas
    race.servers["c"].delete(race.key)
    assert race.run(race.quick, "touch {key} 1000").startswith(b"TOUCHED")
    replies = [server.meta(f"mg {race.key} v t") for server in race.servers.values()]
    assert all(reply.value == OLD and 900 < int(reply.flags["t"]) <= 1000 for reply in replies)
    assert race.servers["a"].gets(race.key).cas == token
