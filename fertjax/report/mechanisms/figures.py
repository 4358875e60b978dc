"""One population's figures: its decline as a stack of causes, and the model against the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fertjax.data.histograms import is_synthetic
from fertjax.report import style
from fertjax.report.mechanisms.words import named

_LOOKS = {
    "first_births": (style.ORANGE, ""),
    "stopping": (style.VERMILION, ".."),
    "spacing": (style.SKY, "//"),
    "postponement": (style.BLUE, ""),
}
_CHECKS = {
    "progression ratio": "Progression ratios",
    "median interval": "Median intervals, months",
    "total fertility": "Total fertility, ages seen",
}


@style.styled()
def causes_figure(own: Mapping[str, pd.DataFrame]) -> Figure:
    figure = _figure(own, 3.8)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    plot_causes(own, left)
    plot_stopping(own["stopping_by_parity"], right)
    return figure


@style.styled()
def checks_figure(own: Mapping[str, pd.DataFrame]) -> Figure:
    figure, checks = _figure(own, 3.3), own["checks"]
    for ax, (measure, title) in zip(figure.subplots(1, len(_CHECKS)), _CHECKS.items(), strict=True):
        _plot_check(checks[checks["measure"] == measure], ax)
        ax.set_title(title)
    handles = {
        label: handle
        for ax in figure.axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        handles.values(),
        handles,
        loc="outside lower center",
        ncols=len(handles) or 1,
        columnspacing=1,
        handlelength=1.2,
    )
    return figure


def _figure(own: Mapping[str, pd.DataFrame], height: float) -> Figure:
    figure = style.new_figure(8.0, height)
    if is_synthetic(own["attribution"]):
        style.stamp_synthetic(figure)
    return figure


def plot_causes(own: Mapping[str, pd.DataFrame], ax: Axes) -> None:
    """What lowered fertility hangs below its level at the start, and what raised it stands above."""
    parts = own["paths"].pivot_table("children", "year", "mechanism")
    levels = own["fertility"]
    years, start = parts.index.to_numpy(float), levels["fertility"].iloc[0]
    # On a fine grid, a part that changes its sign crosses the starting level where it should.
    grid = np.linspace(years[0], years[-1], 400)
    below, above = np.full((2, len(grid)), start)
    for group in own["separable"]["mechanism"]:
        names = group.split(" + ")
        fall = np.interp(grid, years, parts[names].sum(axis=1))
        colour, hatch = _LOOKS[group] if len(names) == 1 else (style.PURPLE, "xx")
        look = {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        ax.fill_between(grid, below, below := below - fall.clip(0), label=named(group), **look)  # type: ignore[arg-type]
        ax.fill_between(grid, above, above := above - fall.clip(max=0), **look)  # type: ignore[arg-type]
    ax.vlines(years, levels["fertility_lo"], levels["fertility_hi"], color=style.INK, linewidth=1)
    ax.plot(years, levels["fertility"], "o-", color=style.INK, markersize=3, label="fertility")
    ax.set(title="Children per woman, and what took them away", xlim=(years[0] - 0.5, years[-1] + 0.5))
    ax.set_ylim(bottom=0)
    _by_year(ax)
    ax.legend(loc="lower left")


def plot_stopping(table: pd.DataFrame, ax: Axes) -> None:
    """At the start and at the end."""
    for year, colour, marker in (
        (table["year"].min(), style.GREY, "s"),
        (table["year"].max(), style.VERMILION, "o"),
    ):
        rows = table[table["year"] == year]
        ax.fill_between(
            rows["parity"], rows["stop_lo"], rows["stop_hi"], color=colour, alpha=0.2, linewidth=0
        )
        ax.plot(rows["parity"], rows["stop"], marker=marker, color=colour, label=str(year))
    parities = table["parity"].unique()
    ax.set_xticks(parities, [*map(str, parities[:-1]), f"{parities[-1]}+"])
    ax.set(
        title="Mothers who stop after a birth", xlabel="Children so far", ylim=(0, max(0.4, ax.get_ylim()[1]))
    )
    ax.yaxis.set_major_formatter(PercentFormatter(1, 0))
    ax.grid(axis="y")
    ax.legend()


def _plot_check(checks: pd.DataFrame, ax: Axes) -> None:
    """The data as points, and the model as lines."""
    top = 6
    for parity, rows in checks.groupby(checks["parity"].fillna(-1)):
        number = int(parity)  # type: ignore[call-overload]
        colour = style.INK if number < 0 else colormaps[style.SEQUENTIAL](0.85 * number / top)
        years = (rows["first_year"] + rows["last_year"] + 1) / 2 + (number >= 0) * 0.3 * (number - top / 2)
        label = None if number < 0 else f"parity {number}{'+' if number == top else ''}"
        ax.errorbar(
            years,
            rows["observed"],
            1.96 * rows["observed_se"],
            fmt="o",
            color=colour,
            markersize=3,
            linewidth=0.7,
        )
        ax.plot(years, rows["fitted"], "-_", color=colour, linewidth=1, markersize=7, label=label)
        if rows["missed"].any():
            missed = years[rows["missed"]], rows["observed"][rows["missed"]]
            ax.plot(*missed, "o", color=style.VERMILION, fillstyle="none", markersize=9, label="missed")
    if checks.empty:
        ax.text(0.5, 0.5, "too few births", ha="center", color=style.GREY, transform=ax.transAxes)
    _by_year(ax)


def _by_year(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.grid(axis="y")
