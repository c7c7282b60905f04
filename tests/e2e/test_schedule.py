"""Scheduled resizes: what each phase does, what a reload may change, sweeps, and notices."""

import random
import re

import pytest

from harness import wait_until
from harness.faults import DOWN, backend_stat
from harness.proxies import Proxies
from harness.resize import numbered
from harness.sweep import FAST, keys_on

OLD, GROWN = ["a", "b", "c"], ["a", "b", "c", "d"]
KEYS = [f"key{i}" for i in range(400)]


class Scheduled:
    """Proxies over a full fleet, and a resize that none of them has yet. `moving` maps keys to old owners."""

    def __init__(self, lab, count=1, to=GROWN, **settings):
        self.proxies = Proxies(lab, count, OLD, spares=["d"], **{"warmup": "10m", **settings})
        self.proxy, self.servers = self.proxies[0], self.proxies.servers
        self.client = self.proxy.client()
        self.client.set_many(numbered(KEYS))
        self.resize = self.proxies.plan(to)
        before = self.proxy.locate(KEYS)
        self.proxy.write_config(self.proxy.config_for(self.resize.final_file))
        self.new_owners = self.proxy.locate(KEYS)
        self.proxy.write_config(self.proxy.config_for(self.proxies.file))
        self.moving = {key: owner for key, owner in before.items() if owner != self.new_owners[key]}

    def enter(self, *phases):
        for phase in phases:
            self.proxies.enter(self.resize, phase)

    def holders(self, key):
        return {name for name, server in self.servers.items() if server.client().get(key) is not None}

    def wait_until_swept(self):
        for proxy in self.proxies:
            proxy.wait_for_stat("sweep_running", 0)


def test_each_phase_reads_and_writes_where_it_should(lab):
    rig = Scheduled(lab)
    rig.proxies.give(rig.resize.file)
    client, new = rig.client, rig.servers["d"].client()
    keys = iter(rig.moving.items())

    key, old = next(keys)
    new.set(key, b"moved by another proxy")
    assert rig.proxy.stats()["resize_phase"] == "waiting" and backend_stat(rig.proxy, "d", "joining") == 1
    assert client.get(key) == f"value of {key}".encode()
    assert client.set(key, b"new") == b"STORED" and rig.holders(key) == {old}

    rig.enter("moving")
    assert client.get(key) == b"new" and rig.holders(key) == {"d"}

    rig.enter("closing")
    key, old = next(keys)
    assert client.get(key) is None and rig.holders(key) == {old}
    assert client.set(key, b"new") == b"STORED" and rig.holders(key) == {"d"}

    rig.enter("done")
    rig.proxy.wait_for_log("the resize is over")
    key, old = next(keys)
    assert client.set(key, b"new") == b"STORED" and rig.holders(key) == {old, "d"}
    assert re.findall(r"the resize is (waiting|moving|closing|done)", rig.proxy.log()) == [
        "waiting", "moving", "closing", "done"]


def test_without_warmup_nothing_moves_and_writes_delete_at_the_old_owner(lab):
    rig = Scheduled(lab, warmup="off")
    rig.proxies.give(rig.resize.file)
    rig.enter("moving")
    key = next(iter(rig.moving))
    assert rig.client.get_many(rig.moving) == {}
    assert rig.client.set(key, b"new") == b"STORED" and rig.holders(key) == {"d"}
    assert 0 < rig.proxy.stats()["resize_seconds_left"] <= 60


@pytest.mark.parametrize("how", ["start", "reload"])
@pytest.mark.parametrize("phase", ["waiting", "moving", "closing", "done"])
def test_a_proxy_that_gets_the_file_late_joins_the_phase(lab, how, phase):
    rig = Scheduled(lab)
    if how == "start":
        rig.proxy.stop()
    rig.proxy.enter(rig.resize, phase)
    assert rig.proxy.give(rig.resize.file)
    if how == "start":
        rig.proxy.start()
    assert rig.proxy.stats()["resize_phase"] == phase
    hits = rig.proxy.client().get_many(KEYS)
    assert set(KEYS) - set(hits) == (set() if phase in ("waiting", "moving") else set(rig.moving))


