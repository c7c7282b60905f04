"""The history checker with several proxies: no read breaks the guarantee of `coordinate: true`.

HISTORY_SEED picks another schedule. `make soak` sets SOAK_SECONDS, which runs each mode for that long.
"""

import time

import pytest

from harness import SLOWDOWN
from harness.chaos import SEED, SOAK_SECONDS, TOP
from harness.history import value_of
from harness.proxies import PHASES, Proxies
from harness.shared_chaos import SharedChaos
from harness.shared_history import SharedHistory

BACKENDS = ["a", "b", "c", "d"]
COMMON = {"coordinate": True, "probe_interval": "30ms", "failure_limit": 2}
OTHER_POOL = {"other": {"backends": ["x", "y", "z"], "failover": "next", **COMMON}}
TIMEOUT = {"timeout": f"{250 * SLOWDOWN}ms"}
SWEEP = {"sweep": True, "sweep_rate": 2000}
ZONES = {"zones": {"a": "1", "b": "2", "c": "3", "d": "1", "e": "2"}}

# Without a timeout of its own, a mode has one that is never reached. So it is known what each write missed.
MODES = {
    "plain": {"connections": 2},
    "next": {"failover": "next"},
    "pool": {"failover": "other", "pools": OTHER_POOL},
    "copies": {"copies": 2},
    "zones": {**ZONES, "copies": 3},
    "routes": {"routes": {"key:1": "other", "cold:1": "other"}, "pools": OTHER_POOL},
    "timeouts": {**TIMEOUT, "failover": "next"},
    "resize": {"warmup": "10m"},
    "resize-off": {"warmup": "off"},
    "resize-sweep": {"warmup": "10m", **SWEEP},
    "resize-next": {"warmup": "10m", "failover": "next"},
    "resize-copies": {"warmup": "10m", "copies": 2},
    "resize-zones": {"warmup": "10m", **ZONES, "copies": 2},
}
SOAK_MODES = {
    **MODES,
    "timeouts-copies": {**TIMEOUT, "copies": 2},
    "timeouts-zones": {**TIMEOUT, **ZONES, "copies": 3},
    "resize-pool": {"warmup": "10m", "failover": "other", "pools": OTHER_POOL},
    "resize-sweep-off": {"warmup": "off", **SWEEP},
    "resize-sweep-next": {"warmup": "10m", **SWEEP, "failover": "next"},
    "resize-sweep-copies": {"warmup": "10m", **SWEEP, "copies": 2},
}
LAYOUTS = [BACKENDS, ["a", "b", "c", "d", "e"], ["b", "c", "d", "e"]]


def start(lab, mode, **options):
    settings = SOAK_MODES[mode]
    spares = ["e"] if "warmup" in settings else []
    proxies = Proxies(lab, 3, BACKENDS, spares, {**TOP, "workers": 2}, **COMMON, **settings)
    return SharedChaos(proxies, f"{SEED} {mode}", has_timeouts="timeout" in settings, **options)


def one_round(chaos):
    """A whole resize, which reaches one proxy late or never; or a few episodes."""
    settings = chaos.proxies.file["main"]
    if "warmup" in settings:
        layouts = [layout for layout in LAYOUTS if layout != settings["backends"]]
        chaos.roll_out(chaos.random.choice(layouts), chaos.random.choice([*PHASES[:3], "never"]))
    else:
        for _ in range(4):
            chaos.episode()


def check_that_the_run_meant_something(chaos):
    counts, totals, settings = chaos.history.counts, chaos.totals, chaos.proxies.file["main"]
    print(f"seed {SEED}: {chaos.outages} outages, {dict(counts)}, {dict(totals)}")
    assert chaos.outages >= 2 and totals["hints_delivered"] > 0
    assert counts["done"] >= 500 and counts["writes that may have missed"] >= 20
    assert counts["hits"] >= max(500, counts["misses"] / 4) and counts["hits on another's write"] >= 100
    if "warmup" in settings:
        assert totals["phases side by side"] >= 3 and totals["notices seen"] > 0
        assert settings["warmup"] == "off" or totals["warmup_keys_moved"] > 0
    chaos.check_that_everything_hits()


@pytest.mark.parametrize("mode", MODES)
def test_no_read_breaks_the_guarantee(lab, mode):
    chaos = start(lab, mode)
    chaos.run(lambda: one_round(chaos))
    check_that_the_run_meant_something(chaos)


@pytest.mark.skipif(not SOAK_SECONDS, reason="for make soak")
@pytest.mark.watchdog(SOAK_SECONDS + 120)
@pytest.mark.parametrize("mode", SOAK_MODES)
def test_soak(lab, mode):
    chaos = start(lab, mode, think_seconds=0.005)

    def schedule():
        end = time.monotonic() + SOAK_SECONDS
        while time.monotonic() < end:
            one_round(chaos)

    chaos.run(schedule)
    check_that_the_run_meant_something(chaos)


