"""Figures 2 to 7 of Timæus and Moultrie (2020). Each `plot_` function draws on an Axes and returns it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from fertjax.data.dating import period_label, without_excluded
from fertjax.report import style
from fertjax.report.period.words import POSTPONEMENT, SPACING, STOPPING
from fertjax.report.style import BLUE, COLOURS, GREY, INK, MARKERS, styled, truncated

FEWEST_WOMEN, FEWEST_BIRTHS = 50, 25
MOST_NAMED, TILES_ACROSS = 100, 15
_GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--", "zorder": 1}


def regions_of(table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, dict[str, Any]]]:
    """Each world region's name, rows, colour and marker."""
    regions = table["world_region"] if "world_region" in table else pd.Series(None, table.index, object)
    other = "Other" if regions.notna().any() else ""
    for k, (name, rows) in enumerate(table.groupby(regions.astype(object).fillna(other).astype(str))):
        yield str(name), rows, {"color": COLOURS[k % len(COLOURS)], "marker": MARKERS[k % len(MARKERS)]}


def _finish(ax: Axes, table: pd.DataFrame, **labels: str) -> Axes:
    ax.set(**labels)
    style.stamp_if_synthetic(table, ax)
    return ax


def _legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    # Handed over explicitly, since matplotlib passes over a label that starts with an underscore.
    if any(names):
        ax.legend(handles, [truncated(name, 32) for name in names], fontsize=7, **options)


def _label_points(ax: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    for name, *point in table[["population", x, y]].dropna().itertuples(index=False):
        where = {"xytext": (3, 2), "textcoords": "offset points", "in_layout": False}
        ax.annotate(truncated(name, 16), tuple(point), size=5 if len(table) > 15 else 7, **where)  # type: ignore[arg-type]


def _scatter(ax: Axes, table: pd.DataFrame, x: str, y: str, named: bool = True) -> None:
    """Points by region, with their 95% intervals while they are few."""
    handles, names = [], []
    for name, rows, look in regions_of(table):
        handles += ax.plot(rows[x], rows[y], linestyle="", markersize=3.5, **look)
        names.append(name)
        if len(table) <= 30:
            for along, at, bars in ((x, y, ax.hlines), (y, x, ax.vlines)):
                if f"{along}_lo" in rows:
                    bars(rows[at], rows[f"{along}_lo"], rows[f"{along}_hi"], color=look["color"], lw=0.6)
    if named and len(table) <= MOST_NAMED:
        _label_points(ax, table, x, y)
    _legend(ax, handles, names)


def _guides(ax: Axes, slope: float, intercepts: Sequence[float], **look: Any) -> None:
    for intercept in intercepts:
        ax.axline((0, intercept), slope=slope, **_GUIDE | look)


@styled()
def plot_total_fertility(indicators: pd.DataFrame, ax: Axes, against: str = "survey_tfr") -> Axes:
    """Figure 2: PADTFR against `un_tfr` or `survey_tfr`. Returns `ax`."""
    table = indicators.dropna(subset=against)
    _scatter(ax, table, against, "padtfr", named=False)
    ax.axline((table[against].mean(),) * 2, slope=1, **_GUIDE)
    source = "United Nations" if against == "un_tfr" else "same surveys"
    return _finish(ax, table, xlabel=f"Total fertility rate ({source})", ylabel="PADTFR")


def _by_period(ax: Axes, table: pd.DataFrame, x: Any, y: str, **look: Any) -> None:
    """A line for each period, dashed where it is extrapolated."""
    periods = table.assign(x=x).groupby("period_start")
    handles = []
    for colour, (_, rows) in zip(_shades(len(periods)), periods, strict=True):
        rows = rows.sort_values("x")
        dashed = "extrapolated" in rows and rows["extrapolated"].any()
        handles += ax.plot(rows["x"], rows[y], color=colour, lw=1.1, ls="--" if dashed else "-", **look)
    if y == "rate":
        _legend(ax, handles, [period_label(start) for start in sorted(set(table["period_start"]))], ncols=2)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(11, integer=True))