def test_a_phase_never_goes_back(lab):
    rig = Scheduled(lab)
    rig.proxies.give(rig.resize.file)
    for phase in ("moving", "closing", "done"):
        rig.enter(phase)
        rig.proxy.clock.set(rig.resize.starts["waiting"])
        assert rig.proxy.reload()
        assert rig.proxy.stats()["resize_phase"] == phase


def test_the_old_file_cancels_a_resize_that_is_waiting(lab):
    rig = Scheduled(lab)
    rig.proxies.give(rig.resize.file)
    rig.proxies.give(rig.proxies.file)
    rig.enter("moving")
    assert rig.client.get_many(KEYS) == numbered(KEYS) and rig.proxy.stats()["resize_phase"] == "none"
    assert "is cancelled" in rig.proxy.log() and "old values may be served" not in rig.proxy.log()


@pytest.mark.parametrize("phase", ["moving", "closing"])
def test_a_reload_cannot_cut_a_phase_short(lab, phase):
    rig = Scheduled(lab)
    rig.proxies.give(rig.resize.file)
    rig.enter("moving", phase)
    pool = rig.resize.file["main"]
    for file in (rig.proxies.file, rig.resize.final_file, {"main": {**pool, "warmup": "1m"}},
                 {"main": {**pool, "backends": ["a", "b", "d"]}}):
        assert not rig.proxy.give(file)
    assert len(rig.proxy.log_lines(r"cannot change until \d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ")) == 4
    assert rig.proxy.give({"main": {**pool, "backends": GROWN[::-1], "failure_limit": 5}})
    assert rig.proxy.stats()["resize_phase"] == phase
    assert len(rig.client.get_many(rig.moving)) == (len(rig.moving) if phase == "moving" else 0)
    rig.proxy.clock.set(rig.resize.starts["done"])
    rig.proxy.wait_for_stat("resize_phase", "done")
    assert rig.proxy.give(rig.resize.final_file)


def test_a_change_that_no_schedule_covers_gets_a_warning(lab):
    rig = Scheduled(lab, coordinate=True)
    rig.proxies.give(rig.resize.file)
    rig.proxies.give(rig.proxies.file)
    assert "without a schedule" not in rig.proxy.log()
    rig.proxies.give({"main": {**rig.proxies.file["main"], "backends": ["a", "b"]}})
    rig.proxy.wait_for_log("without a schedule, so other proxies can serve old values")
    rig.proxies.give(rig.resize.file)
    rig.proxy.wait_for_log("resize.from is not the layout that was running")


def test_a_clock_that_is_far_off_gets_one_warning_for_each_backend(lab):
    rig = Scheduled(lab)
    rig.proxy.clock.advance(-40)
    rig.proxies.give(rig.resize.file)
    rig.proxy.wait_for_log(r"backend \w says that it is (38|39|40|41) s later", 4)


def test_a_sweep_empties_the_added_backend_moves_every_key_and_keeps_the_times(lab):
    rig = Scheduled(lab, sweep=True, **FAST)
    rig.servers["d"].client().set_many(numbered(KEYS, "old "))
    rig.proxies.give(rig.resize.file)
    rig.wait_until_swept()
    assert keys_on(rig.servers["d"]) == set()
    rig.enter("moving")
    rig.wait_until_swept()
    assert keys_on(rig.servers["d"]) == set(rig.moving)
    assert rig.proxy.stats()["resize_phase"] == "moving" and rig.proxy.stats()["warmup_seconds_left"] > 0

    key, old = next(iter(rig.moving.items()))
    rig.servers[old].client().set(key, b"from a proxy whose clock is behind")
    rig.enter("closing")
    rig.wait_until_swept()
    assert rig.holders(key) == {"d"} and rig.client.get_many(KEYS) == numbered(KEYS)


