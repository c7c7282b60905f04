"""Measures sweeps: after a resize from four backends to five, and after the restart of one that has copies.

MEMCACHED in the environment picks the server. The output is the table of docs/performance.md.
"""

import argparse
import os
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from fleet import BACKENDS, KEYS_MOST, MEMCACHED, Fleet, Latency
from questions import PATIENCE_SECONDS, wait_until
from rig import Failure, Machine, Process
from sweep_table import Result, table

KEYS_LEAST = 50_000  # or the sweep is over before a latency can be measured
WINDOW_SECONDS_MOST = 1.5  # load.c has 4,096 requests, and must not come round to the first again
POLL_SECONDS = 0.05


def window_seconds(fleet: Fleet) -> float:
    """How long a latency is measured. That fits into the first listing, which has nearly all of the work."""
    return min(0.7 * listing_seconds(fleet), WINDOW_SECONDS_MOST)


def listing_seconds(fleet: Fleet) -> float:
    return fleet.keys * fleet.copies / BACKENDS / fleet.stats("settings")["sweep_rate"]


def run_load(fleet: Fleet, load: Process, poll: Callable[[], object]) -> Latency:
    """Every case polls the stats alike, so that this adds the same to each."""
    print(file=load.stdin)
    while not select.select([load.stdout], [], [], POLL_SECONDS)[0]:
        poll()
    return fleet.latency_of(load)


def measure_latency(fleet: Fleet, first: Callable[[], object] = lambda: None) -> Latency:
    with fleet.ready_load(window_seconds(fleet)) as load:
        first()
        return run_load(fleet, load, fleet.stats)


def await_listing(fleet: Fleet) -> None:
    wait_until(lambda: fleet.stats()["sweep_keys_listed"], "the sweep to start")


def measure_resize_latency(machine: Machine, result: Result, sweep: bool) -> None:
    """A resize needs servers that none has touched. Their steady latency is taken just before it."""
    def grow() -> None:
        fleet.grow(sweep)
        if sweep:
            await_listing(fleet)

    with ExitStack() as stack:
        fleet = Fleet(stack, machine, result.keys)
        steady, resized = measure_latency(fleet), measure_latency(fleet, grow)
        if fleet.stats()["sweep_running"] != sweep:
            raise Failure("the sweep did not last for the whole of the load")
    if sweep:
        result.steady.append(steady)
    (result.sweeping if sweep else result.warming).append(resized)


class Watch:
    """Follows one sweep, which has just become due, through chashd's stats."""

    def __init__(self, fleet: Fleet, sources: int) -> None:
        self.fleet, self.sources = fleet, sources
        self.began = self.advanced = time.monotonic()
        self.ended = self.listed = 0.0
        self.counts: list[tuple[float, float]] = []  # (time, keys listed), while no source has finished

    def poll(self) -> None:
        stats, now = self.fleet.stats(), time.monotonic()
        if stats["sweep_keys_listed"] > self.listed:
            self.listed, self.advanced = stats["sweep_keys_listed"], now
        if self.listed and stats["sweep_backends_left"] == self.sources:
            self.counts.append((now, self.listed))
        if not stats["sweep_running"]:
            self.ended = self.ended or now
        elif now > self.advanced + PATIENCE_SECONDS:
            raise self.fleet.machine.failure("the sweep makes no progress")

    def finish(self, result: Result) -> None:
        """Keeps a load on until the sweep has ended."""
        while not self.ended:
            with self.fleet.ready_load(60) as load:
                print(file=load.stdin)
                while not self.ended and not select.select([load.stdout], [], [], POLL_SECONDS)[0]:
                    self.poll()
                if not self.ended:
                    self.fleet.latency_of(load)
        if len(self.counts) < 2 or "has ended without" in self.fleet.machine.log.read_text():
            raise self.fleet.machine.failure("the sweep did not list every backend")
        (start, first), (end, last) = self.counts[0], self.counts[-1]
        result.seconds, result.listed = self.ended - self.began, int(self.listed)
        result.rate = (last - first) / (end - start) / self.sources
        result.rate_limit = self.fleet.stats("settings")["sweep_rate"]
        result.peak_bytes = self.fleet.peak_bytes()


