"""Leave-one-woman-out cross-validation, by Pareto-smoothed importance sampling.

Women of one class are alike, so a survey has one left-out posterior for each class and not for each
woman. It is the full posterior reweighted by 1 / p(class).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from fertjax.inference.arrays import AnyArray, namespace, where_needed
from fertjax.inference.hardware import Hardware
from fertjax.inference.psis import most_k, smooth
from fertjax.mixture.model import Model
from fertjax.mixture.predictions import LogClasses, map_surveys, surveys_of
from fertjax.mixture.result import Fit

EVEN_WEIGHTS = 3.0
"""Where no weight is this many times their mean there is no tail to smooth."""

PerClass = Float[AnyArray, "*survey class"]


class LeftOutClasses(NamedTuple):
    """A class without women has zeros."""

    left_out: PerClass
    """The log probability of a woman's class, given the other women."""
    fitted: PerClass
    """The same given all of them."""
    k: PerClass


class CrossValidation(NamedTuple):
    """`table` has a row per survey: `survey`, `elpd`, `elpd_se`, `p_loo`, `pareto_k` and `reliable`."""

    table: pd.DataFrame
    women: Float[np.ndarray, "survey class"]
    left_out: Float[np.ndarray, "survey class"]


def leave_one_out(fit: Fit, model: Model, hardware: Hardware | None = None) -> CrossValidation:
    """Each survey's expected log predictive density. `model` is the one that `fit` sampled."""
    women = women_by_class(fit, model)
    return sum_over_classes(fit, women, map_surveys(LeaveOneOut(), women, fit, model, hardware))


def women_by_class(fit: Fit, model: Model) -> Float[np.ndarray, "survey class"]:
    """The women of each survey and class, in the order of `LogClasses`."""
    surveys = surveys_of(fit, model)
    return np.column_stack([surveys.counts, surveys.in_top])


@dataclass(frozen=True)
class LeaveOneOut:
    """One survey's log probabilities by class. A weighted class of less than one woman is left out whole."""

    def __call__(self, logs: LogClasses, women: PerClass) -> LeftOutClasses:
        zeros = tuple(namespace(logs).zeros((3, len(women))))
        return LeftOutClasses(*where_needed(women > 0, _of_occupied_classes, (logs, women), zeros))


def _of_occupied_classes(logs: LogClasses, women: PerClass) -> LeftOutClasses:
    xp = namespace(logs)
    log_weights = -xp.minimum(women, 1).astype(logs.dtype)[:, None] * logs
    weights = xp.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    is_uneven = ~(weights.max(axis=1) * logs.shape[1] < EVEN_WEIGHTS)
    weights, k = where_needed(
        is_uneven, lambda x: smooth(x)[:2], (log_weights,), (weights, xp.zeros(len(logs)))
    )
    highest = logs.max(axis=1)
    relative = xp.exp(logs - highest[:, None])
    # Sums in float64, because a census multiplies their rounding by its women.
    left_out = (weights * relative).sum(axis=1, dtype=float) / weights.sum(axis=1, dtype=float)
    return LeftOutClasses(highest + xp.log(left_out), highest + xp.log(relative.mean(axis=1, dtype=float)), k)


def sum_over_classes(
    fit: Fit, women: Float[np.ndarray, "survey class"], by_class: LeftOutClasses
) -> CrossValidation:
    """Each survey's totals, from its classes."""
    left_out, fitted, k = by_class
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
