"""Measures chashd beside twemproxy and memcached's own proxy, on real memcached, and prints Markdown tables.

The proxies take turns, round after round. A figure is the median of the rounds, and a ratio is the median of
the rounds' ratios. Every reply is checked. `make bench` builds what this needs, and runs it.
"""

import argparse
import math
import os
import platform
import re
import resource
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

import chart
from experiments import GROUPS, Experiment
from measurement import Rig
from rig import Failure
from tables import TABLES, Result

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"
EXPERIMENTS = [experiment for group in GROUPS.values() for experiment in group]


def parse_options() -> argparse.Namespace:
    listing = "".join(f"\n  {name}" + "".join(f"\n    {each.name:22} {each.title}" for each in group)
                      for name, group in GROUPS.items())
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"groups and their experiments:{listing}",
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", action="extend", nargs="+", metavar="NAME",
                        choices=[*GROUPS, *(experiment.name for experiment in EXPERIMENTS)],
                        help="run these groups or experiments")
    parser.add_argument("--rounds", type=int, default=9, metavar="N",
                        help="default: %(default)s; hot keys and 10,000 clients get a third")
    parser.add_argument("--seconds", type=float, default=0.3, help="of each run; default: %(default)s")
    parser.add_argument("--chashd", type=Path, default=BUILD / "chashd", metavar="FILE",
                        help="the program to measure")
    parser.add_argument("--newest", metavar="FILE",
                        help="a recent memcached with its proxy built in; default: Debian testing's")
    parser.add_argument("--tools", type=Path, default=BUILD / "tests/bench", metavar="FOLDER",
                        help="where `make bench-tools` has put load and relay")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also draw the workloads there, as SVG")
    options = parser.parse_args()
    if options.rounds < 1 or not 0 < options.seconds <= 60:
        parser.error("expected at least one round, and runs of up to 60 seconds")
    return options


def fetch_newest() -> str:
    script = ROOT / "scripts/debian-memcached"
    fetched = subprocess.run([script, "testing"], stdout=subprocess.PIPE, text=True)
    if fetched.returncode:
        raise Failure("cannot get Debian testing's memcached; give one that has the proxy with --newest")
    return fetched.stdout.strip()


def version_of(program: str | Path) -> str:
    answer = subprocess.run([program, "-V"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    found = re.search(r"\d+(\.\d+)+", answer.stdout)
    return found[0] if found else "of an unknown version"


def describe_run(options: argparse.Namespace) -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    kernel = ".".join(platform.release().split(".")[:2])
    cores = len(os.sched_getaffinity(0))
    return (f"{model[1] if model else platform.machine()}, {cores} cores, Linux {kernel}; "
            f"chashd {version_of(options.chashd)}, twemproxy {version_of('nutcracker')}, "
            f"memcached {version_of('memcached')}, and {version_of(options.newest)} as the proxy and as the "
            f"newest backend. Rounds: {options.rounds}, of {options.seconds} s a run.\n")


def run(rig: Rig, experiment: Experiment, rounds: int) -> Result:
    turns = [(proxy, setup) for proxy in experiment.proxies for setup in experiment.setups
             if setup.suits(proxy)]
    result = Result(experiment, {turn: [] for turn in turns})
    for _ in range(math.ceil(rounds / 3) if experiment.is_brief else rounds):
        for proxy, setup in turns:
            try:
                with ExitStack() as stack:
                    result.samples[proxy, setup].append(rig.measure(stack, proxy, setup))
            except Failure as failure:
                raise Failure(f"{experiment.name}, {proxy.value}: {failure}") from None
        turns.reverse()  # so that no one always goes first
    return result


def choose(names: list[str] | None) -> list[Experiment]:
    return [experiment for name, group in GROUPS.items() for experiment in group
            if not names or name in names or experiment.name in names]


def run_all(options: argparse.Namespace) -> tuple[list[Result], bool]:
    """Prints each table once it is measured. Returns the results, and whether every experiment gave one."""
    chosen = choose(options.only)
    results = []
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chashd-bench-")))
        rig = Rig(stack, scratch, options.chashd, options.tools, options.newest, options.seconds)
        for number, experiment in enumerate(chosen, 1):
            print(f"[{number}/{len(chosen)}] {experiment.name}", file=sys.stderr)
            try:
                results.append(run(rig, experiment, options.rounds))
            except Failure as failure:
                print(failure, file=sys.stderr)
            for table in TABLES:
                if experiment in table.experiments and set(table.experiments).isdisjoint(chosen[number:]):
                    print(table.render(results), end="", flush=True)
    return results, len(results) == len(chosen)


def main() -> int:
    options = parse_options()
    options.chashd = options.chashd.resolve()
    os.environ["PATH"] += ":/usr/sbin"  # where Debian puts nutcracker
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    options.newest = options.newest or fetch_newest()
    print(describe_run(options), flush=True)
    results, is_complete = run_all(options)
    if options.chart and is_complete:
        options.chart.write_text(chart.draw(results))
    return 0 if is_complete else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except (Failure, OSError) as error:
        sys.exit(f"bench: {error}")
    except KeyboardInterrupt:
        sys.exit(130)
