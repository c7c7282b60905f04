"""Draws CPU per request as an SVG bar chart."""

from collections.abc import Iterator, Sequence
from html import escape

from experiments import WORKLOADS, Proxy
from tables import Result

WIDTH, MARGIN, TOP = 800, 20, 84
BARS_LEFT, BARS_WIDTH = 250, 360
ROW_HEIGHT, BAR_HEIGHT = 46, 16
INK, FAINT = "#1f2328", "#59636e"
COLOURS = {Proxy.TWEMPROXY: "#b6bec8", Proxy.MEMCACHED: "#d9a441", Proxy.CHASHD: "#0b66c3"}


def text(x: float, y: float, words: str, style: str = "", colour: str = INK) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" fill="{colour}" {style}>{escape(words)}</text>'


def bar(x: float, y: float, width: float, proxy: Proxy) -> str:
    return f'<rect x="{x}" y="{y}" width="{width:.1f}" height="{BAR_HEIGHT}" fill="{COLOURS[proxy]}"/>'


def heading() -> Iterator[str]:
    yield text(MARGIN, 30, "The proxy's CPU time per request", 'font-size="17" font-weight="bold"')
    yield text(MARGIN, 52, "chashd and the best peer on each workload. Shorter is better. "
               "Each pair has its own scale.", colour=FAINT)
    for proxy, x in zip(COLOURS, (WIDTH - 380, WIDTH - 265, WIDTH - 95)):
        yield bar(x, 17, BAR_HEIGHT, proxy)
        yield text(x + BAR_HEIGHT + 6, 30, proxy.value)


def pair(result: Result, top: float) -> Iterator[str]:
    costs = {proxy: result.series(proxy, "cpu_us") for proxy in (result.best_peer("cpu_us"), Proxy.CHASHD)}
    longest = max(cost.median for cost in costs.values())
    middle = top + BAR_HEIGHT + 5
    yield text(BARS_LEFT - 12, middle, result.experiment.title, 'text-anchor="end"')
    for i, (proxy, cost) in enumerate(costs.items()):
        y, width = top + i * (BAR_HEIGHT + 1), BARS_WIDTH * cost.median / longest
        yield bar(BARS_LEFT, y, width, proxy)
        yield text(BARS_LEFT + width + 6, y + BAR_HEIGHT - 4, cost.show(" µs"), 'font-size="12"', FAINT)
    saving = result.gain("cpu_us").median
    verdict = f"{saving:.2f}× less" if saving >= 1 else f"{1 / saving:.2f}× more"
    yield text(WIDTH - MARGIN, middle, verdict, 'text-anchor="end" font-weight="bold"')


def draw(results: Sequence[Result]) -> str:
    shown = [result for result in results if result.experiment in WORKLOADS]
    height = TOP + ROW_HEIGHT * len(shown) + MARGIN // 2
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" '
        f'viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" role="img">',
        "<title>CPU time per request of chashd and its best peer</title>",
        '<rect width="100%" height="100%" fill="white"/>',
        *heading(),
        *(shape for i, result in enumerate(shown) for shape in pair(result, TOP + ROW_HEIGHT * i)),
        "</svg>\n",
    ])