class TestTheCheckerItself:
    """The key is on "a". Each case writes version 1 and settles, and asks who may still serve it later."""

    def begin(self, **traits):
        self.history = SharedHistory(**traits)
        self.history.holders = {b"k": {"a"}}
        self.writer, self.other, self.third = (self.start(name) for name in ("writer", "other", "third"))
        self.write(self.writer)
        self.history.settle()

    def start(self, name):
        view = self.history.start(name, "ab")
        view.may_miss.clear()
        return view

    def write(self, view, outcome="done", verb="set"):
        with self.history.pipeline("writer", view):
            write = self.history.begin_write("writer", b"k", verb)
            if outcome != "unanswered":
                self.history.end_write(write, outcome)

    def may_serve(self, view, version=1):
        with self.history.pipeline("reader", view):
            read = self.history.begin_read("reader", b"k")
            try:
                self.history.end_read(read, value_of(b"k", version), version)
            except AssertionError:
                return False
        return True

    def test_a_write_that_missed_nothing_binds_all_at_once(self):
        self.begin()
        self.history.may_miss(self.writer, "b")
        self.write(self.writer)
        assert not self.may_serve(self.writer) and not self.may_serve(self.other)
        assert self.may_serve(self.other, 2)

    @pytest.mark.parametrize("outcome", ["done", "unknown"])
    def test_a_write_that_missed_its_owner_binds_others_once_its_hint_is_delivered(self, outcome):
        self.begin()
        self.history.may_miss(self.writer, "a")
        self.write(self.writer, outcome)
        assert not self.may_serve(self.writer) and self.may_serve(self.other)
        self.history.settle()
        assert not self.may_serve(self.other)

    def test_a_start_and_a_return_bind_to_the_writes_before_them(self):
        self.begin()
        self.history.may_miss(self.writer, "a")
        early = self.start("early")
        self.history.saw_down(self.other, "a")
        self.write(self.writer)
        self.history.returns(self.other, "a")
        assert self.may_serve(early)
        assert not self.may_serve(self.start("late")) and not self.may_serve(self.other)
        self.write(self.writer)
        assert self.may_serve(self.other, 2)

    def test_an_unanswered_write_replaces_nothing_and_may_land_late(self):
        self.begin()
        self.write(self.other, "unanswered")
        assert self.may_serve(self.writer)
        self.write(self.writer)
        self.history.settle()
        assert self.may_serve(self.writer, 2) and not self.may_serve(self.writer)
        self.write(self.writer)
        assert not self.may_serve(self.writer, 2)

    @pytest.mark.parametrize("failed, is_seen", [("a", True), ("b", False)])
    def test_a_declined_write_may_be_seen_only_if_a_copy_failed_under_it(self, failed, is_seen):
        self.begin(has_copies=True)
        with self.history.pipeline("writer", self.writer):
            write = self.history.begin_write("writer", b"k", "add")
            self.history.may_miss(self.writer, [failed])
            self.history.end_write(write, "declined")
        assert self.may_serve(self.other, 2) == is_seen

    def test_a_copy_can_fail_under_a_write_only_until_its_fault_has_begun(self):
        self.begin(has_copies=True)
        with self.history.fault_begins([self.writer], "a"):
            self.write(self.writer, "declined", "add")
        self.write(self.writer, "declined", "add")
        assert self.may_serve(self.other, 2) and not self.may_serve(self.other, 3)

    def test_only_a_proxy_that_lacks_the_owner_may_serve_what_a_stand_in_kept(self):
        self.begin(has_stand_ins=True)
        self.history.may_miss(self.other, "a")
        self.write(self.other)
        self.write(self.writer)
        assert self.may_serve(self.other, 2) and not self.may_serve(self.third, 2)
        assert not self.may_serve(self.other)
        self.history.settle()
        assert not self.may_serve(self.other, 2)

    def test_a_moved_copy_is_excused_only_while_its_request_is_in_flight(self):
        self.begin()
        self.history.has_moves, self.history.moving_keys = True, {b"k"}
        with self.history.pipeline("mover", self.other):
            self.history.begin_read("mover", b"k")
            self.write(self.writer)
            assert self.may_serve(self.writer) and not self.may_serve(self.other)
        with self.history.pipeline("mover", self.other):
            self.history.begin_read("mover", b"k")
            assert not self.may_serve(self.writer)

    def test_a_fill_is_excused_in_its_own_proxy_too_while_its_request_is_in_flight(self):
        self.begin(has_copies=True)
        with self.history.pipeline("filler", self.other):
            self.history.begin_read("filler", b"k")
            self.write(self.writer)
            assert self.may_serve(self.other)
        assert not self.may_serve(self.other)

    @pytest.mark.parametrize("touches", [False, True])
    def test_with_copies_a_touch_at_the_same_moment_can_undo_a_write(self, touches):
        self.begin(has_copies=True)
        with self.history.pipeline("rival", self.other):
            self.history.begin_read("rival", b"k", touches)
            self.write(self.writer)
        self.history.settle()
        assert self.may_serve(self.third) == touches
