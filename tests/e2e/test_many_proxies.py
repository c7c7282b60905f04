"""Several proxies over one fleet serve no old value, through outages, restarts and slow roll-outs."""

import time

import pytest

from harness import wait_until
from harness.faults import DOWN, backend_stat, state_of
from harness.proxies import PHASES, Proxies
from harness.resize import begin, numbered

BACKENDS = ["a", "b", "c"]
GROWN = [*BACKENDS, "d"]
KEYS = [f"key{i}" for i in range(600)]
SPARE = {"spare": {"backends": ["x", "y"], "coordinate": True}}

OUTAGE_MODES = {
    "plain": {},
    "next": {"failover": "next"},
    "pool": {"failover": "spare", "pools": SPARE},
    "copies": {"copies": 2},
}
RESIZE_MODES = {
    "warmup": {"warmup": "10m"},
    "warmup-off": {"warmup": "off"},
    "warmup-next": {"warmup": "10m", "failover": "next"},
    "warmup-copies": {"warmup": "10m", "copies": 2},
}


class Keys:
    """Keys with old values. `change` overwrites a third, deletes a third, and leaves the rest."""

    def __init__(self, proxy, keys):
        self.all = keys
        self.old = numbered(keys, "old ")
        self.new = numbered(keys[0::3], "new ")
        self.deleted = keys[1::3]
        self.changed = [*self.new, *self.deleted]
        self.kept = {key: self.old[key] for key in keys[2::3]}
        assert len(self.kept) >= 20
        proxy.client().set_many(self.old)

    def change(self, proxy):
        """Returns the set of the replies."""
        with proxy.client() as client:
            return ({client.set(key, value) for key, value in self.new.items()}
                    | {client.delete(key) for key in self.deleted})

    def read(self, proxy):
        """Returns the hits, none of which may be an old value of a changed key."""
        with proxy.client() as client:
            hits = client.get_many(self.all)
        assert hits.items() <= {**self.new, **self.kept}.items()
        return hits

    def read_until_up(self, proxy, backend):
        wait_until(lambda: (self.read(proxy), state_of(proxy, backend))[1] == "up", f"{backend} to be up")
        return self.read(proxy)

    def assert_old_on(self, server):
        assert server.client().get_many(self.all) == self.old


def start_with_keys_on_a(lab, mode, count=2, **settings):
    proxies = Proxies(lab, count, BACKENDS, coordinate=True, **OUTAGE_MODES[mode], **settings)
    return proxies, Keys(proxies[0], [key for key, owner in proxies.owners(KEYS).items() if owner == "a"])


def change_without_a(proxy, keys, mode):
    replies = keys.change(proxy)
    assert replies == {DOWN} if mode == "plain" else replies <= {b"STORED", b"DELETED", b"NOT_FOUND"}


def test_each_proxy_has_its_own_clock_and_its_own_way_to_a_server(lab):
    first, second = Proxies(lab, 2, BACKENDS)
    first.clock.advance(86400)
    assert second.stats()["time"] < time.time() + 3600 < first.stats()["time"]
    [key] = first.keys_owned_by("a")
    assert first.client().set(key, "value") == b"STORED"
    first.cut("a")
    assert [proxy.client().get(key) for proxy in (first, second)] == [None, b"value"]
    first.restore("a")
    first.restart()
    assert first.client().get(key) == b"value"


# Outages

@pytest.mark.parametrize("mode", OUTAGE_MODES)
def test_the_writer_dies_during_an_outage(lab, mode):
    proxies, keys = start_with_keys_on_a(lab, mode)
    writer, other = proxies
    proxies.cut("a")
    change_without_a(writer, keys, mode)
    writer.kill()
    keys.assert_old_on(proxies.servers["a"])
    assert keys.read(other) == {"plain": {}, "copies": {**keys.new, **keys.kept}}.get(mode, keys.new)

    other.relays["a"].restore()
    assert keys.read_until_up(other, "a") == ({**keys.new, **keys.kept} if mode == "copies" else keys.kept)
    assert other.stats()["hints_delivered"] >= len(keys.changed)


