"""The figures of Lerch (2020). Each function draws rows of a result's tables on an Axes.

    result = fertjax.cohort("example:senegal")
    plot_contributions(result.contributions, ax)

All but `plot_onset` and `plot_projection_check` take one population's rows.
"""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from fertjax.report import style
from fertjax.report.style import styled, truncated
from fertjax.runtime.errors import InputError, listed

PARITIES = ("0", "1", "2", "3", "4", "5", "6+")
PARITY_COLOURS = colormaps[style.SEQUENTIAL](np.linspace(0, 0.97, len(PARITIES)))
STAGES = {"under 3": style.BLUE, "3 to 4": style.GREEN, "4 to 5": style.ORANGE, "5 or more": style.VERMILION}
_STAGE_LIMITS = (3, 4, 5)
_HIGHEST_CV = 2.8
"""Above the square root of 7, which one parity alone gives."""
_MOST_NAMES = 40


def parity_key() -> list[Patch]:
    """The legend of the parities' colours."""
    return [Patch(color=colour, label=name) for name, colour in zip(PARITIES, PARITY_COLOURS, strict=True)]


def stage_key() -> list[Line2D]:
    """The legend of the stages of a transition, by total fertility."""
    look = zip(STAGES.items(), style.MARKERS, strict=False)
    return [Line2D([], [], ls="", marker=mark, mfc="none", c=c, label=name) for (name, c), mark in look][::-1]


def _check_and_stamp(table: pd.DataFrame, ax: Axes, several: bool = False) -> None:
    if not several and table.population.nunique() > 1:
        raise InputError(
            f"this figure takes one population's rows, not {listed(table.population.unique().tolist())}"
        )
    style.stamp_if_synthetic(table, ax)


def _cohort_axis(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel("Birth cohort")


def _indicator_space(ax: Axes, top: float) -> None:
    """As in the paper, the highest parity is on the left, so a classic transition runs to the right."""
    ax.axhline(1, color=style.GREY, lw=0.7, ls="--")
    ax.set_xticks(range(len(PARITIES)), PARITIES)
    ax.set(
        xlim=(6.6, -0.6), ylim=(0, min(max(1.2 * top, 1.6), _HIGHEST_CV)), xlabel="Modal parity", ylabel="CV"
    )
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[5, 10]))


@styled()
def plot_contributions(
    contributions: pd.DataFrame, ax: Axes, cohorts: pd.DataFrame | None = None, relative: bool = True
) -> None:
    """The paper's Figure 1: each cohort's contributions, stacked, with falls upward.

    They are percentages of their absolute sum, or children if not `relative`. `cohorts` adds total fertility.
    """
    _check_and_stamp(contributions, ax)
    falls = -contributions.contribution.to_numpy().reshape(-1, len(PARITIES))
    year = contributions.cohort.to_numpy()[:: len(PARITIES), None]
    if relative:
        falls = 100 * falls / np.maximum(np.abs(falls).sum(axis=1, keepdims=True), 1e-9)
    outer = np.where(falls >= 0, falls.clip(min=0).cumsum(axis=1), falls.clip(max=0).cumsum(axis=1))
    x = year[..., None] + np.array([-0.5, 0.5, 0.5, -0.5])
    y = np.stack([outer - falls, outer - falls, outer, outer], axis=-1)
    corners = np.stack(np.broadcast_arrays(x, y), axis=-1).reshape(-1, 4, 2)
    ax.add_collection(
        PolyCollection(list(corners), facecolors=PARITY_COLOURS, linewidths=0, antialiaseds=False)
    )
    ax.autoscale_view()
    ax.axhline(0, color=style.INK, lw=0.7)
    ax.set_ylabel("Share in the fall (%)" if relative else "Fall in children per woman")
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    _cohort_axis(ax)
    if cohorts is not None:
        overlay_fertility(cohorts, ax.twinx())


