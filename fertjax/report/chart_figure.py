"""Charts as a matplotlib figure, for the `plot` method of a result."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fertjax.report import style
from fertjax.report.chart_svg import MOST_MARKED
from fertjax.report.charts import Chart
from fertjax.runtime.errors import InputError


@style.styled()
def figure_of(charts: Sequence[Chart], title: str, synthetic: bool) -> Figure:
    """Three charts to a row."""
    if not (charts := [chart for chart in charts if chart.series]):
        raise InputError("this result has no estimates to draw; its status says why")
    columns, rows = min(len(charts), 3), math.ceil(len(charts) / 3)
    figure = style.new_figure(max(3.4 * columns, 5.5), 0.4 + 3 * rows)
    figure.suptitle(style.truncated(title, 80), x=0.01, ha="left", weight="bold")
    for place, chart in enumerate(charts, 1):
        _draw(chart, figure.add_subplot(rows, columns, place))
    if synthetic:
        style.stamp_synthetic(figure)
    return figure


def _draw(chart: Chart, ax: Axes) -> None:
    """More series than there are colours are drawn alike, without intervals or names."""
    is_crowded, handles = len(chart.series) > len(style.COLOURS), []
    for number, one in enumerate(chart.series):
        line = "-" if one.is_line else ""
        if is_crowded:
            ax.plot(one.x, one.y, line or ".", color=style.BLUE, lw=0.7, alpha=0.5)
            continue
        colour, is_marked = style.COLOURS[number], len(one.x) <= MOST_MARKED or not one.is_line
        handles += ax.plot(one.x, one.y, line + style.MARKERS[number] * is_marked, color=colour, ms=3.5)
        if one.is_line:
            ax.fill_between(one.x, one.low, one.high, color=colour, alpha=0.18, lw=0)
        else:
            ax.vlines(one.x, one.low, one.high, color=colour, lw=0.8)
    low, high = chart.limits
    margin = 0.05 * (high - low)
    ax.set(xlabel=chart.x_label, ylim=(low and low - margin, high + margin))
    ax.set_title(chart.title, weight="normal")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.grid(axis="y")
    if chart.is_share:
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=None if high < 0.05 else 0))
    if len(handles) > 1:
        ax.legend(handles, [style.truncated(one.label) for one in chart.series])