@pytest.mark.parametrize("ending", ["kill", "stop"])
@pytest.mark.parametrize("mode", OUTAGE_MODES)
def test_both_proxies_restart_during_an_outage(lab, mode, ending):
    proxies, keys = start_with_keys_on_a(lab, mode)
    proxies.cut("a")
    change_without_a(proxies[0], keys, mode)
    for proxy in proxies:
        getattr(proxy, ending)()
    for proxy in proxies:
        proxy.start()
        keys.read(proxy)
    keys.assert_old_on(proxies.servers["a"])

    for proxy in proxies:
        proxy.relays["a"].restore()
    for proxy in proxies:
        assert keys.read_until_up(proxy, "a").items() >= keys.kept.items()


@pytest.mark.parametrize("mode", OUTAGE_MODES)
def test_only_the_writer_is_cut_off(lab, mode):
    proxies, keys = start_with_keys_on_a(lab, mode)
    writer, other = proxies
    writer.cut("a")
    change_without_a(writer, keys, mode)
    keys.read(writer)
    proxies.wait_for_delivery()
    assert state_of(writer, "a") == "down" and other.stats()["hints_delivered"] >= len(keys.changed)
    assert keys.read(other).items() >= keys.kept.items()
    keys.read(writer)
    writer.restore("a")
    assert keys.read(writer).items() >= keys.kept.items()


@pytest.mark.parametrize("mode", ["next", "pool", "copies"])
def test_a_proxy_that_is_cut_off_stops_serving_its_own_overwritten_values(lab, mode):
    proxies, keys = start_with_keys_on_a(lab, mode)
    cut_off, other = proxies
    cut_off.cut("a")
    cut_off.client().set_many({key: keys.old[key] for key in keys.changed})
    assert keys.change(other) <= {b"STORED", b"DELETED", b"NOT_FOUND"}
    proxies.wait_for_delivery()
    keys.read(cut_off)
    keys.read(other)


@pytest.mark.parametrize("mode", OUTAGE_MODES)
def test_a_proxy_that_is_cut_off_costs_the_others_no_hit_on_keys_that_it_did_not_write(lab, mode):
    proxies, keys = start_with_keys_on_a(lab, mode, journal_limit=5, journal_overflow="flush")
    writer, other = proxies
    reader = other.client()

    def hits_until(condition):
        def check():
            assert reader.get_many(keys.kept) == keys.kept
            return condition()
        wait_until(check)

    writer.cut("a")
    change_without_a(writer, keys, mode)
    hits_until(lambda: writer.stats()["hints_waiting"] == 0)
    writer.relays["a"].restore()
    hits_until(lambda: state_of(writer, "a") == "up")
    assert keys.read(other).items() >= keys.kept.items()
    assert proxies.servers["a"].stats()["cmd_flush"] == 0 and other.stats()["errors"] == 0


@pytest.mark.parametrize("verb", ["append", "gat"])
def test_an_old_value_that_was_copied_before_its_hint_was_delivered_goes_too(lab, verb):
    """An append copies it over a new value. A touch only removes that."""
    proxies, keys = start_with_keys_on_a(lab, "copies")
    writer, other = proxies
    writer.cut("a")
    other.pause()
    keys.change(writer)
    proxies.claim("a")
    other.resume()
    client, copied = other.client(), keys.old
    if verb == "append":
        assert {client.store("append", key, "") for key in keys.changed} == {b"STORED"}
    else:
        assert len(client.retrieve("gat 0", keys.changed)) == len(keys.changed)
        copied = {key: value for key, value in keys.old.items() if key not in keys.new}
    assert writer.client().get_many(keys.all) == copied

    proxies.release("a")
    proxies.wait_for_delivery()
    assert keys.read(writer) == keys.read(other) == keys.kept


def test_a_flush_that_missed_a_backend_outlives_its_proxy(lab):
    proxies, keys = start_with_keys_on_a(lab, "plain")
    writer, other = proxies
    proxies.cut("a")
    assert writer.client().command("flush_all") == DOWN
    writer.kill()
    keys.assert_old_on(proxies.servers["a"])
    other.relays["a"].restore()
    assert keys.read_until_up(other, "a") == {}


# A start and a return

@pytest.mark.parametrize("mode", OUTAGE_MODES)
def test_a_proxy_that_starts_serves_no_old_value_from_its_first_read(lab, mode):
    proxies, keys = start_with_keys_on_a(lab, mode, count=1)
    proxies.cut("a")
    change_without_a(proxies[0], keys, mode)
    proxies[0].kill()
    keys.assert_old_on(proxies.servers["a"])
    assert keys.read_until_up(proxies.add(), "a").items() >= keys.kept.items()