def test_a_sweep_does_not_empty_a_server_that_only_gets_another_address(lab):
    server, other = lab.fleet(2)
    settings = {"sweep": True, "probe_interval": "20ms"}
    config = lab.config([server, other], **settings)
    proxy = lab.chashd(config)
    proxy.client().set_many(numbered(KEYS))
    resize = {"at": "2999-01-01T00:00:00Z", "from": {"backends": [server, other]}}
    config["pools"]["main"].update(backends=[lab.relay(server), other], resize=resize)
    assert proxy.reload(config)
    proxy.wait_for_log("cannot be swept: the pool still has the same server")
    assert proxy.client().get_many(KEYS) == numbered(KEYS)


def test_one_proxy_sweeps_for_all(lab):
    rig = Scheduled(lab, 2, to=["a", "b"], sweep=True, **FAST)
    first, second = rig.proxies
    rig.proxies.give(rig.resize.file)
    first.enter(rig.resize, "moving")
    first.wait_for_stat("sweep_running", 0)
    wait_until(lambda: all(rig.servers[name].client().get("chashd:1:swept") for name in OLD), "the records")
    second.enter(rig.resize, "moving")
    second.wait_for_stat("sweep_running", 0)
    assert second.stats()["sweep_keys_listed"] == 0 and keys_on(rig.servers["c"]) == set()
    rig.enter("closing", "done")
    second.wait_for_log(r"removed backends can be switched off: c ")
    assert second.client().get_many(KEYS) == numbered(KEYS)


@pytest.mark.parametrize("settings, changes", [
    ({"copies": 1}, {"copies": 2}),
    ({"copies": 2}, {"copies": 1}),
    ({"placement": "ketama"}, {"placement": "ring"}),
    ({"placement": "slots"}, {"placement": "modulo"}),
    ({"hash": "crc32"}, {"hash": "md5"}),
], ids=str)
def test_a_setting_can_change_by_schedule_and_by_notice(lab, settings, changes):
    proxies = Proxies(lab, 2, OLD, coordinate=True, warmup="10m", sweep=True, **FAST, **settings)
    current, behind = proxies
    current.client().set_many(numbered(KEYS))
    resize = proxies.plan(OLD, **changes)
    assert current.give(resize.file)
    behind.wait_for_stat("config_out_of_date", 1)
    for phase in ("moving", "closing", "done"):
        proxies.enter(resize, phase)
        current.wait_for_stat("sweep_running", 0)
        assert current.client().get_many(KEYS) == numbered(KEYS)
    current.client().set_many(numbered(KEYS, "new "))
    behind.wait_for_stat("health", "degraded")
    seen = behind.client().get_many(KEYS)
    assert seen == numbered(seen, "new ") and bool(seen) == ("copies" not in changes)


