"""Lay the figures of a cohort analysis out: a row of panels for each population."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fertjax.report import cohort_figures as plots
from fertjax.report.style import INK, UNSTAMPED, new_figure, styled, truncated

WIDTH, ROW, FOOT, HEAD = 9.6, 2.45, 0.45, 0.2
_PANELS = ((0.62, 2.35), (3.62, 2.35), (7.15, 2.35))
"""The left edge and the width of each panel, in inches. Fixed places spare the cost of a layout engine."""

Rows = Mapping[str, pd.DataFrame]


def _title(row: pd.Series) -> str:
    """A population's name and pattern, as above the panels of the paper's Figure 5."""
    name = truncated(row.population, 60)
    if pd.isna(row.pattern):
        return f"{name}: {row.status}"
    probability = "" if pd.isna(row.probability) else f" (probability {row.probability:.2f})"
    return f"{name}: {row.pattern}{probability}, trough {row.trough_cv:.2f}"


class PopulationSheet:
    """The ratios, the contributions with total fertility, and the path, for one population after another.

    Making axes, ticks and legends costs more than drawing, so each population takes over the same figure.
    """

    @styled()
    def __init__(self) -> None:
        height = ROW + FOOT + HEAD
        self.figure = new_figure(WIDTH, height)
        self.figure.set_layout_engine(None)
        bottom, tall = (FOOT + 0.42) / height, (ROW - 0.62) / height
        self.series, self.bars, self.path = (
            self.figure.add_axes((left / WIDTH, bottom, width / WIDTH, tall), label=UNSTAMPED)
            for left, width in _PANELS
        )
        self.total = self.bars.twinx()
        for ax in self.figure.axes:
            # Fixed places, since matplotlib would measure every tick again to find them.
            ax.xaxis.set_label_coords(0.5, -0.15)
            ax.yaxis.set_label_coords(1.15 if ax is self.total else -0.17, 0.5)
            ax.set_title("", y=1)
        key: dict[str, Any] = {"columnspacing": 1, "handletextpad": 0.4, "handlelength": 1, "ncols": 8}
        legends = (("Parity", plots.parity_key(), 0.13), ("Total fertility", plots.stage_key(), 0.57))
        for title, handles, left in legends:
            heading = Line2D([], [], ls="", label=title)
            self.figure.legend(handles=[heading, *handles], loc=(left, 0.03), **key)

    @styled()
    def draw(self, tables: Rows, non_migrants: Rows | None) -> Figure:
        """The figure, which now shows this population."""
        for text in list(self.figure.texts):
            text.remove()
        for ax in self.figure.axes:
            for artist in [*ax.lines, *ax.collections, *ax.texts]:
                artist.remove()
            ax.relim()
            ax.set_autoscale_on(True)
        self.figure.text(0.008, 0.968, _title(tables["patterns"].iloc[0]), weight="bold", size=10, va="top")
        plots.plot_series(tables["survey_ppr"], tables["ppr"], self.series)
        changes = len(tables["contributions"]) > 0
        falls = bool(tables["cohorts"].cv.notna().any())
        if changes:
            plots.plot_contributions(tables["contributions"], self.bars)
            plots.overlay_fertility(tables["cohorts"], self.total)
        if falls:
            plots.plot_path(tables["cohorts"], self.path, non_migrants["cohorts"] if non_migrants else None)
        shown = {self.bars: changes, self.total: changes, self.path: falls, self.figure.legends[1]: falls}
        for artist, visible in shown.items():
            artist.set_visible(visible)
        return self.figure


@styled()
def fertility_figure(populations: Sequence[Rows], outside: bool) -> Figure:
    """Total fertility, with the `outside` series if asked, three populations to a row."""
    columns = min(len(populations), 3)
    rows = math.ceil(len(populations) / columns)
    figure = new_figure(max(3.2 * columns, 5), max(2.4 * rows, 3.2))
    for number, tables in enumerate(populations, 1):
        ax = figure.add_subplot(rows, columns, number, label=UNSTAMPED)
        plots.plot_fertility(tables["cohorts"], ax, tables["outside_check"] if outside else None)
        ax.set_title(truncated(tables["patterns"].population.iloc[0]))
    return figure


@styled()
def reference_figure(reference: pd.DataFrame) -> Figure:
    """The paper's Figure 2: each indicator as total fertility falls, and the path through both."""
    figure = new_figure(WIDTH, 2.9)
    modal, cv, path = (figure.add_subplot(1, 3, place, label=UNSTAMPED) for place in (1, 2, 3))
    for ax, name, label in ((modal, "modal_parity", "Modal parity"), (cv, "cv", "CV")):
        ax.plot(reference.total_fertility, reference[name], "o-", color=INK, lw=0.6, ms=2.5)
        ax.set(xlabel="Total fertility", ylabel=label, ylim=(0, None))
        ax.xaxis.set_inverted(True)
    modal.set_yticks(range(len(plots.PARITIES)), plots.PARITIES)
    plots.plot_path(reference, path)
    return figure
