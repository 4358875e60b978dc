"""Lay the figures of a cohort analysis out: a row of panels for each population."""

from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fertjax.report import cohort_figures as plots
from fertjax.report.style import new_figure, styled

WIDTH, ROW, FOOT, HEAD = 9.6, 2.45, 0.45, 0.2
_PANELS = ((0.62, 2.35), (3.62, 2.35), (7.15, 2.35))
"""The left edge and the width of each panel, in inches. Fixed places spare the cost of a layout engine."""

Rows = Mapping[str, pd.DataFrame]


def by_population(tables: Rows) -> dict[str, dict[str, pd.DataFrame]]:
    """Each population's rows of every table."""
    places = {name: table.groupby("population").indices for name, table in tables.items()}
    return {
        population: {name: table.iloc[places[name].get(population, [])] for name, table in tables.items()}
        for population in tables["patterns"].population
    }


def title_of(verdict: pd.Series) -> str:
    """A population's name and pattern, as above the panels of the paper's Figure 5."""
    name = plots.shortened(verdict.population, 60)
    if pd.isna(verdict.pattern):
        return f"{name}: {verdict.status}"
    chance = "" if pd.isna(verdict.probability) else f" (probability {verdict.probability:.2f})"
    return f"{name}: {verdict.pattern}{chance}, trough {verdict.trough_cv:.2f}"


@styled()
def population_figure(own: Rows, non_migrants: Rows | None) -> Figure:
    """The ratios, the contributions with total fertility, and the path."""
    height = ROW + FOOT + HEAD
    figure = new_figure(WIDTH, height)
    figure.set_layout_engine(None)

    def panel(number: int) -> Axes:
        left, width = _PANELS[number]
        place = (left / WIDTH, (FOOT + 0.42) / height, width / WIDTH, (ROW - 0.62) / height)
        return _quick(figure.add_axes(place, label=plots.UNSTAMPED))

    figure.text(0.008, 1 - 0.1 / height, title_of(own["patterns"].iloc[0]), weight="bold", size=10, va="top")
    plots.plot_series(own["survey_ppr"], own["ppr"], panel(0))
    key = {"columnspacing": 1.0, "handletextpad": 0.4, "handlelength": 1.0, "loc": "lower left"}
    figure.legend(handles=_headed("Parity", plots.parity_key()), ncols=8, bbox_to_anchor=(0.13, 0), **key)
    if len(own["contributions"]):
        plots.plot_contributions(own["contributions"], panel(1), own["cohorts"])
    if own["cohorts"].cv.notna().any():
        plots.plot_path(own["cohorts"], panel(2), non_migrants and non_migrants["cohorts"])
        stages = _headed("Total fertility", plots.stage_key())
        figure.legend(handles=stages, ncols=5, bbox_to_anchor=(0.56, 0), **key)
    for ax in figure.axes[1:]:
        _quick(ax)
    return figure


@styled()
def fertility_figure(populations: Sequence[Rows]) -> Figure:
    """Total fertility beside the outside series, three populations to a row."""
    columns = min(len(populations), 3)
    rows = -(-len(populations) // columns)
    figure = new_figure(max(3.2 * columns, 5), max(2.4 * rows, 3.2))
    for number, own in enumerate(populations, 1):
        ax = figure.add_subplot(rows, columns, number, label=plots.UNSTAMPED)
        plots.plot_fertility(own["cohorts"], ax, own["outside_check"])
        ax.set_title(plots.shortened(own["patterns"].population.iloc[0]))
    return figure


def _quick(ax: Axes) -> Axes:
    """Fix where the labels go: matplotlib would measure every tick again to find out."""
    on_right = ax.yaxis.get_label_position() == "right"
    ax.xaxis.set_label_coords(0.5, -0.15)
    ax.yaxis.set_label_coords(1.15 if on_right else -0.17, 0.5)
    ax.set_title("", y=1)
    return ax


def _headed(title: str, handles: Sequence[object]) -> list[object]:

    return [Line2D([], [], ls="", label=title), *handles]
