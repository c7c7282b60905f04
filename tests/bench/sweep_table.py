"""The figures of the sweep's benchmark, as a Markdown table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median

from fleet import Latency

MB = 1 << 20


@dataclass
class Result:
    name: str
    keys: int

    # Of one whole sweep.
    seconds: float = 0
    listed: int = 0
    rate: float = 0  # keys listed a second on each backend
    rate_limit: float = 0
    bytes_before: int = 0
    peak_bytes: int = 0
    hit_ratio: float = 0

    # One for each round.
    steady: list[Latency] = field(default_factory=list)
    warming: list[Latency] = field(default_factory=list)
    sweeping: list[Latency] = field(default_factory=list)


def spread(values: Sequence[float], form: str, unit: str = "") -> str:
    if not values:
        return "-"
    return f"{median(values):{form}}{unit} ({min(values):{form}} to {max(values):{form}})"


def rise(rounds: Sequence[Latency], baselines: Sequence[Latency]) -> str:
    """Each round is compared with its own baseline, since the machine's speed drifts between rounds."""
    percents = [100 * (each.p50_us / base.p50_us - 1) for each, base in zip(rounds, baselines)]
    return spread(percents, "+.0f", "%")


def column(result: Result) -> dict[str, str]:
    cases = {"steady": result.steady, "warm-up without sweep": result.warming, "with sweep": result.sweeping}
    hundredths = int(result.hit_ratio * 10_000 + 1e-6)  # rounded down, so that 100% means every key
    return {
        "the sweep takes": f"{result.seconds:.1f} s",
        "keys listed": f"{result.listed:,}",
        "a second on each backend": f"{result.rate:,.0f}",
        "against `sweep_rate`": f"{result.rate / result.rate_limit:.0%}",
        "chashd's memory before": f"{result.bytes_before / MB:.1f} MB",
        "at its peak": f"{result.peak_bytes / MB:.1f} MB",
        "hits afterwards": f"{hundredths / 100:.2f}%",
        **{f"median, µs: {name}": spread([each.p50_us for each in rounds], ",.0f")
           for name, rounds in cases.items()},
        "median with sweep, against steady": rise(result.sweeping, result.steady),
        "against warm-up without sweep": rise(result.sweeping, result.warming),
        **{f"p99, µs: {name}": spread([each.p99_us for each in rounds], ",.0f")
           for name, rounds in cases.items()},
    }


def table(server: str, results: Sequence[Result]) -> str:
    columns = [column(result) for result in results]
    rows = [[server, *(f"{result.name}, {result.keys:,} keys" for result in results)],
            *([name, *(cells[name] for cells in columns)] for name in columns[0])]
    head, *body = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([head, "|---|" + "--:|" * len(results), *body])