def test_a_proxy_that_starts_holds_requests_until_it_has_read_the_boards(lab):
    proxies, keys = start_with_keys_on_a(lab, "plain", count=1)
    [proxy] = proxies
    proxy.cut("a")
    keys.change(proxy)
    proxy.kill()
    witnesses = [proxies.servers[name] for name in proxies.witnesses()]
    assert len(witnesses) == 2
    for server in witnesses:
        server.pause()
    proxy.relays["a"].restore()
    probes = proxy.relays["a"].probes
    proxy.start()
    client = proxy.client()
    client.send(f"get {' '.join(keys.changed)}\r\n")
    wait_until(lambda: proxy.relays["a"].probes >= probes + 6, "some probes")
    for server in witnesses:
        server.resume()
    assert client.read_items() == []


@pytest.mark.parametrize("event", ["start", "return"])
def test_a_backend_stays_down_while_another_proxy_has_claimed_its_hints(lab, event):
    proxies, keys = start_with_keys_on_a(lab, "plain")
    writer, other = proxies
    proxies.cut("a")
    keys.change(writer)
    writer.kill()

    def misses():
        proxies.claim("a")
        assert keys.read(other) == {}

    if event == "start":
        other.kill()
    proxies.claim("a")
    other.relays["a"].restore()
    if event == "start":
        other.start()
    other.repeat_while_probing(["a"], misses)
    assert state_of(other, "a") == "down" and backend_stat(other, "a", "has_hints")
    keys.assert_old_on(proxies.servers["a"])

    proxies.release("a")
    assert keys.read_until_up(other, "a") == keys.kept


# Resizes

def start_with_moving_keys(lab, mode, count=2, **settings):
    proxies = Proxies(lab, count, BACKENDS, ["d"], **RESIZE_MODES[mode], **settings)
    resize = proxies.plan(GROWN)
    before, after = (proxies.holders(KEYS, file) for file in (proxies.file, resize.final_file))
    return proxies, resize, Keys(proxies[0], [key for key in KEYS if before[key] != after[key]])


def finish(proxies, resize, keys, phases):
    """Returns the hits at the end."""
    for phase in phases:
        proxies.enter(resize, phase)
        hits = [keys.read(proxy) for proxy in proxies]
    assert all(each == hits[0] for each in hits)
    return hits[0]


@pytest.mark.parametrize("coordinate", [False, True])
@pytest.mark.parametrize("mode", RESIZE_MODES)
def test_one_proxy_reloads_a_resize_before_the_other(lab, mode, coordinate):
    proxies, resize, keys = start_with_moving_keys(lab, mode, coordinate=coordinate)
    early, late = proxies
    assert early.give(resize.file)
    assert [proxy.stats()["resize_phase"] for proxy in proxies] == ["waiting", "none"]
    assert early.client().get_many(keys.all) == keys.old
    assert keys.change(late) == {b"STORED", b"DELETED"}
    assert keys.read(early) == keys.read(late) == {**keys.new, **keys.kept}

    assert late.give(resize.file)
    hits = finish(proxies, resize, keys, PHASES[1:])
    assert hits == ({} if mode == "warmup-off" else {**keys.new, **keys.kept})


@pytest.mark.parametrize("writer", ["ahead", "behind"])
@pytest.mark.parametrize("phase", PHASES[1:])
@pytest.mark.parametrize("mode", RESIZE_MODES)
def test_one_proxy_enters_a_phase_before_the_other(lab, mode, phase, writer):
    proxies, resize, keys = start_with_moving_keys(lab, mode)
    ahead, behind = proxies
    proxies.give(resize.file)
    for earlier in PHASES[1:PHASES.index(phase)]:
        proxies.enter(resize, earlier)
    ahead.enter(resize, phase)
    assert behind.stats()["resize_phase"] == PHASES[PHASES.index(phase) - 1]
    writer, reader = (ahead, behind) if writer == "ahead" else (behind, ahead)
    reader.client().set_many({key: keys.old[key] for key in keys.changed[::2]})
    assert keys.change(writer) <= {b"STORED", b"DELETED", b"NOT_FOUND"}
    assert keys.read(writer).items() >= keys.new.items()
    keys.read(reader)
    finish(proxies, resize, keys, PHASES[PHASES.index(phase):])


