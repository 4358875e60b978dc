"""The study's figures as they are printed: their panels, letters and sizes."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.report import study_figures as plots
from fertjax.report.style import Picture, new_figure, render, styled
from fertjax.runtime.errors import FertjaxWarning


def draw(tables: Mapping[str, pd.DataFrame]) -> tuple[dict[str, Picture], list[Warning | str]]:
    """The figure of each table that has rows, and the warnings, which another process could not give."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FertjaxWarning)
        pictures = {
            name: render(_sheet(name, table), synthetic="provenance" in table)
            for name, table in tables.items()
            if len(table)
        }
    return pictures, [one.message for one in caught]


def _sheet(name: str, table: pd.DataFrame) -> Figure:
    rows = min(len(table), plots.MOST_ROWS)
    if name == "figure_1":
        panels = table[["survey", "model"]].drop_duplicates().to_numpy()
        fits = [partial(plots.plot_fit, table, survey=survey, model=model) for survey, model in panels]
        return _panels(fits, 2, 0.2 + 1.25 * len(fits))
    if name == "figure_2":
        return _panels(
            [partial(plots.plot_estimates, table, quantity=one) for one in ("q_ps", "lam")], 2, 3.4
        )
    if name == "figure_3":
        return _panels([partial(plots.plot_targets, table)], 1, 3.2, width=5.5)
    if name == "figure_4":
        return _panels([partial(plots.plot_history, table, quantity=one) for one in plots.QUANTITIES], 3, 2.8)
    if name == "figure_5":
        return _panels([partial(plots.plot_regions, table)], 1, 1.2 + 0.42 * rows)
    return _panels([partial(plots.plot_declines, table)], 1, 1.4 + 0.17 * rows)


@styled()
def _panels(
    panels: Sequence[Callable[[Axes], object]], across: int, height: float, width: float = 7
) -> Figure:
    figure = new_figure(width, height)
    for place, plot in enumerate(panels):
        ax = figure.add_subplot(-(-len(panels) // across), across, place + 1, label=plots.UNSTAMPED)
        plot(ax)
        if len(panels) > 1:
            # A bold font would double the time that the PDF takes to embed its letters.
            ax.set_title(f"({'abcd'[place]}) {ax.get_title('left')}", y=1, weight="normal")
    return figure
