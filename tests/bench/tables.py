"""Turns samples into Markdown tables."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median

from experiments import (FEATURES, HOT_KEYS, IDLE_CLIENTS, LINKS, NEWEST_BACKEND, PEERS, PROTOCOLS, SCALING,
                         SLOW_BACKEND, WORKLOADS, Experiment, Feature, Proxy, Setup)
from measurement import Sample

Row = list[str]

INITIALS = {Proxy.TWEMPROXY: "T", Proxy.MEMCACHED: "M"}


@dataclass(frozen=True)
class Series:
    """One figure in every round. It is empty for a proxy that cannot run the setup."""
    values: Sequence[float]

    def __truediv__(self, other: "Series") -> "Series":
        """Divides round by round, since the machine's speed drifts less within a round than between them."""
        return Series([a / b for a, b in zip(self.values, other.values)])

    def scaled(self, factor: float) -> "Series":
        return Series([value * factor for value in self.values])

    @property
    def median(self) -> float:
        return median(self.values)

    def show(self, unit: str = "") -> str:
        if not self.values:
            return "–"
        decimals = 2 if self.median < 10 else 1 if self.median < 100 else 0
        return f"{self.median:,.{decimals}f}{unit}"


@dataclass(frozen=True)
class Result:
    experiment: Experiment
    samples: dict[tuple[Proxy, Setup], list[Sample]]

    def series(self, proxy: Proxy, figure: str, setup: int = 0) -> Series:
        """`figure` names a field of Sample, and `setup` is an index into the experiment's setups."""
        samples = self.samples.get((proxy, self.experiment.setups[setup]), [])
        return Series([getattr(sample, figure) for sample in samples])

    def best_peer(self, figure: str) -> Proxy:
        best = max if figure == "rate" else min
        peers = [peer for peer in PEERS if peer in self.proxies]
        return best(peers, key=lambda peer: self.series(peer, figure).median)

    def gain(self, figure: str) -> Series:
        """Over the peer that is best at this figure. Above 1, chashd is better."""
        ours, theirs = self.series(Proxy.CHASHD, figure), self.series(self.best_peer(figure), figure)
        return ours / theirs if figure == "rate" else theirs / ours

    def show_gain(self, figure: str) -> str:
        return self.gain(figure).show(f"× {INITIALS[self.best_peer(figure)]}")

    @property
    def proxies(self) -> list[Proxy]:
        return [proxy for proxy in self.experiment.proxies if self.experiment.setups[0].suits(proxy)]


FIGURES = ("cpu_us", "rate", "p50_us", "p99_us", "backend_cpu_us")
PROXIES = (*PEERS, Proxy.CHASHD)


def gain_rows(result: Result) -> Iterator[Row]:
    yield [result.experiment.title, *map(result.show_gain, FIGURES)]


def cost_rows(result: Result) -> Iterator[Row]:
    for proxy in result.proxies:
        yield [result.experiment.title, proxy.value, *(result.series(proxy, name).show() for name in FIGURES)]


def newest_rows(result: Result) -> Iterator[Row]:
    yield [result.experiment.title, result.show_gain("cpu_us"), result.show_gain("rate"),
           *(result.series(proxy, "backend_cpu_us").show() for proxy in PROXIES)]


def hot_key_rows(result: Result) -> Iterator[Row]:
    yield [result.experiment.title,
           *(f"{result.series(proxy, 'backend_gets').median:.3f}" for proxy in PROXIES)]


def feature_rows(result: Result) -> Iterator[Row]:
    plain, *others = (result.series(Proxy.CHASHD, "cpu_us", i) for i in range(len(Feature)))
    yield [result.experiment.title, plain.show(), *((other / plain).show("×") for other in others)]


def protocol_rows(result: Result) -> Iterator[Row]:
    text, binary = (result.series(Proxy.CHASHD, "cpu_us", i) for i in (0, 1))
    yield [result.experiment.title, text.show(), binary.show(), (binary / text).show("×")]


def scaling_rows(result: Result) -> Iterator[Row]:
    for proxy in result.proxies:
        before, after = (result.series(proxy, "cpu_us", i).scaled(1 / setup.load.keys_per_get)
                         for i, setup in enumerate(result.experiment.setups))
        yield [result.experiment.title, proxy.value, before.show(), after.show(), (after / before).show("×")]


