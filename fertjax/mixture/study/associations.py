"""Correlations across surveys: of the estimates with fertility, covariates and indicators of stopping."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import betainc, ndtri

from fertjax.data.countries import is_us
from fertjax.data.histograms import CLOSED, Histograms
from fertjax.data.histories import BirthHistories
from fertjax.data.survey_options import TabulationOptions
from fertjax.data.tabulation import HistogramRow, counted_again

PerSurvey = Float[np.ndarray, " survey"]

FEWEST_SURVEYS = 3
ESTIMATES = ("q_ps", "lam")
INDICATORS = ("ppr_drop_2", "ppr_drop_3", "interval_variance")
INTERVALS = (1, 2, 3, 4, 5)
"""The parities that open the intervals."""
FEWEST_INTERVALS = 10
_NO_COVARIATES = ("sample_size",)


class Regression(NamedTuple):
    """Pearson's r with Fisher's 95% interval, and the least-squares line of y on x."""

    n: int
    r: float = np.nan
    r_lo: float = np.nan
    r_hi: float = np.nan
    p: float = np.nan
    slope: float = np.nan
    intercept: float = np.nan


def regress(x: PerSurvey, y: PerSurvey) -> Regression:
    """The regression over the surveys that have both. With too few, or no spread, only `n` is known."""
    known = np.isfinite(x) & np.isfinite(y)
    x, y = x[known], y[known]
    n = len(x)
    if n < FEWEST_SURVEYS or np.ptp(x) == 0 or np.ptp(y) == 0:
        return Regression(n)
    unit = np.abs(x).max()
    r = float(np.corrcoef(x / unit, y)[0, 1])
    slope = r * y.std() / (x / unit).std() / unit
    with np.errstate(divide="ignore"):
        low, high = np.tanh(np.arctanh(r) + ndtri([0.025, 0.975]) / np.sqrt(n - 3)) if n > 3 else [np.nan] * 2
    p = betainc((n - 2) / 2, 0.5, 1 - r**2)
    return Regression(n, r, low, high, p, slope, y.mean() - slope * x.mean())


def samples_of(summary: pd.DataFrame) -> pd.Series:
    """Each survey's set of samples: `US` or `not US` as in the paper, or `all` if none is of the US."""
    in_us = is_us(summary)
    return pd.Series(np.where(in_us, "US", "not US" if in_us.any() else "all"), summary.index)


def covariates_of(carried: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The numeric columns, and those that would be but for some text."""
    numeric = [name for name in carried.columns if pd.api.types.is_numeric_dtype(carried[name])]
    partly_text = [
        name
        for name in carried.columns.drop([*numeric, "country", "ages"], errors="ignore")
        if pd.to_numeric(carried[name].dropna(), errors="coerce").notna().mean() > 0.5
    ]
    return [name for name in numeric if name not in _NO_COVARIATES], partly_text


def associations(table: pd.DataFrame, covariates: Sequence[str]) -> pd.DataFrame:
    """A row for each set of samples, estimate and covariate that has a correlation."""
    pairs = [(y, x) for y in ESTIMATES for x in ("mean_parity", "lam", *INDICATORS, *covariates) if x != y]
    rows = [
        (samples, y, x, *regress(*(surveys[name].to_numpy(float, na_value=np.nan) for name in (x, y))))
        for samples, surveys in table.groupby(samples_of(table), sort=False)
        for y, x in pairs
    ]
    correlations = pd.DataFrame(rows, columns=["samples", "estimate", "covariate", *Regression._fields])
    return correlations[correlations["r"].notna()].reset_index(drop=True)


def indicators(
    histograms: Histograms, histories: Sequence[BirthHistories], options: TabulationOptions
) -> pd.DataFrame:
    """A row per survey of parity progression ratios and birth intervals, for its histogram's women."""
    at_least = np.pad(histograms.counts, ((0, 0), (0, 5)))[:, ::-1].cumsum(axis=1)[:, ::-1]
    hidden = np.pad(histograms.joined, ((0, 0), (0, 5)))
    hidden |= (histograms.top != CLOSED)[:, None] & (np.arange(hidden.shape[1]) > histograms.top[:, None])
    at_least[hidden] = np.nan
    ratio = {k: at_least[:, k + 1] / np.where(at_least[:, k] > 0, at_least[:, k], np.nan) for k in (1, 2, 3)}
    by_survey = _median_intervals_by_name(histories, options)
    medians = np.array([by_survey.get(name, np.full(len(INTERVALS), np.nan)) for name in histograms.surveys])
    return pd.DataFrame(
        {
            "survey": histograms.surveys,
            **{f"ppr_{k}": values for k, values in ratio.items()},
            "ppr_drop_2": ratio[1] - ratio[2],
            "ppr_drop_3": ratio[2] - ratio[3],
            **{f"median_interval_{k}": months for k, months in zip(INTERVALS, medians.T, strict=True)},
            "interval_variance": medians.var(axis=1, ddof=1),
        }
    )


def median_intervals(survey: BirthHistories, row: HistogramRow) -> Float[np.ndarray, " interval"]:
    """The months from each parity to the next delivery, among the women whose births are all dated."""
    births = survey.require_births("birth intervals")
    weight = np.zeros(len(survey))
    weight[row.women] = row.weight * survey.complete[row.women]
    months = np.diff(births.date, prepend=0)
    closing = births.opens_delivery & (weight[births.mother] > 0)
    medians = np.full(len(INTERVALS), np.nan)
    for place, parity in enumerate(INTERVALS):
        if (chosen := closing & (births.order == parity + 1)).sum() >= FEWEST_INTERVALS:
            # Both dates are whole months, so a difference of k stands for k - 1/2 to k + 1/2.
            below = np.bincount(months[chosen], weight[births.mother[chosen]]).cumsum()
            half = below[-1] / 2
            month = below.searchsorted(half)
            medians[place] = month + 0.5 - (below[month] - half) / (below[month] - below[month - 1])
    return medians


def _median_intervals_by_name(
    histories: Sequence[BirthHistories], options: TabulationOptions
) -> dict[str, Float[np.ndarray, " interval"]]:
    dated = [survey for survey in histories if survey.births is not None]
    return {row.name: median_intervals(survey, row) for survey, row in counted_again(dated, options)}