def overlay_fertility(cohorts: pd.DataFrame, twin: Axes) -> None:
    """Total fertility over the bars, on an Axes that has its scale on the right."""
    year, total = cohorts.cohort.to_numpy(), cohorts.total_fertility.to_numpy()
    twin.plot(year, total, color="white", lw=3.5)
    twin.plot(year, total, color=style.VERMILION, ls="--")
    if "raw_total_fertility" in cohorts:
        twin.plot(year, cohorts.raw_total_fertility.to_numpy(), color="white", lw=2)
        twin.plot(year, cohorts.raw_total_fertility.to_numpy(), color=style.VERMILION, lw=0.8)
    twin.set_ylabel("Total fertility", color=style.VERMILION)
    twin.spines.right.set_visible(True)
    twin.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


@styled()
def plot_onset(patterns: pd.DataFrame, ax: Axes, upper: int = 5) -> None:
    """The paper's Figure 4: the modal parity and the CV at the onset of each decline, with its interval."""
    _check_and_stamp(patterns, ax, several=True)
    onsets = patterns.dropna(subset="pattern").sort_values("onset_cv").reset_index(drop=True)
    parity, cv = onsets.onset_parity.astype(float), onsets.onset_cv
    # Populations of one parity stand side by side, so that their intervals can be told apart.
    rank, count = parity.groupby(parity).cumcount(), parity.groupby(parity).transform("size")
    x = parity + (rank - (count - 1) / 2) * np.minimum(0.1, 0.4 / count)
    ax.vlines(x, onsets.onset_cv_lo, onsets.onset_cv_hi, color=style.GREY, lw=0.6, alpha=0.6)
    for number, name in enumerate(("CD", "CDm", "CU", "GD", "GU", "other")):
        if (chosen := onsets.pattern == name).any():
            ax.plot(x[chosen], cv[chosen], style.MARKERS[number], c=style.COLOURS[number], ms=5, label=name)
    _indicator_space(ax, np.nanmax([0, *cv, *onsets.onset_cv_hi]))
    if len(onsets) <= _MOST_NAMES:
        for rows in parity.groupby(parity).groups.values():
            heights = _label_heights(cv[rows].to_numpy(), ax.get_ylim()[1])
            edge = x[rows].min() - 0.15
            for row, height in zip(rows, heights, strict=True):
                ax.plot([x[row], edge], [cv[row], height], color=style.GREY, lw=0.4, zorder=1)
                ax.text(edge - 0.02, height, truncated(onsets.population[row], 20), size=7, va="center")
    ax.axvline(upper - 0.5, color=style.GREY, lw=0.7, ls="--")
    ax.set(xlabel="Modal parity at the onset", ylabel="CV at the onset")
    if len(onsets):
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), title="Pattern")


@styled()
def plot_path(cohorts: pd.DataFrame, ax: Axes, non_migrants: pd.DataFrame | None = None) -> None:
    """The paper's Figure 5 and A-Figure 3: the cohorts' path through the two indicators."""
    _check_and_stamp(cohorts, ax)
    top = np.nanmax([0, *cohorts.cv])
    if non_migrants is not None:
        ax.plot(non_migrants.modal_parity.astype(float), non_migrants.cv, color=style.GREY, lw=2, alpha=0.45)
        top = np.nanmax([top, *non_migrants.cv])
    x, cv = cohorts.modal_parity.astype(float).to_numpy(), cohorts.cv.to_numpy()
    ax.plot(x, cv, color=style.INK, lw=0.6)
    stage = np.searchsorted(_STAGE_LIMITS, cohorts.total_fertility.to_numpy(), side="right")
    for number, colour in enumerate(STAGES.values()):
        if (rows := stage == number).any():
            ax.plot(x[rows], cv[rows], style.MARKERS[number], mfc="none", color=colour)
    ends = np.flatnonzero(~np.isnan(cv))
    ends = np.unique(ends[[0, -1]]) if len(ends) else ends
    ax.plot(x[ends], cv[ends], "o", mfc="none", color=style.INK, ms=8)
    for row in ends:
        # On the side away from the other end, where the path is less likely to be.
        to_right = x[row] > 4 or (x[row] > 1 and x[row] == x[ends].min())
        text = f"{cohorts.cohort.iloc[row]}: {cohorts.total_fertility.iloc[row]:.1f}"
        align = "left" if to_right else "right"
        ax.text(x[row] + (-0.3 if to_right else 0.3), cv[row], text, size=7, ha=align, va="bottom")
    _indicator_space(ax, top)