@pytest.mark.parametrize("phase", PHASES[:3])
@pytest.mark.parametrize("mode", ["warmup", "warmup-copies"])
def test_a_move_that_a_delete_through_another_proxy_overtakes_is_taken_back(lab, mode, phase):
    proxies, resize, keys = start_with_moving_keys(lab, mode, record=True)
    mover, writer = proxies
    key = next(key for key, owner in proxies.owners(keys.all, resize.final_file).items() if owner == "d")
    proxies.give(resize.file)
    mover.enter(resize, "moving")
    for each in PHASES[1:PHASES.index(phase) + 1]:
        writer.enter(resize, each)
    relay, reader = mover.relays["d"], mover.client()
    relay.stall_at(keys.old[key])
    begin(reader, f"get {key}")
    wait_until(lambda: keys.old[key] in relay.requests, "the move to store the key")

    assert writer.client().delete(key) in (b"DELETED", b"NOT_FOUND")
    relay.restore()
    reader.read_items()
    assert [proxy.client().get(key) for proxy in proxies] == [None, None]


@pytest.mark.parametrize("mode", RESIZE_MODES)
def test_one_proxy_never_reloads_a_resize(lab, mode):
    proxies, resize, keys = start_with_moving_keys(lab, mode, coordinate=True)
    current, outdated = proxies
    staying = numbered([key for key in KEYS if key not in keys.old])
    outdated.client().set_many(staying)
    assert current.give(resize.file)
    outdated.wait_for_stat("config_out_of_date", 1)
    assert outdated.client().get_many(keys.all) == keys.old

    proxies.enter(resize, "moving")
    outdated.wait_for_stat("health", "degraded")
    current.client().set_many(keys.old)
    assert set(keys.changed) == set(proxies.servers["d"].client().get_many(keys.changed))
    assert keys.change(outdated) == {DOWN}
    proxies.wait_for_delivery()
    for phase in PHASES[1:]:
        proxies.enter(resize, phase)
        assert keys.read(current) == keys.kept and keys.read(outdated) == {}
        assert outdated.client().get_many(staying) == staying

    assert outdated.give(resize.file)
    outdated.wait_for_stat("config_out_of_date", 0)
    assert keys.read_until_up(outdated, "d") == keys.kept


def test_a_hint_reaches_a_stand_in_that_its_deliverer_lacks(lab):
    proxies = Proxies(lab, 2, BACKENDS, ["d"], coordinate=True, **RESIZE_MODES["warmup-next"])
    current, outdated = proxies
    resize = proxies.plan(GROWN)
    keys = [key for key, owner in proxies.owners(KEYS, resize.final_file).items() if owner == "a"]
    assert current.give(resize.file)
    outdated.wait_for_stat("config_out_of_date", 1)
    proxies.enter(resize, "moving")
    outdated.wait_for_stat("health", "degraded")
    current.cut("a")
    outdated.pause()
    current.client().set_many(numbered(keys, "old "))
    assert proxies.servers["d"].client().get_many(keys)
    outdated.resume()
    for proxy in proxies:
        proxy.wait_for_stat("hints_waiting", 0)
    assert outdated.stats()["hints_delivered"] >= len(keys)

    outdated.client().set_many(numbered(keys, "new "))
    assert current.client().get_many(keys) == {}


@pytest.mark.parametrize("file", ["file", "final_file"])
def test_a_proxy_that_missed_a_resize_moves_nothing_when_it_catches_up(lab, file):
    proxies, resize, keys = start_with_moving_keys(lab, "warmup", coordinate=True)
    current, outdated = proxies
    assert current.give(resize.file)
    outdated.wait_for_stat("config_out_of_date", 1)
    for phase in PHASES[1:]:
        proxies.enter(resize, phase)
    keys.change(current)
    assert sum(len(proxies.servers[name].client().get_many(keys.all)) for name in BACKENDS) == len(keys.all)

    assert outdated.give(getattr(resize, file))
    outdated.wait_for_stat("config_out_of_date", 0)
    assert keys.read_until_up(outdated, "d") == keys.read(current) == keys.new