class TestNotices:
    @staticmethod
    def with_one_behind(lab, **options):
        rig = Scheduled(lab, 2, coordinate=True, **options)
        assert rig.proxy.give(rig.resize.file)
        rig.proxies[1].wait_for_stat("config_out_of_date", 1)
        return rig, rig.proxies[1]

    @staticmethod
    def notices_on(rig):
        return [line for name in GROWN for line in rig.proxies.board(name) if line.startswith("notice")]

    def test_a_proxy_that_is_behind_serves_as_before_until_the_time(self, lab):
        rig, behind = self.with_one_behind(lab)
        behind.wait_for_log("the file is out of date: other proxies will resize at")
        assert behind.stats()["health"] == "ok" and behind.client().get_many(KEYS) == numbered(KEYS)
        assert behind.give(rig.resize.file)
        behind.wait_for_stat("config_out_of_date", 0)

    def test_a_notice_has_names_and_no_address(self, lab):
        rig, _ = self.with_one_behind(lab)
        _, at, done, old, new, state = wait_until(lambda: rig.proxies.board("a"))[0].split()
        assert (int(at), int(done)) == (rig.resize.starts["moving"], rig.resize.starts["done"])
        assert state == "waiting"
        assert rig.servers["a"].client().get(f"chashd:1:layout:{old}").decode().splitlines() == [
            'placement ring murmur3 1 4096 " "e25hbWV9I3tpfQ==',
            'backend "YQ== 0 - -', 'backend "Yg== 0 - -', 'backend "Yw== 0 - -']
        assert (old, new) == ("4374c69742662571", "f7bb880f9e636104")

    def test_the_last_proxy_to_cancel_takes_the_notice_down(self, lab):
        rig, behind = self.with_one_behind(lab)
        assert rig.proxy.give(rig.proxies.file)
        behind.wait_for_stat("config_out_of_date", 0)
        assert not any(rig.proxies.board(name) for name in OLD)
        assert rig.proxy.stats()["config_out_of_date"] == 0

    def test_a_proxy_that_alone_drops_the_resize_is_out_of_date(self, lab):
        rig = Scheduled(lab, 3, coordinate=True)
        rig.proxies.give(rig.resize.file)
        wait_until(lambda: len(self.notices_on(rig)) == len(OLD), "the notices")
        assert rig.proxy.give(rig.proxies.file)
        rig.enter("moving")
        rig.proxy.wait_for_stat("health", "degraded")

    @pytest.mark.parametrize("how", ["reload", "restart"])
    def test_a_resize_can_be_planned_again_for_an_earlier_time(self, lab, how):
        rig, behind = self.with_one_behind(lab)
        rig.proxy.clock.advance(-1000)
        earlier = rig.proxies.plan(GROWN)
        rig.proxy.clock.advance(1000)
        if how == "restart":
            rig.proxy.stop()
        assert rig.proxy.give(rig.proxies.file) and rig.proxy.give(earlier.file)
        if how == "restart":
            rig.proxy.start()
        wait_until(lambda: [line.split()[1] for line in self.notices_on(rig)]
                   == [str(earlier.starts["moving"])] * len(OLD), "the new notice")
        assert rig.proxy.stats()["config_out_of_date"] == 0
        behind.enter(earlier, "moving")
        behind.wait_for_stat("health", "degraded")

    @pytest.mark.parametrize("state", ["waiting", "begun"])
    def test_a_notice_for_other_layouts_does_not_hide_the_real_one(self, lab, state):
        rig, behind = self.with_one_behind(lab)
        rig.enter("moving")
        wait_until(lambda: sum("begun" in line for line in self.notices_on(rig)) == 4, "the notices")
        stray = f"notice 99999999998 99999999999 {1:016x} {2:016x} {state}\n"
        rig.servers["c"].client().set(rig.proxy.stats("settings")["board_key"], stray.encode())
        behind.restart()
        assert behind.client().set(next(iter(rig.moving)), b"new") == DOWN

    def test_a_notice_that_never_begins_lapses(self, lab):
        rig, behind = self.with_one_behind(lab)
        rig.proxy.kill()
        behind.enter(rig.resize, "moving")
        behind.wait_for_stat("health", "degraded")
        deleted = next(iter(rig.moving))
        assert behind.client().delete(deleted) == DOWN
        behind.enter(rig.resize, "moving", 61)
        behind.wait_for_stat("config_out_of_date", 0)
        assert behind.client().get_many(KEYS) == numbered(set(KEYS) - {deleted})
        behind.wait_for_stat("hints_waiting", 0)

    def test_a_notice_outlasts_a_flush_and_its_proxies(self, lab):
        rig, behind = self.with_one_behind(lab)
        rig.enter("moving", "closing", "done")
        for file in (rig.resize.file, rig.resize.final_file):
            assert rig.proxy.give(file) and rig.client.command("flush_all") == b"OK"
            wait_until(lambda: sum("begun" in line for line in self.notices_on(rig)) == 4, "the notices")
        rig.proxy.stop()
        behind.restart()
        client = behind.client()
        assert {key for key in KEYS if client.set(key, b"new") == DOWN} == set(rig.moving)

    @pytest.mark.parametrize("file", ["file", "final_file"])
    def test_a_proxy_that_has_missed_a_resize_moves_nothing_when_it_catches_up(self, lab, file):
        rig, behind = self.with_one_behind(lab)
        rig.enter("moving", "closing", "done")
        rig.proxy.wait_for_log("the resize is over")
        rig.client.set_many(numbered(KEYS, "new "))
        assert behind.give(getattr(rig.resize, file))
        behind.wait_for_stat("health", "ok")
        assert behind.client().get_many(KEYS) == numbered(KEYS, "new ")

    def test_a_proxy_with_the_new_list_but_no_schedule_keeps_off_the_moving_keys(self, lab):
        rig, early = self.with_one_behind(lab)
        early.stop()
        early.give(rig.resize.final_file)
        early.start()
        assert set(early.client().get_many(KEYS)) == set(KEYS) - set(rig.moving)
        assert early.client().set(next(iter(rig.moving)), b"new") == DOWN
        rig.enter("moving", "closing", "done")
        early.wait_for_stat("health", "ok")

    def test_going_back_without_a_schedule_ends_with_the_last_proxy(self, lab):
        rig = Scheduled(lab, 2, coordinate=True)
        first, second = rig.proxies
        rig.proxies.give(rig.resize.file)
        rig.enter("moving", "closing", "done")
        assert first.give(rig.proxies.file)
        first.wait_for_stat("health", "degraded")
        assert second.give(rig.proxies.file)
        for proxy in rig.proxies:
            proxy.wait_for_stat("health", "ok")

    def test_a_flush_ends_a_notice_after_every_proxy_was_restarted_on_the_old_layout(self, lab):
        rig = Scheduled(lab, coordinate=True)
        rig.proxies.give(rig.resize.file)
        rig.enter("moving", "closing", "done")
        wait_until(lambda: sum("begun" in line for line in self.notices_on(rig)) == 4, "the notices")
        rig.proxy.stop()
        rig.proxy.give(rig.proxies.file)
        rig.proxy.start()
        rig.proxy.wait_for_log("send flush_all")
        assert rig.proxy.client().command("flush_all") == b"OK"
        rig.proxy.wait_for_stat("health", "ok")

    @pytest.mark.parametrize("damaged", [1, 3])
    @pytest.mark.parametrize("garbage", [b"", random.Random(3).randbytes(1000 * 1000)], ids=["empty", "huge"])
    def test_a_damaged_layout_is_never_used(self, lab, garbage, damaged):
        rig, behind = self.with_one_behind(lab)
        rig.enter("moving")
        wait_until(lambda: sum("begun" in line for line in self.notices_on(rig)) == 4, "the notices")
        layout = self.notices_on(rig)[0].split()[4]
        rig.proxy.pause()
        for name in OLD[-damaged:]:
            rig.servers[name].client().set(f"chashd:1:layout:{layout}", garbage)
        behind.restart()
        staying = set(KEYS) - set(rig.moving) if damaged < len(OLD) else set()
        assert behind.client().get_many(KEYS) == numbered(staying)
        assert ("no backend has a usable record" in behind.log()) == (not staying)

    def test_a_layout_that_a_backend_loses_is_stored_again(self, lab):
        rig, _ = self.with_one_behind(lab, probe_interval="2ms")
        key = f"chashd:1:layout:{wait_until(lambda: rig.proxies.board('a'))[0].split()[4]}"
        server = rig.servers["a"].client()
        layout = server.get(key)
        assert server.delete(key) == b"DELETED"
        wait_until(lambda: server.get(key) == layout, "the layout")
