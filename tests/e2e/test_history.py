"""The history checker: whatever happens to the backends, no read is stale or another key's.

HISTORY_SEED picks another schedule. `make soak` sets SOAK_SECONDS, which runs each mode for that long.
"""

import os
import time

import pytest

from harness import SANITIZE, SLOWDOWN
from harness.chaos import SEED, SOAK_SECONDS, TOP, Chaos
from harness.history import History, value_of

QUICK = {"timeout": f"{60 * SLOWDOWN}ms", "probe_interval": "20ms", "failure_limit": 2}

# Slow enough that faults and reloads come in the middle of it.
SWEEP = {"sweep": True, "sweep_rate": 1000}

# Without a sweep, a warm-up outlasts the run: after it, a resize that moves keys back may find old copies.
MODES = {
    "plain": {"connections": 2},
    "next": {"failover": "next"},
    "pool": {"failover": "spare"},
    "copies": {"copies": 2},
    "zones": {"copies": "all", "zones": 3},
    "warmup": {"warmup": "24h"},
    "warmup-next": {"warmup": "24h", "failover": "next"},
    "warmup-pool": {"warmup": "24h", "failover": "spare"},
    "warmup-copies": {"warmup": "24h", "copies": 2},
    "sweep": {**SWEEP, "warmup": "24h"},
    "sweep-late": {**SWEEP, "warmup": "100ms"},
    "sweep-off": {**SWEEP, "warmup": "off"},
    "sweep-next": {**SWEEP, "warmup": "24h", "failover": "next"},
    "sweep-off-next": {**SWEEP, "warmup": "off", "failover": "next"},
    "sweep-pool": {**SWEEP, "warmup": "100ms", "failover": "spare"},
    "sweep-copies": {**SWEEP, "warmup": "24h", "copies": 2},
    "sweep-zones": {**SWEEP, "warmup": "24h", "copies": 2, "zones": 3},
    "sweep-off-copies": {**SWEEP, "warmup": "off", "copies": 2},
}
SWEPT_MODES = [mode for mode, settings in MODES.items() if "sweep" in settings]


def configs_for(lab, relays, settings):
    def config(backends, **more):
        result = lab.config(backends, TOP, listen=listen, **{**QUICK, **settings, **more})
        if zones := result["pools"]["main"].pop("zones", None):
            result["zone"] = "zone 1"
            result["pools"]["main"]["backends"] = [
                {"address": relay, "zone": f"zone {relays.index(relay) % zones}"} for relay in backends]
        if settings.get("failover") == "spare":
            result["pools"]["spare"] = spare
        return result

    listen = lab.address()
    spare = {"listen": lab.address(), "backends": relays[5:], "failover": "next", **QUICK}
    configs = [config(relays[:3])]
    if "warmup" in settings:
        configs += [config(relays[:4]), config(relays[1:5]), config(relays[:3], placement="ketama")]
    if "warmup" in settings and "copies" in settings:
        configs += [config(relays[:4], copies=1), config(relays[1:5], copies=3)]
    return configs


def start(lab, mode, **options):
    count = 7 if MODES[mode].get("failover") == "spare" else 5
    backends = {lab.relay(server): server for server in lab.fleet(count)}
    configs = configs_for(lab, list(backends), MODES[mode])
    return Chaos(lab.chashd(configs[0]), backends, configs, SEED, **options)


def check_that_the_run_meant_something(chaos, outages=4):
    counts = chaos.history.counts
    print(f"seed {SEED}: {chaos.outages} outages, {dict(counts)}")
    assert chaos.outages >= outages
    assert counts["done"] >= 500
    assert counts["hits"] >= max(500, counts["misses"] / 4)
    stats = chaos.proxy.stats()
    moves_keys = chaos.configs[0]["pools"]["main"].get("warmup") != "off"
    assert len(chaos.configs) == 1 or stats["warmup_keys_moved" if moves_keys else "sweep_keys_deleted"] > 0
    chaos.check_that_everything_hits()


@pytest.mark.parametrize("mode", MODES)
def test_no_read_is_stale(lab, mode):
    chaos = start(lab, mode)

    def schedule():
        for _ in range(8):
            chaos.episode()
            if mode in SWEPT_MODES:
                chaos.use_cold_keys(0.5)

    chaos.run(schedule)
    check_that_the_run_meant_something(chaos)


