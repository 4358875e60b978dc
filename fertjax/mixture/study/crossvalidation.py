"""Leave-one-woman-out cross-validation, by Pareto-smoothed importance sampling.

Women of one class are alike, so a survey has one left-out posterior for each class and not for each
woman. It is the full posterior reweighted by 1 / p(class).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.inference.hardware import Hardware
from fertjax.inference.psis import most_k, smooth
from fertjax.mixture.model import Model
from fertjax.mixture.predictions import LogClasses, map_surveys, surveys_of
from fertjax.mixture.result import Fit

EVEN_WEIGHTS = 3.0
"""Where no weight is this many times their mean there is no tail to smooth."""


class LeftOutClasses(NamedTuple):
    """Of one survey. A class without women has zeros."""

    left_out: Float[np.ndarray, " class"]
    """The log probability of a woman's class, given the other women."""
    fitted: Float[np.ndarray, " class"]
    """The same given all of them."""
    k: Float[np.ndarray, " class"]


class CrossValidation(NamedTuple):
    """`table` has a row per survey: `survey`, `elpd`, `elpd_se`, `p_loo`, `pareto_k` and `reliable`."""

    table: pd.DataFrame
    women: Float[np.ndarray, "survey class"]
    left_out: Float[np.ndarray, "survey class"]


def leave_one_out(fit: Fit, model: Model, hardware: Hardware | None = None) -> CrossValidation:
    """Each survey's expected log predictive density. `model` is the one that `fit` sampled."""
    women = women_by_class(fit, model)
    by_class = map_surveys(lambda row, logs: left_out_classes(women[row], logs), fit, model, hardware)
    return sum_over_classes(fit, women, by_class)


def women_by_class(fit: Fit, model: Model) -> Float[np.ndarray, "survey class"]:
    """The women of each survey and class, in the order of `LogClasses`."""
    surveys = surveys_of(fit, model)
    return np.column_stack([surveys.counts, surveys.in_top])


def left_out_classes(women: Float[np.ndarray, " class"], logs: LogClasses) -> LeftOutClasses:
    """One survey's log probabilities by class. A weighted class of less than one woman is left out whole."""
    occupied = women > 0
    logs = logs[occupied]
    with np.errstate(all="ignore"):
        log_weights = -np.minimum(women[occupied], 1).astype(logs.dtype)[:, None] * logs
        weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        k = np.zeros(len(logs))
        if (uneven := ~(weights.max(axis=1) * logs.shape[1] < EVEN_WEIGHTS)).any():
            weights[uneven], k[uneven], _ = smooth(log_weights[uneven])
        highest = logs.max(axis=1)
        relative = np.exp(logs - highest[:, None])
        # Sums in float64, because a census multiplies their rounding by its women.
        left_out = (weights * relative).sum(axis=1, dtype=float) / weights.sum(axis=1, dtype=float)
        fields = np.zeros((3, len(women)))
        fitted = relative.mean(axis=1, dtype=float)
        fields[:, occupied] = highest + np.log(left_out), highest + np.log(fitted), k
    return LeftOutClasses(*fields)


def sum_over_classes(
    fit: Fit, women: Float[np.ndarray, "survey class"], by_class: Sequence[LeftOutClasses]
) -> CrossValidation:
    """Each survey's totals, from its classes."""
    left_out, fitted, k = np.stack(by_class, axis=1)
    elpd, se = _total(women, left_out)
    worst = k.max(axis=1)
    columns = {
        "survey": fit.histograms.surveys,
        "elpd": elpd,
        "elpd_se": se,
        "p_loo": (women * (fitted - left_out)).sum(axis=1),
        "pareto_k": worst,
        "reliable": (worst <= most_k(fit.posterior.values[0, 0].size)) & np.isfinite(elpd),
    }
    return CrossValidation(pd.DataFrame(columns), women, left_out)


def difference(first: CrossValidation, second: CrossValidation) -> pd.DataFrame:
    """`first` less `second`, by survey: `survey`, `elpd_diff`, `elpd_diff_se` and `reliable`."""
    if not np.array_equal(first.women, second.women):
        raise ValueError("two models can be compared only on the same histograms")
    total, se = _total(first.women, first.left_out - second.left_out)
    reliable = first.table["reliable"] & second.table["reliable"]
    return first.table[["survey"]].assign(elpd_diff=total, elpd_diff_se=se, reliable=reliable)


def _total(
    women: Float[np.ndarray, "survey class"], values: Float[np.ndarray, "survey class"]
) -> tuple[Float[np.ndarray, " survey"], Float[np.ndarray, " survey"]]:
    """The sum over women, and its standard error."""
    total = (women * values).sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = total / women.sum(axis=1)
    return total, np.sqrt((women * (values - mean[:, None]) ** 2).sum(axis=1))