def start_out_of_date(lab, mode):
    """The resize removes "a", so that the new owners of its keys are up for both proxies all along."""
    proxies = Proxies(lab, 2, GROWN, coordinate=True, record=True, **RESIZE_MODES[mode])
    resize = proxies.plan(GROWN[1:])
    before, after = (proxies.owners(KEYS, file) for file in (proxies.file, resize.final_file))
    assert proxies[0].give(resize.file)
    proxies[1].wait_for_stat("config_out_of_date", 1)
    wait_until(lambda: any(b"chashd:1:layout:" in relay.requests for relay in proxies[1].relays.values()),
               "the other layout to be fetched")
    proxies[1].repeat_while_probing(GROWN, lambda: None)
    return proxies, resize, [key for key in KEYS if (before[key], after[key]) == ("a", "b")]


@pytest.mark.parametrize("mode", ["warmup", "warmup-off"])
def test_a_proxy_that_catches_up_journals_the_hints_that_it_has_yet_to_store(lab, mode):
    proxies, resize, keys = start_out_of_date(lab, mode)
    current, outdated = proxies
    proxies.enter(resize, "moving")
    outdated.wait_for_stat("health", "degraded")
    current.client().set_many(numbered(keys, "old "))
    for relay in outdated.relays.values():
        relay.stall_at(b"chashd:1:hints:")
    first, second = outdated.client(), outdated.client()
    begin(first, f"delete {keys[0]}")
    wait_until(lambda: outdated.stats()["hints_waiting"], "a first batch of hints")
    begin(second, f"delete {keys[1]}")
    assert outdated.give(resize.file)
    current.pause()
    proxies.claim("a")
    proxies.claim("b")
    for relay in outdated.relays.values():
        relay.restore()
    assert first.read_line() == second.read_line() == DOWN
    assert outdated.client().get_many(keys) == numbered(keys[2:], "old ")
    current.resume()


def test_a_proxy_that_gets_another_wrong_file_still_knows_which_keys_have_moved(lab):
    proxies, resize, moved = start_out_of_date(lab, "warmup")
    outdated = proxies[1]
    staying = numbered([key for key, owner in proxies.owners(KEYS).items() if owner == "c"])
    outdated.client().set_many(staying)
    proxies.enter(resize, "moving")
    outdated.wait_for_stat("health", "degraded")
    for relay in outdated.relays.values():
        relay.stall_at(b"chashd:1:layout:")
    assert outdated.give(proxies.plan(BACKENDS).file)
    assert outdated.client().get_many(staying) == staying
    assert outdated.client().delete(moved[0]) == DOWN


def test_a_write_that_is_under_way_when_its_proxy_catches_up_reaches_the_new_owner(lab):
    proxies, resize, [key, *_] = start_out_of_date(lab, "warmup-off")
    current, outdated = proxies
    assert current.client().set(key, "old") == b"STORED"
    # As a proxy whose clock is ahead would do, before its notice says so.
    assert proxies.servers["b"].client().set(key, "old") == b"STORED"
    outdated.enter(resize, "moving", -30)
    outdated.repeat_while_probing(["a"], lambda: None)
    outdated.relays["a"].stall_at(b"set " + key.encode())
    writer = outdated.client()
    begin(writer, f"set {key} 0 0 3\r\nnew")
    outdated.enter(resize, "moving")
    assert outdated.give(resize.file)
    outdated.wait_for_stat("config_out_of_date", 0)
    proxies.claim("b")
    outdated.relays["a"].restore()
    assert writer.read_line() == b"STORED"
    assert outdated.client().get(key) is None
    proxies.release("b")
    proxies.wait_for_delivery()
    assert proxies.servers["b"].client().get(key) is None


@pytest.mark.parametrize("coordinate", [False, True])
@pytest.mark.parametrize("mode", RESIZE_MODES)
def test_a_proxy_starts_during_a_warm_up(lab, mode, coordinate):
    proxies, resize, keys = start_with_moving_keys(lab, mode, count=1, coordinate=coordinate)
    proxies.give(resize.file)
    proxies.enter(resize, "moving")
    starter = proxies.add(resize.file)
    assert starter.stats()["resize_phase"] == "moving"
    assert proxies.servers["d"].client().get_many(keys.all) == {}
    assert keys.change(starter) <= {b"STORED", b"DELETED", b"NOT_FOUND"}
    hits = keys.new if mode == "warmup-off" else {**keys.new, **keys.kept}
    assert keys.read(proxies[0]) == keys.read(starter) == hits
    assert finish(proxies, resize, keys, PHASES[2:]) == hits
