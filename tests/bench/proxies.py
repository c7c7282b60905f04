"""Measures many proxies on one fleet: what `coordinate` costs, and for how long any serves an old value.

MEMCACHED in the environment picks the server. The output is Markdown tables.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from statistics import median

from compare import version_of
from fleet import BACKENDS, MEMCACHED, Latency
from proxies_faults import SITUATIONS, WATCH_SECONDS, Outages
from proxies_fleet import SharedFleet, Variant
from proxies_healthy import LOADS, measure_cpu, measure_idle
from rig import Failure, Machine
from sweep_table import spread
from tables import Row

PLAIN = Variant("plain")
COPIES = Variant("`sweep`, `copies: 2`", {"sweep": True, "copies": 2})
FAILOVER = Variant("`failover: next`", {"failover": "next"})


def coordinated(variant: Variant) -> Variant:
    name = f"{variant.name}, `coordinate`" if variant.settings else "`coordinate`"
    return Variant(name, {**variant.settings, "coordinate": True})


def table(caption: str, head: Row, rows: Sequence[Row]) -> str:
    first, *rest = [f"| {' | '.join(row)} |" for row in [head, *rows]]
    return "\n".join([caption, "", first, "|---|" + "--:|" * (len(head) - 1), *rest, ""])


def progress(words: str) -> None:
    print(words, file=sys.stderr)


def baselines(options: argparse.Namespace) -> list[Variant]:
    return [replace(PLAIN, name="baseline", program=options.baseline.resolve())] if options.baseline else []


def idle_tables(machine: Machine, options: argparse.Namespace) -> Iterator[str]:
    rows, previous = [], 0.0
    for variant in [*baselines(options), PLAIN, coordinated(PLAIN), COPIES, coordinated(COPIES)]:
        progress(f"idle: {variant.name}")
        idle = measure_idle(machine, variant, options.proxies, options.probes)
        added = f"{idle.requests - previous:+.2f}" if "coordinate" in variant.settings else ""
        rows.append([variant.name, f"{idle.requests:.2f}", added, f"{idle.bytes_in:.0f}",
                     f"{idle.bytes_out:.0f}"])
        previous = idle.requests
    yield table("What a backend gets from one idle proxy in a probe interval. Each key is a request.",
                ["pool", "requests", "added by `coordinate`", "bytes in", "bytes out"], rows)


def cpu_tables(machine: Machine, options: argparse.Namespace) -> Iterator[str]:
    variants, rows = [*baselines(options), PLAIN, coordinated(PLAIN)], []
    with ExitStack() as stack:
        fleet = SharedFleet(stack, machine)
        fleet.start_proxies(options.proxies - 1, coordinated(PLAIN))
        for name, load in LOADS.items():
            progress(f"cpu: {name}")
            costs = measure_cpu(fleet, variants, load, options.rounds, options.seconds)
            rows.append([name, *(cost.show() for cost in costs),
                         *(spread((cost / costs[0]).values, ".2f", "×") for cost in costs[1:])])
    yield table("One proxy's CPU for a request, while the others idle. A ratio is the median of the rounds'.",
                ["load", *(f"{variant.name}, µs" for variant in variants),
                 *(f"{variant.name} / {variants[0].name}" for variant in variants[1:])], rows)


def show_times(times: Sequence[float | None]) -> str:
    ended = [each for each in times if each is not None]
    if len(ended) < len(times):
        return f"still after {WATCH_SECONDS} s"
    return f"{1000 * max(ended):,.0f} ms (median {1000 * median(ended):,.0f})" if any(ended) else "none seen"


def old_value_tables(machine: Machine, options: argparse.Namespace) -> Iterator[str]:
    """One round without `coordinate` shows that old values would be seen."""
    rows = [[situation.name] for situation in SITUATIONS]
    for variant, rounds in (FAILOVER, 1), (coordinated(FAILOVER), options.outages):
        with ExitStack() as stack:
            outages = Outages(stack, machine, variant, options.proxies)
            for situation, row in zip(SITUATIONS, rows):
                progress(f"old values: {variant.name}: {situation.name}")
                row.append(show_times([outages.measure_old_values(situation) for _ in range(rounds)]))
    yield table(f"The longest time for which any proxy served an old value, in {options.outages} outages. "
                "It counts from the answer to the writes, or from the backend's return.",
                ["situation", FAILOVER.name, coordinated(FAILOVER).name], rows)


def latency_row(name: str, latency: Latency) -> Row:
    return [name, f"{latency.p50_us:,.0f}", f"{latency.p99_us:,.0f}"]


def hint_tables(machine: Machine, options: argparse.Namespace) -> Iterator[str]:
    rows = []
    for variant in FAILOVER, coordinated(FAILOVER):
        progress(f"hints: {variant.name}")
        with ExitStack() as stack:
            missed, healthy = Outages(stack, machine, variant, options.proxies).measure_sets()
        rows += [latency_row(f"{variant.name}: to its owner", healthy),
                 latency_row(f"{variant.name}: to a stand-in", missed)]
    yield table("A set through a proxy that is cut off from one backend. "
                "With `coordinate`, one to a stand-in waits for its hint.",
                ["set", "median, µs", "p99, µs"], rows)
    progress("hints: a backlog")
    with ExitStack() as stack:
        outages = Outages(stack, machine, coordinated(FAILOVER), options.proxies)
        backlog = outages.measure_backlog(options.hints)
    yield table("Hints that a killed proxy left for a backend that nobody could reach.",
                ["backlog", f"{backlog.hints:,} keys of {backlog.key_bytes} bytes"],
                [["bytes on the fullest witness", f"{backlog.witness_bytes:,.0f}"],
                 ["deleting the keys takes", f"{backlog.delete_seconds:.2f} s"],
                 ["keys a second", f"{backlog.hints / backlog.delete_seconds:,.0f}"],
                 ["from its return until every proxy has it up", f"{backlog.return_seconds:.1f} s"]])


PARTS = {"idle": idle_tables, "cpu": cpu_tables, "old-values": old_value_tables, "hints": hint_tables}
RANGES = {"proxies": (2, 200), "probes": (1, 60), "rounds": (1, 100), "seconds": (0.01, 10),
          "outages": (1, 100), "hints": (1000, 100_000)}


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chashd", type=Path, required=True, help="the program to measure")
    parser.add_argument("--tools", type=Path, required=True, help="the folder that has load and relay")
    parser.add_argument("--baseline", type=Path, help="another chashd to compare with, in a plain pool")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--proxies", type=int, default=50, help="default: 50")
    parser.add_argument("--probes", type=int, default=5, help="probe intervals of each idle pool; default: 5")
    parser.add_argument("--rounds", type=int, default=9, help="of each load; default: 9")
    parser.add_argument("--seconds", type=float, default=0.3, help="the length of each load; default: 0.3")
    parser.add_argument("--outages", type=int, default=5, help="of each situation; default: 5")
    parser.add_argument("--hints", type=int, default=100_000, help="the backlog's size; default: 100000")
    options = parser.parse_args()
    for name, (least, most) in RANGES.items():
        if not least <= getattr(options, name) <= most:
            parser.error(f"--{name} must be from {least} to {most}")
    return options


def main() -> None:
    options = parse_options()
    with tempfile.TemporaryDirectory(prefix="chashd-bench-") as scratch:
        machine = Machine(Path(scratch), options.chashd.resolve(), options.tools.resolve())
        print(f"{options.proxies} proxies and {BACKENDS} memcached {version_of(MEMCACHED)}, "
              f"on {len(machine.proxy_cores)} cores.\n")
        os.sched_setaffinity(0, machine.load_cores)
        for name in options.only:
            for text in PARTS[name](machine, options):
                print(text, flush=True)


if __name__ == "__main__":
    try:
        main()
    except (Failure, OSError) as error:
        raise SystemExit(f"bench-proxies: {error}") from None
    except KeyboardInterrupt:
        raise SystemExit(130) from None
