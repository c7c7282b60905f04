"""What `coordinate` costs while nothing is wrong: for the backends, and for a request."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

from experiments import Load
from fleet import BACKENDS, is_marked_full, key
from proxies_fleet import PROBE_SECONDS, Proxy, SharedFleet, Variant, numbers_in
from questions import ask, wait_until
from rig import Machine, cpu_us
from tables import Series

# memcached counts each key of a get, so a longer get line counts as more requests.
REQUEST_STATS = ["cmd_get", "cmd_set", "cmd_touch", "cmd_flush", "delete_hits", "delete_misses", "incr_hits",
                 "incr_misses", "decr_hits", "decr_misses"]
SETTLE_PROBES = 3  # for greetings and first readings to be over

KEYS = [key(number) for number in range(10_000)]
LOADS = {
    "gets, 64 clients": Load(clients=64),
    "gets, 32 clients, 32 deep": Load(clients=32, depth=32),
    "gets of 100 keys": Load(clients=16, keys_per_get=100),
    "sets, 32 clients, 32 deep": Load(clients=32, depth=32, set_percent=100),
}


@dataclass(frozen=True)
class Idle:
    """For one backend, one proxy and one probe interval."""
    requests: float
    bytes_in: float
    bytes_out: float


def measure_idle(machine: Machine, variant: Variant, count: int, probes: int) -> Idle:
    with ExitStack() as stack:
        fleet = SharedFleet(stack, machine)
        proxies = fleet.start_proxies(count, variant)
        if variant.settings.get("sweep"):
            wait_until(lambda: all(map(is_marked_full, fleet.ports)), "the first refill")
            wait_until(lambda: not any(each.stats()["sweep_running"] for each in proxies), "the sweeps' end")
        time.sleep(SETTLE_PROBES * PROBE_SECONDS)
        before = [ask(server, "stats") for server in fleet.servers]
        time.sleep(probes * PROBE_SECONDS)
        after = [ask(server, "stats") for server in fleet.servers]

    def growth(name: str) -> float:
        return sum(numbers_in(last)[name] - numbers_in(first)[name] for first, last in zip(before, after))

    # The servers have also counted our first answer and our second question.
    totals = (sum(map(growth, REQUEST_STATS)), growth("bytes_read") - BACKENDS * len("stats\r\n"),
              growth("bytes_written") - sum(map(len, before)))
    return Idle(*(total / BACKENDS / count / probes for total in totals))


def cpu_of_request(fleet: SharedFleet, variant: Variant, load: Load, seconds: float) -> float:
    """Each run has a new process, since some run faster than others for as long as they live."""
    with Proxy(fleet, variant, cores=fleet.machine.proxy_cores[:1]) as proxy:
        process = proxy.ready_load(load, KEYS, store_port=proxy.port, milliseconds=1000 * seconds)
        before = cpu_us(proxy.process)
        requests, *_ = proxy.run_load(process)
        return (cpu_us(proxy.process) - before) / requests


def measure_cpu(fleet: SharedFleet, variants: Sequence[Variant], load: Load, rounds: int,
                seconds: float) -> list[Series]:
    """Returns the microseconds of a request in each round, for each variant."""
    samples: dict[str, list[float]] = {variant.name: [] for variant in variants}
    for number in range(rounds):
        first = number % len(variants)
        for variant in [*variants[first:], *variants[:first]]:
            samples[variant.name].append(cpu_of_request(fleet, variant, load, seconds))
    return [Series(values) for values in samples.values()]
