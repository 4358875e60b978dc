"""Decompose declines along the curves of a smooth fit."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.data.survey_options import as_list
from fertjax.mixture.draws import INTERVAL
from fertjax.mixture.pooling.curves import Curves
from fertjax.mixture.pooling.design import COHORT
from fertjax.mixture.study.declines import grouping_columns
from fertjax.mixture.study.decomposition import Tables, decompose_draws, with_standard_columns
from fertjax.mixture.study.splits import PARAMETERS, ParameterDraws, completed_fertility, decompose_change
from fertjax.runtime.errors import InputError, listed, warn

STEPS = 40
LARGEST_GAP = 0.3
"""In children, between a curve and a survey's own estimate, before a warning."""
PATH_COLUMNS = [f"{term}_along{end}" for term in ("stopping", "independent") for end in ("", "_lo", "_hi")]


def decompose_curves(
    curves: Curves,
    surveys: pd.DataFrame,
    own: ParameterDraws,
    rows: Int[np.ndarray, " survey"],
    **choices: Any,
) -> Tables:
    """As `decompose_draws`, with each survey replaced by its curve.

    `own` are the surveys' own draws, and `rows` their places in the fit.
    """
    draws = _parameters(curves, curves.at_surveys().iloc[rows])
    fertility, own_fertility = (completed_fertility(one, one).mean(axis=1) for one in (draws, own))
    if np.isnan(fertility).all():
        raise InputError("--curves needs curves of q0, q_ps, lam and targets; add them to --pool-parameters")
    surveys = with_standard_columns(surveys, own_fertility).assign(mean_parity=fertility)
    if choices["by"] is None:
        choices["by"] = [] if len(choices["pairs"]) else grouping_columns(surveys)
    _refuse_shared_curves(surveys, curves.series[rows], ["country", *as_list(choices["by"])])
    if far := surveys["survey"][np.abs(fertility - own_fertility) > LARGEST_GAP].tolist():
        warn(
            f"the curves miss {listed(far)} by over {LARGEST_GAP} children; if those surveys follow a trend "
            "of their own, fit again with their group in --pool"
        )
    tables = decompose_draws(surveys, draws, **choices)
    row_of = dict(zip(surveys["survey"].astype(str), rows, strict=True))

    def with_paths(table: pd.DataFrame) -> pd.DataFrame:
        ends = zip(table["first_survey"], table["last_survey"], strict=True)
        paths = [_along(curves, row_of[first], row_of[last]) for first, last in ends]
        return table.join(pd.DataFrame(paths, table.index, PATH_COLUMNS, float))

    # The points of one curve are nothing like independent, so their correlations have no p-value.
    correlations = tables.correlations.assign(p=np.nan)
    return Tables(with_paths(tables.decomposition), with_paths(tables.eras), tables.regions, correlations)


def _refuse_shared_curves(
    surveys: pd.DataFrame, series: Int[np.ndarray, " survey"], columns: list[str]
) -> None:
    """Each series of the decomposition needs a curve of its own."""
    for name in surveys.columns.intersection(columns):
        labels = surveys[name].groupby(series).unique()
        if shared := [list(map(str, found)) for found in labels if len(found) > 1]:
            raise InputError(
                f"--curves: the surveys whose {name} is {listed(shared[0])} share one curve, so none has "
                f"a decline of its own; fit again with {name} in --pool"
            )


def _along(curves: Curves, first: int, last: int) -> list[float]:
    """The symmetric terms, summed over small steps (Horiuchi et al. 2008). NaN between two series."""
    if curves.series[first] != curves.series[last]:
        return [np.nan] * len(PATH_COLUMNS)
    cohorts = np.linspace(curves.numbers[COHORT][first], curves.numbers[COHORT][last], STEPS + 1)
    path = _parameters(curves, curves.points(curves.series[first], cohorts))
    steps = decompose_change(
        {name: path[name][:-1] for name in path}, {name: path[name][1:] for name in path}
    )
    totals = steps.stopping_symmetric.sum(axis=0), steps.independent_symmetric.sum(axis=0)
    return [value for total in totals for value in (total.mean(), *np.quantile(total, INTERVAL))]


def _parameters(curves: Curves, points: pd.DataFrame) -> dict[str, Float[np.ndarray, "point draw"]]:
    blocks = [np.array([draws.of(name) for name in PARAMETERS]) for draws in curves.draws(points)]
    stacked = np.concatenate(blocks, axis=1).reshape(len(PARAMETERS), len(points), -1)
    return dict(zip(PARAMETERS, stacked, strict=True))