def measure_resize(machine: Machine, keys: int, rounds: int) -> Result:
    result = Result("resize", keys)
    for number in range(rounds):
        print(f"resize of {keys:,} keys: round {number + 1} of {rounds}", file=sys.stderr)
        for sweep in (True, False) if number % 2 else (False, True):
            measure_resize_latency(machine, result, sweep)
    print(f"resize of {keys:,} keys: a whole sweep", file=sys.stderr)
    with ExitStack() as stack:
        fleet = Fleet(stack, machine, keys)
        measure_latency(fleet)
        result.bytes_before = fleet.peak_bytes()
        fleet.grow(sweep=True)
        Watch(fleet, BACKENDS).finish(result)
        wait_until(lambda: not fleet.stats()["warmup_seconds_left"], "the end of the warm-up")
        result.hit_ratio = fleet.count_hits(fleet.port) / keys
    return result


def measure_refill(machine: Machine, keys: int, rounds: int) -> Result:
    """One refill cannot take turns with none, so half of the steady rounds come before it and half after."""
    print(f"refill of {keys:,} keys", file=sys.stderr)
    result = Result("refill", keys)
    with ExitStack() as stack:
        fleet = Fleet(stack, machine, keys, copies=2)
        window = window_seconds(fleet)
        rounds = max(1, min(rounds, int(0.7 * listing_seconds(fleet) / window)))
        held = fleet.count_hits(fleet.backend_ports[0])
        result.steady = [measure_latency(fleet) for _ in range((rounds + 1) // 2)]
        result.bytes_before = fleet.peak_bytes()
        fleet.restart(0)
        wait_until(lambda: fleet.stats()["sweep_running"], "the restart to be noticed")
        watch = Watch(fleet, BACKENDS - 1)
        for _ in range(rounds):
            with fleet.ready_load(window) as load:
                result.sweeping.append(run_load(fleet, load, watch.poll))
        if watch.ended:
            raise Failure("the refill did not last for the whole of the load")
        watch.finish(result)
        result.hit_ratio = fleet.count_hits(fleet.backend_ports[0]) / held
        result.steady += [measure_latency(fleet) for _ in range(rounds // 2)]
    return result


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chashd", type=Path, required=True, help="the program to measure")
    parser.add_argument("--tools", type=Path, required=True, help="the folder that has the load generator")
    parser.add_argument("--keys", type=int, nargs="+", default=[100_000, 1_000_000],
                        help="a resize is measured with each, and a refill with the most")
    parser.add_argument("--rounds", type=int, default=7, help="of each latency; the median counts")
    parser.add_argument("--only", choices=["resize", "refill"])
    options = parser.parse_args()
    if options.rounds < 1 or not all(KEYS_LEAST <= keys <= KEYS_MOST for keys in options.keys):
        parser.error(f"expected at least one round, and from {KEYS_LEAST} to {KEYS_MOST} keys")
    return options


def main() -> None:
    options = parse_options()
    version = subprocess.run([MEMCACHED, "-V"], capture_output=True, text=True).stdout.strip()
    results = []
    with tempfile.TemporaryDirectory() as scratch:
        machine = Machine(Path(scratch), options.chashd.resolve(), options.tools.resolve())
        os.sched_setaffinity(0, machine.load_cores)
        if options.only != "refill":
            results += [measure_resize(machine, keys, options.rounds) for keys in options.keys]
        if options.only != "resize":
            results.append(measure_refill(machine, max(options.keys), options.rounds))
    print(table(version, results))


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as error:
        raise SystemExit(f"bench-sweep: {error}") from None
