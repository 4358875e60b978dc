"""Carry the fitted rates and their covariance through the life table, by the delta method."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit, logit

from fertjax.data.dating import PERIOD_YEARS, january_of
from fertjax.inference.hardware import Hardware
from fertjax.inference.programs import load_on_one_device
from fertjax.periods.episodes import DURATIONS, FIRST_BIRTH_AGES, MIDPOINTS, TICKS, TOP_PARITY
from fertjax.periods.interactions import DECADE, PATTERN_OF_TERM, PATTERNS, POWERS
from fertjax.periods.lifetable import JacobianAndTable
from fertjax.periods.model import AGE, DURATION, NO_EXPOSURE, PARITY, REFERENCE
from fertjax.periods.poisson import COEFFICIENTS, covariates
from fertjax.periods.regression import Rates

Z = 1.959964
_NOT_SHARES = ("padtfr", "median_closed", "rate", "mean_age")


class Indicator(NamedTuple):
    """Estimates, and how they move with independent standard normal errors that all indicators share.

    The errors are taken to be normal on the logit scale for a share, and otherwise on the log scale.
    """

    value: Float[np.ndarray, "*shape"]
    loadings: Float[np.ndarray, "*shape error"]
    is_share: bool

    @property
    def se(self) -> Float[np.ndarray, "*shape"]:
        """Missing where no birth was seen, since the delta method would call that certainty."""
        return np.where(self._slope > 0, np.sqrt((self.loadings**2).sum(axis=-1)), np.nan)

    def columns(self, name: str) -> dict[str, np.ndarray]:
        """The estimate, its standard error and its 95% interval, flattened."""
        se = self.se
        low, high = (np.where(np.isnan(se), np.nan, self._shifted(z * se)) for z in (-Z, Z))
        parts = {"": self.value, "_se": se, "_lo": low, "_hi": high}
        return {name + suffix: values.ravel() for suffix, values in parts.items()}

    def draws(self, errors: Float[np.ndarray, "draw error"]) -> Float[np.ndarray, "draw *shape"]:
        """The estimates as other samples might have given them."""
        return self._shifted(np.tensordot(errors, self.loadings, axes=(1, -1)))

    @property
    def _slope(self) -> np.ndarray:
        """The derivative of the inverse link."""
        return self.value * (1 - self.value) if self.is_share else self.value

    def _shifted(self, change: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            shift = change / self._slope
            moved = expit(logit(self.value) + shift) if self.is_share else self.value * np.exp(shift)
        return np.where(self._slope > 0, moved, self.value)


def schedule_design(rates: Rates, place: int, start: int) -> Float[np.ndarray, "rate both"]:
    """The matrix from the coefficients to the schedule at the midpoint of the model's `place`-th period."""
    date = 2 * TICKS * (january_of(start) + 6 * PERIOD_YEARS)
    period, zero = np.array(place), np.array(0)
    first = rates.first.design([np.arange(len(FIRST_BIRTH_AGES)), zero, period, zero], np.array(1), date)
    base = [np.array(rates.later.levels_that_are(k, REFERENCE)[0]) for k in range(4)]

    def later(factor: int, levels: np.ndarray) -> np.ndarray:
        classes = [base[AGE], base[PARITY], period, base[DURATION]]
        classes[factor] = levels
        return rates.later.design(classes, 2 * TICKS * MIDPOINTS[classes[DURATION]], date)

    reference = later(AGE, base[AGE])
    by_age = later(AGE, np.arange(len(rates.later.levels[AGE])))
    by_parity = later(PARITY, np.arange(1, TOP_PARITY + 1))
    parts = np.vstack([by_age - reference, by_parity - reference, later(DURATION, np.arange(len(DURATIONS)))])
    if len(rates.later.added):
        by_pattern = np.zeros((PATTERNS.shape[-1], COEFFICIENTS))
        by_pattern[PATTERN_OF_TERM, rates.later.added] = (covariates(1, date)[1] / DECADE) ** POWERS
        parts = np.vstack([parts, by_pattern])
    return np.vstack([np.pad(first, ((0, 0), (0, COEFFICIENTS))), np.pad(parts, ((0, 0), (COEFFICIENTS, 0)))])


def indicators_of(
    rates: Rates, periods: range, starts: Sequence[int], twins: float, closure: int, hardware: Hardware
) -> dict[str, Indicator]:
    """The life tables of the periods that begin in `starts`, which are the first axis of each indicator."""
    designs = np.array([schedule_design(rates, periods.index(start), start) for start in starts])
    arguments = designs @ rates.coefficients, np.full(len(starts), twins)
    jacobians, tables = load_on_one_device(JacobianAndTable(closure), hardware, 1, arguments)(*arguments)
    errors = designs @ _symmetric_root(rates.covariance)
    unseen = rates.later.levels_that_are(PARITY, NO_EXPOSURE)
    result = {}
    for name, value in tables.items():
        loadings = np.array(
            [jacobian @ error for jacobian, error in zip(jacobians[name], errors, strict=True)]
        )
        if name == "ppr":
            value[:, unseen] = np.nan
        elif name.endswith("_by_parity"):  # These start at parity 1.
            value[:, unseen - 1] = np.nan
        value = np.where(np.isfinite(value), np.maximum(value, 0), np.nan)
        result[name] = Indicator(value, loadings, not name.startswith(_NOT_SHARES))
    return result


def _symmetric_root(covariance: Float[np.ndarray, "both both"]) -> Float[np.ndarray, "both error"]:
    """A square root that is unique, so that a seed gives the same draws everywhere, even at low rank."""
    if np.isnan(covariance).any():
        return covariance
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    used = np.flatnonzero(scale)
    values, vectors = np.linalg.eigh(covariance[np.ix_(used, used)] / np.outer(scale[used], scale[used]))
    root = np.zeros((len(scale), len(used)))
    root[used] = scale[used, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    return root