def link_rows(result: Result) -> Iterator[Row]:
    for proxy in result.proxies:
        p50, p99, rate = (result.series(proxy, name) for name in ("p50_us", "p99_us", "rate"))
        yield [result.experiment.title, proxy.value, p50.show(),
               (p50 / result.series(Proxy.NONE, "p50_us")).show("×"), p99.show(), rate.show()]


def slow_backend_rows(result: Result) -> Iterator[Row]:
    for figure, name in ("p50_us", "median"), ("p99_us", "p99"):
        for proxy in result.proxies:
            before, after = (result.series(proxy, figure, i) for i in (0, 1))
            yield [name, proxy.value, before.show(), after.show(), (after / before).show("×")]


def memory_rows(result: Result) -> Iterator[Row]:
    added = result.experiment.setups[1].load.idle_clients
    for proxy in result.proxies:
        before, after = (result.series(proxy, "resident_bytes", i) for i in (0, 1))
        yield [proxy.value, before.scaled(2**-20).show(), after.scaled(2**-20).show(),
               f"{(after.median - before.median) / added:,.0f}"]


@dataclass(frozen=True)
class Table:
    caption: str
    experiments: Sequence[Experiment]
    rows: Callable[[Result], Iterator[Row]]
    labels: Row
    figures: Row

    def render(self, results: Sequence[Result]) -> str:
        """Returns nothing if none of the table's experiments was run."""
        rows = [row for result in results if result.experiment in self.experiments
                for row in self.rows(result)]
        if not rows:
            return ""
        repeats = [False] + [row[0] == above[0] for above, row in zip(rows, rows[1:])]
        rows = [["", *row[1:]] if repeat else row for row, repeat in zip(rows, repeats)]
        rows.insert(0, self.labels + self.figures)
        widths = [max(map(len, column)) for column in zip(*rows)]
        is_label = [i < len(self.labels) for i in range(len(widths))]
        rows.insert(1, ["-" * (width - 1) + ("-" if left else ":") for width, left in zip(widths, is_label)])
        cells = ([cell.ljust(width) if left else cell.rjust(width)
                  for cell, width, left in zip(row, widths, is_label)] for row in rows)
        return f"{self.caption}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in cells) + "\n"


TABLES = [
    Table("chashd against the best peer on each figure: twemproxy (T) or memcached's proxy (M). "
          "Above 1, chashd is better.", WORKLOADS, gain_rows,
          ["workload"],
          ["less CPU", "more requests/s", "lower median", "lower p99", "less CPU in memcached"]),
    Table("The figures behind those ratios. CPU is per request, and a latency is that of a whole pipeline.",
          WORKLOADS, cost_rows,
          ["workload", "proxy"], ["CPU, µs", "requests/s", "median, µs", "p99, µs", "memcached's CPU, µs"]),
    Table("With the newest memcached as the backend: chashd against the best peer, and memcached's CPU per "
          "request behind each proxy.", NEWEST_BACKEND, newest_rows, ["workload"],
          ["less CPU", "more requests/s", "behind T, µs", "behind M, µs", "behind chashd, µs"]),
    Table("Backend gets for each client get, with 256 clients that each send one get at a time.",
          HOT_KEYS, hot_key_rows, ["keys"], [proxy.value for proxy in PROXIES]),
    Table("chashd's CPU per request with each feature, against a plain pool. Above 1, the feature costs CPU.",
          FEATURES, feature_rows, ["workload"],
          ["plain, µs", *(feature.value for feature in Feature if feature != Feature.PLAIN)]),
    Table("chashd's CPU per request in each protocol. A binary multiget is a GETKQ for each key, and a NOOP.",
          PROTOCOLS, protocol_rows, ["workload"], ["text, µs", "binary, µs", "binary / text"]),
    Table("CPU per key as one thing grows.", SCALING, scaling_rows,
          ["change", "proxy"], ["before, µs", "after, µs", "after / before"]),
    Table("Backends behind a link with a round trip of 1 ms.", LINKS, link_rows,
          ["load", "path"], ["median, µs", "against direct", "p99, µs", "requests/s"]),
    Table(f"The latency of clients that use only the other three, while {SLOW_BACKEND.title}.",
          [SLOW_BACKEND], slow_backend_rows,
          ["latency", "proxy"], ["all fast, µs", "one slow, µs", "slow / fast"]),
    Table("Resident memory, without the kernel's socket buffers.", [IDLE_CLIENTS], memory_rows,
          ["proxy"], ["256 clients, MB", "10,000 more, MB", "bytes per idle client"]),
]
