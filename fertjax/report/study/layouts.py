"""The study's figures as they are printed. To add one, add an entry to `FIGURES`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.report import study_figures as plots
from fertjax.report.style import UNSTAMPED, new_figure, styled


class StudyFigure(NamedTuple):
    """`table` names the table of a `Study` that `layout` draws."""

    table: str
    layout: Callable[[pd.DataFrame], Figure]
    caption: str


@styled()
def _grid(
    panels: Sequence[Callable[[Axes], object]], columns: int, height: float, width: float = 7
) -> Figure:
    figure = new_figure(width, height)
    for place, plot in enumerate(panels):
        ax = figure.add_subplot(math.ceil(len(panels) / columns), columns, place + 1, label=UNSTAMPED)
        plot(ax)
        if len(panels) > 1:
            # A bold font would double the time that the PDF takes to embed its letters.
            ax.set_title(f"({'abcd'[place]}) {ax.get_title('left')}", y=1, weight="normal")
    return figure


def _panel_per_fit(table: pd.DataFrame) -> Figure:
    fits = table[["survey", "model"]].drop_duplicates().to_numpy()
    panels = [partial(plots.plot_fit, table, survey=survey, model=model) for survey, model in fits]
    return _grid(panels, columns=2, height=0.2 + 1.25 * len(panels))


def _panel_per_quantity(
    plot: Callable[..., Axes], quantities: Sequence[str], table: pd.DataFrame, height: float
) -> Figure:
    return _grid([partial(plot, table, quantity=name) for name in quantities], len(quantities), height)


def _bar_per_row(plot: Callable[..., Axes], table: pd.DataFrame, margin: float, row_height: float) -> Figure:
    return _grid([partial(plot, table)], 1, margin + row_height * min(len(table), plots.MOST_ROWS))


FIGURES = {
    "figure_1": StudyFigure(
        "figure_1",
        _panel_per_fit,
        "Observed and fitted distributions of completed fertility. Under the mixture, the women above the "
        "dotted line stopped at a target, and those below it reached their parity without one.",
    ),
    "figure_2": StudyFigure(
        "figure_2",
        partial(_panel_per_quantity, plots.plot_estimates, ("q_ps", "lam"), height=3.4),
        "Against each survey's mean completed fertility: (a) the women who stop at a target of one child or "
        "more, and (b) the mean among those who have no target.",
    ),
    "figure_3": StudyFigure(
        "figure_3",
        lambda table: _grid([partial(plots.plot_targets, table)], columns=1, height=3.2, width=5.5),
        "The targets of the women who stop, childlessness included. Bars are means over surveys, and lines "
        "their 95% confidence intervals.",
    ),
    "figure_4": StudyFigure(
        "figure_4",
        partial(_panel_per_quantity, plots.plot_history, list(plots.QUANTITIES), height=2.8),
        "Change over time: (a) mean completed fertility, (b) stopping at a target and (c) the "
        "parity-independent mean, with 95% posterior intervals.",
    ),
    "figure_5": StudyFigure(
        "figure_5",
        partial(_bar_per_row, plots.plot_regions, margin=1.2, row_height=0.42),
        "The share of a decline that each part would have made alone, so the two need not sum to 100%. Bars "
        "are means over the declines, counted in brackets. Lines are 95% confidence intervals, cut at the "
        "edge.",
    ),
    "figure_s1": StudyFigure(
        "figure_s1",
        partial(_bar_per_row, plots.plot_declines, margin=1.4, row_height=0.17),
        "Each change in completed fertility, and what each part would have made alone, with 95% posterior "
        "intervals.",
    ),
}
