"""The figures of Hruschka et al. (2019). Each draws a table of a study on an Axes, and returns the Axes.

result = fertjax.study("example:senegal")
plot_history(result.figure_4, ax, "q_ps")
"""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from fertjax.report import style
from fertjax.report.study.gallery import shortened, shown_classes, tick_step
from fertjax.report.style import styled
from fertjax.runtime.errors import InputError, listed

MOST_ROWS = 60
MODELS = {"mixture": "Mixture", "gamma_poisson": "Pure Gamma-Poisson"}
QUANTITIES = {
    "mean_parity": "Mean completed fertility",
    "q_ps": "Women who stop at a target",
    "lam": "Parity-independent mean",
}
_PARTS = {
    "stopping": ("Stopping alone", style.VERMILION),
    "independent": ("Parity-independent mean alone", style.BLUE),
}
_SAMPLES = {"all": "Surveys", "not US": "Outside the US", "US": "United States"}
_BARS = "#c3cad2"


@styled()
def plot_fit(fitted: pd.DataFrame, ax: Axes, survey: str | None = None, model: str = "mixture") -> Axes:
    """Figure 1: a survey's observed shares against a model's, from `fitted`. Returns `ax`."""
    _check_argument("model", model, list(MODELS))
    names = fitted["survey"].unique().tolist()
    survey = names[0] if survey is None and len(names) == 1 else survey
    _check_argument("survey", survey, names)
    rows = fitted[fitted["survey"] == survey].drop_duplicates("parity")
    _prepare_axes(rows, ax)
    rows = rows.head(shown_classes(rows.filter(["observed", *MODELS]).to_numpy()))
    x = np.arange(len(rows))
    ax.bar(x, rows["observed"], color=_BARS, label="Observed")
    if model == "mixture":
        ax.plot(x, rows[model], "o-", color=style.BLUE, ms=2.5, label=MODELS[model])
        ax.plot(x, rows["independent"], ":", color=style.INK, label="Its parity-independent part")
    else:
        ax.plot(x, rows[model], "s--", color=style.VERMILION, ms=2.5, label=MODELS[model])
    step = tick_step(len(x), every=10, every_other=18)
    ax.set_xticks(x[::step], rows["parity"].iloc[::step])
    _percent_axis(ax)
    ax.set(xlabel="Children", ylabel="Women", title=shortened(str(survey)))
    # Room for the legend above whatever stands in the right-hand two thirds.
    ax.set_ylim(0, max(ax.get_ylim()[1], 1.5 * rows[["observed", model]].iloc[len(x) // 3 :].max().max()))
    _legend(ax)
    return ax


@styled()
def plot_estimates(estimates: pd.DataFrame, ax: Axes, quantity: str = "q_ps") -> Axes:
    """Figure 2: `q_ps` or `lam` against mean parity, from `figure_2` or a summary. Returns `ax`."""
    _check_argument("quantity", quantity, ["q_ps", "lam"])
    _prepare_axes(estimates, ax)
    samples = estimates["samples"] if "samples" in estimates else pd.Series("all", estimates.index)
    for name, rows in sorted(estimates.groupby(samples), key=lambda group: group[0] == "US"):
        colour, marker, size = (style.VERMILION, "^", 5) if name == "US" else (style.BLUE, "o", 4)
        look: dict[str, Any] = {"color": colour, "mew": 0, "ms": size, "alpha": 0.6 if len(rows) > 50 else 1}
        ax.plot(rows["mean_parity"], rows[quantity], marker, label=_sample_name(name, len(rows)), **look)
    _quantity_axis(ax, quantity)
    ax.set_xlabel(QUANTITIES["mean_parity"])
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    if samples.nunique() > 1:
        _legend(ax, "upper right" if quantity == "q_ps" else "upper left")
    return ax


@styled()
def plot_targets(targets: pd.DataFrame, ax: Axes) -> Axes:
    """Figure 3: the targets of those who stop, from `figure_3`. Returns `ax`."""
    _prepare_axes(targets, ax)
    groups = sorted(targets.groupby("samples"), key=lambda group: group[0] == "US")
    width = 0.8 / len(groups)
    for place, (name, rows) in enumerate(groups):
        x = rows["target"].to_numpy(float) + width * (place - (len(groups) - 1) / 2)
        colour = style.ORANGE if name == "US" else style.BLUE
        ax.bar(x, rows["share"], width, color=colour, label=_sample_name(name, rows["surveys"].max()))
        ax.vlines(x, rows["share"] - rows["margin"], rows["share"] + rows["margin"], color=style.INK, lw=1)
    ax.set_xticks(targets["target"].unique().astype(int))
    _percent_axis(ax)
    ax.set(xlabel="Target number of children", ylabel="Share of those who stop")
    ax.set_ylim(0, min(ax.get_ylim()[1], 1))
    _legend(ax)
    return ax


@styled()
def plot_history(history: pd.DataFrame, ax: Axes, quantity: str = "q_ps") -> Axes:
    """Figure 4: `mean_parity`, `q_ps` or `lam` by year, with intervals, from `figure_4`. Returns `ax`."""
    _check_argument("quantity", quantity, list(QUANTITIES))
    _prepare_axes(history, ax)
    date, is_series = history["date"], history["date"].is_unique
    if quantity != "mean_parity":
        ends = history[f"{quantity}_lo"], history[f"{quantity}_hi"]
        if is_series:
            ax.fill_between(date, *ends, color=style.BLUE, alpha=0.18, lw=0)
        else:
            ax.vlines(date, *ends, color=style.BLUE, alpha=0.5, lw=1)
    ax.plot(date, history[quantity], "o-" if is_series else "o", color=style.BLUE, ms=3)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    time = "Birth cohort" if history["time"].iloc[0] == "cohort" else "Year"
    country = _names(history, 18)[0]
    ax.set_xlabel(f"{time}, {country}" if country else time)
    _quantity_axis(ax, quantity)
    return ax


@styled()
def plot_regions(regions: pd.DataFrame, ax: Axes) -> Axes:
    """Figure 5: each part's mean share of a region's declines, from `figure_5`. Returns `ax`."""
    _prepare_axes(regions, ax)
    regions = regions.head(MOST_ROWS)
    y = np.arange(len(regions))
    for shift, (name, (label, colour)) in zip((-0.19, 0.19), _PARTS.items(), strict=True):
        share, margin = regions[f"{name}_share"], regions[f"{name}_share_margin"]
        hatch = "////" if name == "stopping" else None
        ax.barh(y + shift, share, 0.38, color=colour, label=label, hatch=hatch, ec="w", lw=0)
        ax.hlines(y + shift, share - margin, share + margin, color=style.INK, lw=1)
    counts = zip(_names(regions, 60), regions["declines"], strict=True)
    _label_rows(ax, [textwrap.fill(f"{name}\N{NO-BREAK SPACE}({count})", 32) for name, count in counts])
    # The t interval of two or three declines can be ten times as long as its bar.
    shares = regions[[f"{name}_share" for name in _PARTS]].stack()
    left, right = ax.get_xlim()
    ax.set_xlim(max(left, np.min([0, *shares]) - 0.75), min(right, np.max([1, *shares]) + 0.75))
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.set_xlabel("Share of the observed decline")
    return ax


@styled()
def plot_declines(declines: pd.DataFrame, ax: Axes) -> Axes:
    """Figure S.1: parts of the first 60 declines, from `figure_s1` or any decomposition. Returns `ax`."""
    _prepare_axes(declines, ax)
    declines = declines.head(MOST_ROWS)
    y = np.arange(len(declines))
    ax.barh(y, declines["change"], 0.8, color=style.PALE, label="Observed change")
    for shift, marker, (name, (label, colour)) in zip((-0.16, 0.16), "so", _PARTS.items(), strict=True):
        ax.plot(declines[name], y + shift, marker, color=colour, ms=3.2, label=label)
        if f"{name}_lo" in declines:
            ax.hlines(y + shift, declines[f"{name}_lo"], declines[f"{name}_hi"], color=colour, lw=0.9)
    labels = []
    for name, start, span in zip(_names(declines, 30), declines["start"], declines["span"], strict=True):
        labels.append(name if pd.isna(span) else f"{name} {start:g}\N{EN DASH}{start + span:g}")
    _label_rows(ax, labels)
    ax.use_sticky_edges = False
    ax.set_xlabel("Change in children per woman")
    return ax


def _prepare_axes(table: pd.DataFrame, ax: Axes) -> None:
    if table.empty:
        raise InputError("this figure has nothing to draw; the study's run['left_out'] says what it needs")
    style.stamp_if_synthetic(table, ax)


def _check_argument(name: str, value: str | None, valid: list[str]) -> None:
    if value not in valid:
        raise InputError(f"{name} is one of {listed(valid)}, not {value!r}")


def _sample_name(name: object, count: int) -> str:
    return f"{_SAMPLES[str(name)]} ({count})"


def _names(table: pd.DataFrame, most: int) -> list[str]:
    parts = table.reindex(columns=["name", "group"]).astype("string").fillna("")
    return [shortened(", ".join(filter(None, row)), most) for row in parts.itertuples(index=False)]


def _legend(ax: Axes, place: Any = "upper right") -> None:
    ax.legend(loc=place, handlelength=1.8, borderaxespad=0.2)
    if style.is_stamped(ax):
        ax.get_legend().set_bbox_to_anchor((0, 0, 1, 0.93))  # type: ignore[union-attr]


def _label_rows(ax: Axes, names: list[str]) -> None:
    """Name the rows of a horizontal chart, the first at the top, and put a legend above them."""
    ax.set_yticks(range(len(names)), names, size=8)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.axvline(0, color=style.GREY, lw=0.7)
    ax.grid(axis="x")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0.1, columnspacing=1.2)


def _percent_axis(ax: Axes) -> None:
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")


def _quantity_axis(ax: Axes, quantity: str) -> None:
    ax.set_ylabel(QUANTITIES[quantity])
    ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if quantity == "q_ps":
        _percent_axis(ax)
        ax.set_ylim(0, min(1.15 * ax.get_ylim()[1], 1))
