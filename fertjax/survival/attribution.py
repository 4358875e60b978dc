"""Split a fall in completed fertility among the mechanisms, by their Shapley values.

A mechanism's part is the fall that comes of moving it from its state at the start to that at the end,
averaged over all orders of moving the four. So the parts add up to the whole.
"""

from itertools import product
from math import comb
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.survival import fertility
from fertjax.survival.fertility import CONDITIONS, LATER
from fertjax.survival.parameters import PARITIES, Parameters
from fertjax.survival.programs import Programs
from fertjax.survival.settings import MECHANISMS, STOPPING
from fertjax.survival.timeline import Timeline

HIGHEST_TARGETS = range(2, PARITIES)

_PLACES = Parameters.of(np.arange(LATER)).behaviour
STOPPING_PLACES = _PLACES.stopping[:, 0]
_OWNED = (
    np.arange(LATER, CONDITIONS - 1),
    STOPPING_PLACES,
    np.append(_PLACES.log_infecundity, _PLACES.spacing),
    _PLACES.postponement,
)
_COALITIONS = np.array(list(product([False, True], repeat=len(MECHANISMS))))
"""Which mechanisms have moved. The first is none, and the last all."""
_HAS_MOVED: Bool[np.ndarray, "coalition condition"] = _COALITIONS @ np.array(
    [np.isin(np.arange(CONDITIONS), places) for places in _OWNED]
)


def shapley_weights(
    coalitions: Bool[np.ndarray, "coalition player"],
) -> Float[np.ndarray, "player coalition"]:
    """Of each coalition's fertility in each player's part of the fall."""
    players = coalitions.shape[1]
    others = coalitions.sum(axis=1) - coalitions.T
    return np.where(coalitions.T, -1, 1) / (players * np.vectorize(comb)(players - 1, others))


_WEIGHTS = shapley_weights(_COALITIONS)


class Linear(NamedTuple):
    """Some results, with their gradients in the estimates."""

    value: Float[np.ndarray, " result"]
    gradient: Float[np.ndarray, "result estimate"]

    def combined(self, weights: Float[np.ndarray, "sum result"]) -> "Linear":
        return Linear(weights @ self.value, weights @ self.gradient)


class Fitted(NamedTuple):
    """The parameters of later births, followed by the coefficients of first births."""

    estimates: Float[np.ndarray, " estimate"]
    twinning: float
    timeline: Timeline

    def matrix(self, year: float) -> Float[np.ndarray, "condition estimate"]:
        """It gives the conditions of the middle of a calendar year, with no twins."""
        return np.vstack([fertility.at_date(self.timeline, year + 0.5), np.zeros(len(self.estimates))])


def attribute(fitted: Fitted, start: float, end: float, programs: Programs) -> Linear:
    """Each mechanism's part of the fall, their total, and completed fertility at the start and at the end."""
    cases = np.where(_HAS_MOVED[..., None], fitted.matrix(end), fitted.matrix(start))
    ends = np.eye(len(cases))[[0, -1]]
    return _fertility(fitted, cases, programs).combined(np.vstack([_WEIGHTS, _WEIGHTS.sum(axis=0), ends]))


def targets_part(fitted: Fitted, start: float, end: float, highest: int, programs: Programs) -> Linear:
    """The children within the part of stopping that are due to targets of up to `highest`.

    Whenever stopping moves, its targets go first in half of the orders, and curtailment in the others.
    """
    before, after = fitted.matrix(start), fitted.matrix(end)
    stopping = [one[STOPPING_PLACES] for one in (before, after)]
    curtailment = [curtailment_of(one @ fitted.estimates, highest) @ one for one in stopping]
    targets = [whole - part for whole, part in zip(stopping, curtailment, strict=True)]
    has_not_moved = ~_COALITIONS[:, MECHANISMS.index(STOPPING)]
    cases = np.where(_HAS_MOVED[has_not_moved, :, None], after, before)[None].repeat(4, axis=0)
    for case, (one, other) in zip(cases, product(targets, curtailment), strict=True):
        case[:, STOPPING_PLACES] = one + other
    weights = np.kron([0.5, 0.5, -0.5, -0.5], _WEIGHTS[MECHANISMS.index(STOPPING), has_not_moved])
    return _fertility(fitted, np.concatenate(cases), programs).combined(weights[None])


def curtailment_of(
    stopping: Float[np.ndarray, " parity"], highest: int
) -> Float[np.ndarray, "parity parity"]:
    """The matrix that takes all stopping above the highest target, and up to it the lowest level."""
    parities = np.arange(PARITIES)
    return np.eye(PARITIES)[np.where(parities < highest, stopping.argmin(), parities)]


def _fertility(
    fitted: Fitted, cases: Float[np.ndarray, "case condition estimate"], programs: Programs
) -> Linear:
    """Completed fertility under the conditions that each matrix makes of the estimates."""
    conditions = (cases @ fitted.estimates).astype(np.float32)
    conditions[:, -1] = fitted.twinning
    values, gradients = zip(
        *programs.map(fertility.value_and_gradient, [(one,) for one in conditions]), strict=True
    )
    return Linear(np.array(values, float), np.einsum("ck,cke->ce", gradients, cases))
