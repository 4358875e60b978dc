"""Figures with a row for each estimate: those of a user's model, and the scores of rival families."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fertjax.report import style
from fertjax.report.study.gallery import shortened

MOST_ROWS = 40


@style.styled()
def posterior_figure(summary: pd.DataFrame, synthetic: bool) -> Figure:
    """The mean and the 95% interval of each number."""
    shown = summary.head(MOST_ROWS)
    figure, ax = _rows(summary.index.tolist(), "Posterior mean and 95% interval", 0.22, synthetic)
    ax.hlines(range(len(shown)), shown["lo"], shown["hi"])
    ax.plot(shown["mean"], range(len(shown)), "o")
    return figure


@style.styled()
def families_figure(families: pd.DataFrame, synthetic: bool) -> Figure:
    """How far each model is behind each survey's best."""
    surveys, models = (
        families["survey"].unique().tolist(),
        families.groupby(["family", "targets"], sort=False),
    )
    label = "Log predictive density less the best model's, with two standard errors"
    figure, ax = _rows(surveys, label, 0.1 + 0.08 * len(models), synthetic)
    handles: list[Any] = []
    names = []
    for number, ((family, targets), rows) in enumerate(models):
        rows, look = rows.head(MOST_ROWS), number % len(style.COLOURS)
        y = np.arange(len(rows)) + 0.8 * ((number + 0.5) / len(models) - 0.5)
        marker, margin = style.MARKERS[(look + number // len(style.COLOURS)) % 7], 2 * rows["elpd_diff_se"]
        handles.append(
            ax.errorbar(rows["elpd_diff"], y, xerr=margin, fmt=marker, c=style.COLOURS[look], lw=0.8)
        )
        names.append(f"{family}, targets {targets}")
    figure.legend(handles, names, loc="outside lower center", ncols=3)
    return figure


def _rows(names: list[str], label: str, row_height: float, synthetic: bool) -> tuple[Figure, Axes]:
    shown = names[:MOST_ROWS]
    figure = style.new_figure(7, 1.4 + row_height * len(shown))
    ax = figure.subplots()
    ax.set_yticks(range(len(shown)), [shortened(name) for name in shown])
    ax.set(ylim=(len(shown) - 0.5, -0.5), xlabel=label)
    ax.grid(axis="x")
    if len(names) > MOST_ROWS:
        ax.set_title(f"The first {MOST_ROWS} of {len(names):,}", weight="normal")
    if synthetic:
        style.stamp_synthetic(figure)
    return figure, ax
