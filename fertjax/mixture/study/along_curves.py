"""Decompose declines along the curves of a smooth fit."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from fertjax.mixture.draws import INTERVAL
from fertjax.mixture.pooling.curves import Curves
from fertjax.mixture.pooling.design import COHORT
from fertjax.mixture.study.decomposition import Tables, decompose_draws
from fertjax.mixture.study.splits import PARAMETERS, completed_fertility, decompose_change
from fertjax.runtime.errors import InputError

STEPS = 40
PATH_COLUMNS = [f"{term}_along{end}" for term in ("stopping", "independent") for end in ("", "_lo", "_hi")]


def decompose_curves(
    curves: Curves, surveys: pd.DataFrame, rows: Int[np.ndarray, " survey"], **choices: Any
) -> Tables:
    """As `decompose_draws`, with each survey replaced by its curve. `rows` are their places in the fit."""
    draws = _parameters(curves, curves.at_surveys().iloc[rows])
    fertility = completed_fertility(draws, draws).mean(axis=1)
    if np.isnan(fertility).all():
        raise InputError("--curves needs curves of q0, q_ps, lam and targets; add them to --pool-parameters")
    tables = decompose_draws(surveys.assign(mean_parity=fertility), draws, **choices)
    row_of = dict(zip(surveys["survey"].astype(str), rows, strict=True))

    def with_paths(table: pd.DataFrame) -> pd.DataFrame:
        ends = zip(table["first_survey"], table["last_survey"], strict=True)
        paths = [_along(curves, row_of[first], row_of[last]) for first, last in ends]
        return table.join(pd.DataFrame(paths, table.index, PATH_COLUMNS, float))

    return tables._replace(decomposition=with_paths(tables.decomposition), eras=with_paths(tables.eras))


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