def _shades(count: int) -> np.ndarray:
    positions = [0.3] if count == 1 else np.linspace(0.88, 0, count)
    return np.asarray(colormaps[style.SEQUENTIAL](positions))


@styled()
def plot_rates(rates_by_duration: pd.DataFrame, ax: Axes) -> Axes:
    """Figure 3, first panel, of one population: fertility by time since the last birth. Returns `ax`."""
    table = rates_by_duration[rates_by_duration["duration_start"] < 144]
    start = table["duration_start"]
    _by_period(ax, table, start + np.select([start < 18, start < 72], [4.5, 3], 6), "rate")
    ax.set(xticks=range(0, 145, 24), ylim=(0, None))
    return _finish(ax, table, xlabel="Months since the last birth", ylabel="Births a year")


@styled()
def plot_progression(indicators_by_parity: pd.DataFrame, ax: Axes, observed: bool = False) -> Axes:
    """Figure 3, second panel, of one population: the progression ratios. Returns `ax`.

    `observed` draws those without a model instead, where 25 births or more stand behind them.
    """
    table = indicators_by_parity[indicators_by_parity["parity"] < 10]
    if observed:
        table = table.assign(ppr=table["ppr_observed"].where(table["births"] >= FEWEST_BIRTHS))
        ax.set_xlim(-0.45, 9.45)
    _by_period(ax, table, table["parity"], "ppr")
    ax.set_ylim(0, 1.02)
    return _finish(ax, table, xlabel="Parity", ylabel="Share who have another birth")


@styled()
def plot_medians(indicators_by_parity: pd.DataFrame, ax: Axes) -> Axes:
    """Figure 3, third panel, of one population: the median closed interval by parity. Returns `ax`."""
    _by_period(ax, indicators_by_parity, indicators_by_parity["parity"], "median_closed")
    return _finish(ax, indicators_by_parity, xlabel="Parity", ylabel="Median closed interval (months)")


@styled()
def plot_want_no_more(want_no_more: pd.DataFrame, ax: Axes) -> Axes:
    """Figure 3, fourth panel, of one population: the wish to stop, where 50+ women answered. Returns `ax`."""
    table = want_no_more[want_no_more["n"] >= FEWEST_WOMEN]
    surveys = list(table.sort_values("year", kind="stable").groupby("survey", sort=False))
    handles = [
        ax.plot(rows["parity"], 100 * rows["share"], color=colour, lw=1.1, marker="o", ms=2.5)[0]
        for colour, (_, rows) in zip(_shades(len(surveys)), surveys, strict=True)
    ]
    _legend(ax, handles, [str(name) for name, _ in surveys], ncols=2)
    ax.set(ylim=(-2, 102), xticks=range(11))
    return _finish(ax, table, xlabel="Parity", ylabel="Want no more children (%)")


@styled()
def plot_drops(pathways: pd.DataFrame, ax: Axes) -> Axes:
    """Figure 4a: the drop in progression at high parities against that at low ones. Returns `ax`."""
    _scatter(ax, pathways, "drop_ppr0_4", "drop_ppr4_8")
    _guides(ax, 1, [-0.1, 0.1])
    x, y = "Drop in progression to the 4th birth", "Drop from the 4th birth to the 8th"
    return _finish(ax, pathways, xlabel=x, ylabel=y)


@styled()
def plot_curvature(pathways: pd.DataFrame, ax: Axes) -> Axes:
    """Figure 4b: the shape of the last period's progression ratios. Returns `ax`."""
    _scatter(ax, pathways, "ppr0_less_ppr4", "ppr4_less_ppr8")
    for slope in (1, 1 / 3):
        _guides(ax, slope, [0])
    return _finish(ax, pathways, xlabel="PPR 0 less PPR 4", ylabel="PPR 4 less PPR 8")