@pytest.mark.parametrize("mode", SWEPT_MODES)
def test_no_read_is_stale_when_a_resize_is_undone_after_its_warm_up(lab, mode):
    chaos = start(lab, mode)
    first, *others = chaos.configs

    def schedule():
        chaos.use_cold_keys(1)
        for config in chaos.random.sample(others, 2):
            for step in (config, first):
                chaos.resize(step)
                chaos.use_cold_keys(0.1)
                chaos.episode(reloads=False)
                chaos.finish_sweep()
                chaos.use_cold_keys(1)
        if not chaos.faults_in_sweeps:  # on a slow machine, each sweep can end before its episode begins
            chaos.resize(others[0], sweep_rate=1)
            chaos.episode(reloads=False)
            chaos.resize(others[0])
            chaos.finish_sweep()
            chaos.use_cold_keys(1)

    chaos.run(schedule)
    check_that_the_run_meant_something(chaos, outages=2)
    log = chaos.proxy.log()
    assert log.count("the sweep is done") >= 4 and chaos.faults_in_sweeps > 0
    assert "old values may be served" not in log


def test_no_stand_in_serves_what_it_had_before_a_resize(lab):
    chaos = start(lab, "next")
    grown = chaos.configs[0]["pools"]["main"] | {"backends": list(chaos.backends)}

    def schedule():
        chaos.change_for_good({**TOP, "pools": {"main": grown}})
        for _ in range(8):
            chaos.episode()

    chaos.run(schedule)
    check_that_the_run_meant_something(chaos)


@pytest.mark.skipif(not SOAK_SECONDS, reason="for make soak")
@pytest.mark.watchdog(SOAK_SECONDS + 120)
@pytest.mark.parametrize("mode", MODES)
def test_soak(lab, mode):
    chaos = start(lab, mode, think_seconds=0.005)
    memory, descriptors = [], []

    def schedule():
        end = time.monotonic() + SOAK_SECONDS
        while time.monotonic() < end:
            chaos.episode()
            memory.append(chaos.proxy.resident_bytes() // 1024)
            descriptors.append(len(os.listdir(f"/proc/{chaos.proxy.pid}/fd")))

    chaos.run(schedule)
    check_that_the_run_meant_something(chaos)
    half = len(memory) // 2
    print(f"{mode}: at most {max(memory[:half])} KB in the first half, {max(memory[half:])} KB after")
    assert SANITIZE or max(memory[half:]) <= max(memory[:half]) + 1024
    assert max(descriptors[half:]) <= max(descriptors[:half]) + 16


class TestTheCheckerItself:
    @staticmethod
    def write(history, client, outcome):
        history.end_write(history.begin_write(client, b"k", "set"), outcome)

    @staticmethod
    def accepts(history, read, version, key=b"k"):
        try:
            history.end_read(read, value_of(key, version), version)
        except AssertionError:
            return False
        return True

    @pytest.mark.parametrize("outcomes, allowed", [
        (["done", "done"], [2]),
        (["unknown", "done"], [2]),
        (["done", "unknown"], [1, 2]),
        (["done", "declined"], [1]),
    ])
    def test_one_write_after_another(self, outcomes, allowed):
        history = History()
        for client, outcome in enumerate(outcomes):
            self.write(history, client, outcome)
        read = history.begin_read("reader", b"k")
        assert [version for version in (1, 2, 3) if self.accepts(history, read, version)] == allowed
        assert not self.accepts(history, read, allowed[0], key=b"another")

    def test_either_of_two_overlapping_writes_may_win(self):
        history = History()
        for write in [history.begin_write(client, b"k", "set") for client in "ab"]:
            history.end_write(write, "done")
        read = history.begin_read("reader", b"k")
        assert self.accepts(history, read, 1) and self.accepts(history, read, 2)

    def test_a_write_in_flight_binds_only_its_own_pipeline(self):
        history = History()
        self.write(history, "a", "done")
        write = history.begin_write("b", b"k", "set")
        own, other = history.begin_read("b", b"k"), history.begin_read("c", b"k")
        history.end_write(write, "done")
        assert self.accepts(history, other, 1) and not self.accepts(history, own, 1)
