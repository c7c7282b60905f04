"""Measures chashd beside twemproxy on real memcached, and prints the results as Markdown tables.

The proxies take turns, round after round. A figure is the median of the rounds, and a ratio is the median of
the rounds' ratios. Every reply is checked. `make bench` builds what this needs, and runs it.
"""

import argparse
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
from experiments import EXPERIMENTS, Experiment
from rig import Failure, Rig
from tables import TABLES, Result

BUILD = Path(__file__).resolve().parents[2] / "build"


def parse_options() -> argparse.Namespace:
    listing = "".join(f"\n  {experiment.name:16} {experiment.title}" for experiment in EXPERIMENTS)
    parser = argparse.ArgumentParser(description=__doc__, epilog=f"experiments:{listing}",
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", action="extend", nargs="+", metavar="NAME",
                        choices=[experiment.name for experiment in EXPERIMENTS], help="run these experiments")
    parser.add_argument("--rounds", type=int, default=15, metavar="N", help="default: 15")
    parser.add_argument("--seconds", type=float, default=0.4, help="the length of each run; default: 0.4")
    parser.add_argument("--chashd", type=Path, default=BUILD / "chashd", metavar="FILE",
                        help="the program to measure")
    parser.add_argument("--tools", type=Path, default=BUILD / "tests/bench", metavar="FOLDER",
                        help="where `make bench-tools` has put load and relay")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="also draw the workloads there, as SVG")
    options = parser.parse_args()
    if options.rounds < 1 or not 0 < options.seconds <= 60:
        parser.error("expected at least one round, and runs of up to 60 seconds")
    return options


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
            f"memcached {version_of('memcached')}. Rounds: {options.rounds}, of {options.seconds} s a run.\n")


def run(rig: Rig, experiment: Experiment, rounds: int) -> Result:
    turns = [(proxy, setup) for proxy in experiment.proxies for setup in experiment.setups
             if setup.suits(proxy)]
    result = Result(experiment, {turn: [] for turn in turns})
    for _ in range(rounds):
        for proxy, setup in turns:
            try:
                with ExitStack() as stack:
                    result.samples[proxy, setup].append(rig.measure(stack, proxy, setup))
            except Failure as failure:
                raise Failure(f"{experiment.name}, {proxy.value}: {failure}") from None
        turns.reverse()  # so that no one always goes first
    return result


def run_all(options: argparse.Namespace) -> tuple[list[Result], bool]:
    """Returns the results, and whether every experiment gave one."""
    chosen = [experiment for experiment in EXPERIMENTS if not options.only or experiment.name in options.only]
    results = []
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="chashd-bench-")))
        rig = Rig(stack, scratch, options.chashd, options.tools, options.seconds)
        for number, experiment in enumerate(chosen, 1):
            print(f"[{number}/{len(chosen)}] {experiment.name}", file=sys.stderr)
            try:
                results.append(run(rig, experiment, options.rounds))
            except Failure as failure:
                print(failure, file=sys.stderr)
    return results, len(results) == len(chosen)


def main() -> int:
    options = parse_options()
    options.chashd = options.chashd.resolve()
    os.environ["PATH"] += ":/usr/sbin"  # where Debian puts nutcracker
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    description = describe_run(options)
    results, is_complete = run_all(options)
    print(f"\n{description}\n" + "".join(table.render(results) for table in TABLES), end="")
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