@styled()
def plot_intervals(indicators: pd.DataFrame, ax: Axes) -> Axes:
    """Figure 5: each population's median closed interval as its fertility fell. Returns `ax`."""
    table = without_excluded(indicators).sort_values("period_start", kind="stable")
    handles, names = [], []
    for name, rows, look in regions_of(table):
        for _, path in rows.groupby("population"):
            (line,) = ax.plot(path["padtfr"], path["median_closed"], lw=0.8, ms=3.5, markevery=[-1], **look)
        handles.append(line)
        names.append(name)
    if len(last := table.drop_duplicates("population", keep="last")) <= MOST_NAMED:
        _label_points(ax, last, "padtfr", "median_closed")
    _legend(ax, handles, names, loc="upper left")
    ax.xaxis.set_inverted(True)
    return _finish(ax, table, xlabel="PADTFR", ylabel="Median closed interval (months)")


def _scatter_with_line(
    ax: Axes, pathways: pd.DataFrame, x: str, y: str, line: Sequence[float], *bounds: float
) -> None:
    _scatter(ax, pathways, x, y)
    _guides(ax, line[1], [line[0]], linestyle=":")
    _guides(ax, line[1], [line[0] + bound for bound in bounds])


@styled()
def plot_postponement(pathways: pd.DataFrame, ax: Axes, line: Sequence[float]) -> Axes:
    """Figure 6a. `line` is the intercept and slope in `run["lines"]["long"]`. Returns `ax`."""
    _scatter_with_line(ax, pathways, "drop_B60", "drop_b60_60", line, -0.05, 0.01)
    return _finish(ax, pathways, xlabel="Drop in B(60)", ylabel="Drop in 60b60")


@styled()
def plot_spacing(pathways: pd.DataFrame, ax: Axes, line: Sequence[float]) -> Axes:
    """Figure 6b. `line` is the intercept and slope in `run["lines"]["short"]`. Returns `ax`."""
    _scatter_with_line(ax, pathways, "drop_b30_30", "drop_B30", line, 0.125)
    return _finish(ax, pathways, xlabel="Drop in 30b30", ylabel="Drop in B(30)")


def tiles_across(pathways: pd.DataFrame) -> int:
    """The number of tiles in a row, which is smaller for longer names."""
    return int(np.clip(90 // (pathways["population"].str.len().max() + 2), 4, TILES_ACROSS))


@styled()
def plot_pathways(pathways: pd.DataFrame, ax: Axes, axis: str = "stopping") -> Axes:
    """Figure 7: a tile for each population, by region. `axis` is stopping or postponement. Returns `ax`."""
    words = STOPPING if axis == "stopping" else POSTPONEMENT
    fills = (style.ORANGE, "#b5dfd0", BLUE) if axis == "stopping" else ("#d9ecf8", style.SKY, BLUE)
    colours = dict(zip(words, fills, strict=True))
    across = tiles_across(pathways)
    top = 0.0
    for name, rows, _ in regions_of(pathways):
        ax.text(0, top + 0.55, truncated(name, 60), size=8, weight="bold")
        for k, (_, row) in enumerate(rows.sort_values("population").iterrows()):
            x, y = k % across, top + 0.7 + k // across
            fill = colours.get(row[axis], "white")
            spacing_rose = axis != "stopping" and pd.notna(row["spacing"]) and row["spacing"] == 1
            edge: dict[str, Any] = {"ec": INK, "lw": 2} if spacing_rose else {"ec": style.PALE}
            ax.add_patch(Rectangle((x + 0.05, y + 0.07), 0.9, 0.86, fc=fill, **edge))
            ink = "white" if fill == BLUE else INK
            label = truncated(row["population"], 22)
            ax.text(x + 0.5, y + 0.5, label, ha="center", va="center", size=7, color=ink)
        top += 0.8 + np.ceil(len(rows) / across)
    keys = {words[name]: Patch(fc=fill) for name, fill in colours.items()}
    keys["unclassified"] = Patch(fc="white", ec=GREY)
    if axis != "stopping":
        keys[SPACING[1]] = Patch(fc="white", ec=INK, lw=2)
    _legend(ax, list(keys.values()), list(keys), loc="upper left", bbox_to_anchor=(0, 0), ncols=4)
    ax.set(xlim=(0, across), ylim=(top, 0))
    ax.set_axis_off()
    return _finish(ax, pathways)
