"""A chart as SVG paths, which a browser lays out at any width, and draws by the hundred."""

from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from fertjax.report.charts import Chart, Series, Values

LEFT, RIGHT, TOP, BOTTOM = 40, 306, 10, 166
MOST_MARKED = 25
_STEPS = [1, 2, 5, 10]


class Drawn(NamedTuple):
    """In 320 by 200 units. `paths` are (CSS class, path data), and `labels` (CSS class, x, y, text)."""

    paths: list[tuple[str, str]]
    labels: list[tuple[str, float, float, str]]


def drawn(chart: Chart) -> Drawn:
    heights = MaxNLocator(5, steps=_STEPS).tick_values(*chart.limits)
    dates = np.concatenate([one.x for one in chart.series])
    margin = 0.03 * np.ptp(dates) or 1
    first, last = dates.min() - margin, dates.max() + margin
    ticks = MaxNLocator(7, steps=_STEPS, integer=True).tick_values(first, last)

    def across(x: Values) -> Values:
        return np.interp(x, [first, last], [LEFT, RIGHT]).round(1)

    def up(y: Values) -> Values:
        return np.interp(y, [heights[0], heights[-1]], [BOTTOM, TOP]).round(1)

    paths = [("grid", "".join(f"M{LEFT},{y}H{RIGHT}" for y in up(np.asarray(heights))))]
    for number, one in enumerate(chart.series):
        placed = Series(one.label, across(one.x), up(one.y), up(one.low), up(one.high))
        paths += [(f"{kind} series-{number}", data) for kind, data in _paths(placed, one.is_line).items()]
    labels: list[tuple[str, float, float, str]] = [
        ("end", LEFT - 5, float(up(y)) + 3.5, f"{100 * y:zg}%" if chart.is_share else f"{y:zg}")
        for y in np.round(heights, 9)
    ]
    labels += [
        ("middle", float(across(np.array(x))), BOTTOM + 14, f"{x:zg}") for x in ticks if first <= x <= last
    ]
    return Drawn(paths, [*labels, ("middle", (LEFT + RIGHT) / 2, BOTTOM + 30, chart.x_label)])


def _paths(series: Series, is_line: bool) -> dict[str, str]:
    _, x, y, low, high = series
    known, paths = ~np.isnan(low + high), {}
    if is_line and known.sum() > 1:
        paths["band"] = "M" + " ".join(_points(x[known], low[known]) + _points(x[known], high[known])[::-1])
    elif known.any():
        bars = zip(_points(x[known], low[known]), high[known], strict=True)
        paths["whisker"] = "".join(f"M{foot}V{head}" for foot, head in bars)
    if is_line:
        paths["line"] = "M" + " ".join(_points(x, y))
    if len(x) <= MOST_MARKED or not is_line:
        paths["dots"] = "".join(f"M{point}h0" for point in _points(x, y))
    return paths


def _points(x: Values, y: Values) -> list[str]:
    return [f"{across},{up}" for across, up in zip(x.tolist(), y.tolist(), strict=True)]
