"""The history checker with proxies that find their backends in DNS, each through a name server of its own.

HISTORY_SEED picks another schedule. `make soak` sets SOAK_SECONDS, which runs each mode for that long.
"""

import time

import pytest

from harness.chaos import SEED, SOAK_SECONDS, TOP
from harness.cluster import Cluster
from harness.discovery_chaos import DiscoveryChaos

SHARED = {"coordinate": True, "sweep": True, "sweep_rate": 5000}
MODES = {
    "sweep": {**SHARED, "warmup": "600s"},
    "next": {**SHARED, "warmup": "600s", "failover": "next"},
    "copies": {**SHARED, "warmup": "600s", "copies": 2},
    "off": {**SHARED, "warmup": "off"},
    "uncoordinated": {"warmup": "600s"},
}
SOAK_MODES = {
    **MODES,
    "unswept": {"coordinate": True, "warmup": "600s"},
    "uncoordinated-off": {"warmup": "off"},
}

# The one round that each mode has time for: its story, the moment of its later steps, and its trouble.
SHORT_ROUNDS = {
    "sweep": ("grow twice", "race", "none"),
    "next": ("restart while growing", "moving", "DNS outage"),
    "copies": ("leave", None, "none"),
    "off": ("blink while growing", "closing", "flush"),
    "uncoordinated": ("grow twice", "race", "none"),
}


def start(lab, mode):
    """The seed also decides whether clocks differ, and whether a pod can be forgotten within a resize."""
    variant = SEED + list(SOAK_MODES).index(mode)
    skew = 4 * (variant % 2)
    discover = {"interval": "2s" if skew else "20ms", "forget_after": "300s" if variant % 4 < 2 else "3600s"}
    cluster = Cluster(lab, 4, 2, discover, {**TOP, "workers": 2}, failure_limit=2, **SOAK_MODES[mode])
    for _ in range(3):
        cluster.proxy()
    return DiscoveryChaos(cluster, f"{SEED} {mode}", skew, think_seconds=0.02)


def check_that_the_run_meant_something(chaos):
    counts, totals = chaos.history.counts, chaos.totals
    print(f"seed {SEED}: {dict(counts)}, {dict(totals)}")
    assert counts["done"] >= 500 and counts["hits on another's write"] >= 100
    assert counts["hits"] >= max(500, counts["misses"] / 4)
    assert totals["answers side by side"] >= 2 and totals["phases side by side"] >= 3
    assert chaos.cluster.settings["warmup"] == "off" or totals["warmup_keys_moved"] > 0
    assert (totals["hints_delivered"] > 0) == chaos.coordinates
    assert totals["restart"] > 0
    chaos.check_that_everything_hits()


@pytest.mark.parametrize("mode", MODES)
def test_no_read_breaks_the_guarantee(lab, mode):
    chaos = start(lab, mode)
    chaos.run(lambda: chaos.round(*SHORT_ROUNDS[mode]))
    check_that_the_run_meant_something(chaos)


@pytest.mark.skipif(not SOAK_SECONDS, reason="for make soak")
@pytest.mark.watchdog(SOAK_SECONDS + 120)
@pytest.mark.parametrize("mode", SOAK_MODES)
def test_soak(lab, mode):
    chaos = start(lab, mode)

    def schedule():
        end = time.monotonic() + SOAK_SECONDS
        while time.monotonic() < end:
            chaos.round()

    chaos.run(schedule)
    check_that_the_run_meant_something(chaos)
