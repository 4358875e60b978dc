"""One population's figure in a comparison: what each method sees, and how sure it is."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fertjax.data.histograms import is_synthetic
from fertjax.report import style
from fertjax.report.compare.answer import verdict_in_words

_METHODS = {
    "mixture": (style.INK, "mixture: completed families"),
    "cohort": (style.PURPLE, "cohort: completed and projected"),
    "period": (style.GREEN, "period: PADTFR"),
    "mechanisms": (style.ORANGE, "mechanisms: fitted"),
}
_VERDICTS = {
    "stopping": (style.VERMILION, ""),
    "mixed": (style.ORANGE, "//"),
    "independent": (style.BLUE, ""),
    "unclear": (style.PALE, ""),
    "no decline": (style.GREY, ".."),
}


def comparison_figure(comparison: pd.DataFrame, trends: pd.DataFrame) -> Figure:
    """Both panels, from one population's rows of the two tables."""
    figure = style.new_figure(8.0, 3.4)
    if is_synthetic(comparison):
        style.stamp_synthetic(figure)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    plot_trends(trends, left)
    plot_probabilities(comparison, right)
    return figure


@style.styled()
def plot_trends(trends: pd.DataFrame, ax: Axes) -> None:
    """Each method's fertility by the years of its births; by survey year where no cohort is known."""
    style.stamp_if_synthetic(trends, ax)
    dated = trends["year"].notna().any()
    for method, (colour, label) in _METHODS.items():
        series = trends[trends["method"] == method].dropna(subset="year" if dated else "date")
        if series.empty:
            continue
        names = ("year" if dated else "date", "fertility", "fertility_lo", "fertility_hi")
        year, value, low, high = (series[name].to_numpy(float) for name in names)
        if method == "mixture":
            ax.vlines(year, low, high, color=colour, linewidth=1, zorder=3)
            ax.plot(year, value, "o", color=colour, label=label, zorder=3)
        else:
            ax.fill_between(year, low, high, color=colour, alpha=0.2, linewidth=0)
            line = {"period": "s-", "cohort": "--"}.get(method, "-")
            ax.plot(year, value, line, color=colour, label=label, markersize=3)
    ax.set(title="Children per woman", xlabel="Year of childbearing" if dated else "Year of the survey")
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    ax.grid(axis="y")
    ax.legend(loc="lower left")


@style.styled()
def plot_probabilities(comparison: pd.DataFrame, ax: Axes) -> None:
    """A bar for each method, split among the verdicts."""
    style.stamp_if_synthetic(comparison, ax)
    positions = range(len(comparison))
    start = pd.Series(0.0, comparison.index)
    for verdict, (colour, hatch) in _VERDICTS.items():
        share = comparison[f"p_{verdict.replace(' ', '_')}"].astype(float).fillna(0)
        if verdict == "unclear":
            share = share.where(comparison["method"] != "cohort", 0)
        look = {"color": colour, "hatch": hatch, "edgecolor": "white", "linewidth": 0}
        ax.barh(positions, share, 0.6, start, label=verdict_in_words(verdict), **look)  # type: ignore[arg-type]
        start += share
    for position, method, verdict, total in zip(
        positions, comparison["method"], comparison["verdict"], start, strict=True
    ):
        if method == "cohort" and verdict == "unclear":
            ax.text(min(total + 0.02, 0.7), position, "no vote", color=style.GREY, va="center")
        elif not total:
            words = "no verdict" if pd.isna(verdict) else "no probabilities"
            ax.text(0.02, position, words, color=style.GREY, va="center")
    ax.set_yticks(positions, comparison["method"])
    ax.set(title="Probability of each verdict", xlim=(0, 1), ylim=(len(comparison) - 0.5, -0.5))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="upper center", bbox_to_anchor=(0.42, -0.08), ncols=3, columnspacing=1, handlelength=1.4)