@styled()
def plot_series(survey_ppr: pd.DataFrame, ppr: pd.DataFrame, ax: Axes, parity: int | None = None) -> None:
    """The paper's A-Figure 1: each survey's ratios and their smooth, for one parity or for all six.

    Projected ratios are hollow. Those with too few women to enter the series are not drawn.
    """
    _check_and_stamp(ppr, ax)
    parities = list(range(6)) if parity is None else [parity]
    colours = PARITY_COLOURS if parity is None else np.tile(PARITY_COLOURS[2], (len(PARITIES), 1))
    points = survey_ppr[survey_ppr.used & survey_ppr.parity.isin(parities)].sort_values("cohort")
    xy = points[["cohort", "ppr"]].to_numpy(float)
    edges = colours[points.parity.to_numpy()]
    runs = list(points.groupby(["survey", "parity"]).indices.values())
    ax.add_collection(
        LineCollection([xy[run] for run in runs], colors=[edges[run[0]] for run in runs], lw=0.5, alpha=0.5)
    )
    filled = np.where((points.basis == "observed").to_numpy()[:, None], edges, 1.0)
    size = 7 if parity is None else 14
    ax.scatter(xy[:, 0], xy[:, 1], s=size, facecolors=filled, edgecolor=edges, linewidths=0.5, zorder=2)
    smooth = ppr[["cohort", "ppr", "ppr_lo", "ppr_hi"]].to_numpy(float)
    for each in parities:
        year, ratio, low, high = smooth[ppr.parity.to_numpy() == each].T
        colour = colours[each] if parity is None else style.VERMILION
        ax.plot(year, ratio, color=colour, zorder=3)
        if parity is not None:
            ax.fill_between(year, low, high, color=colour, alpha=0.15, lw=0)
    ax.set_ylabel("Progression ratio" if parity is None else f"Progression from parity {parity}")
    ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    _cohort_axis(ax)


@styled()
def plot_fertility(cohorts: pd.DataFrame, ax: Axes, outside_check: pd.DataFrame | None = None) -> None:
    """The paper's A-Figure 2: total fertility, smoothed and raw, with intervals; and any outside series."""
    _check_and_stamp(cohorts, ax)
    ax.fill_between(cohorts.cohort, cohorts.total_fertility_lo, cohorts.total_fertility_hi, alpha=0.2, lw=0)
    ax.plot(cohorts.cohort, cohorts.total_fertility, color=style.BLUE, label="Smoothed")
    if "raw_total_fertility" in cohorts:
        limits = cohorts.raw_total_fertility_lo, cohorts.raw_total_fertility_hi
        ax.vlines(cohorts.cohort, *limits, color=style.GREY, lw=0.5, alpha=0.6)
        ax.plot(cohorts.cohort, cohorts.raw_total_fertility, color=style.INK, lw=0.8, label="Raw")
    if outside_check is not None and len(outside_check):
        for number, (name, series) in enumerate(outside_check.groupby("series")):
            colour = style.COLOURS[1 + number % (len(style.COLOURS) - 1)]
            ax.plot(series.cohort, series.outside, ls="--", color=colour, label=f" {truncated(str(name))}")
    ax.legend(loc="lower left")
    ax.set_ylabel("Total fertility")
    _cohort_axis(ax)


@styled()
def plot_projection_check(projection_check: pd.DataFrame, ax: Axes) -> None:
    """Projected ratios against those that later surveys observed in the same cohorts."""
    _check_and_stamp(projection_check, ax, several=True)
    colours = PARITY_COLOURS[projection_check.parity.to_numpy(int)]
    ax.axline((1, 1), slope=1, color=style.GREY, lw=0.7)
    ax.scatter(projection_check.observed, projection_check.projected, s=10, c=colours, alpha=0.7, lw=0)
    ax.set(xlabel="Observed later", ylabel="Projected")
    ax.legend(handles=parity_key()[:6], title="From parity", loc="upper left", bbox_to_anchor=(1, 1))


def _label_heights(heights: np.ndarray, top: float) -> np.ndarray:
    """Places for names near these rising heights, a line apart and below the top."""
    line = np.arange(len(heights)) * min(0.04, 0.95 / len(heights)) * top
    return np.minimum(np.maximum.accumulate(heights - line), 0.98 * top - line[-1]) + line
