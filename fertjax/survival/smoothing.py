"""A quadratic penalty whose smoothness the data choose, so that what does not change stays level."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.inference.bounded import Vector, within_bounds
from fertjax.survival.timeline import KNOTS

Matrix = Float[np.ndarray, "parameter parameter"]

SLOPE_FACTORS = (0.15, 2.0)
"""The spread of a mechanism's slopes stays within these multiples of its default."""
PRIOR_FREEDOM = 0.2
"""The default spread counts for so many degrees of freedom, so that few women cannot rule a trend out."""
LEAST_FACTOR_FOR_INTERVALS = 0.5
"""A trend that was made nearly level may yet be there, so the intervals allow it more."""
UPDATES = 20


class Penalty(NamedTuple):
    """The precision of a normal about `centre`. Each of the `slopes` is that of one mechanism's trends."""

    centre: Vector
    levels: Matrix
    slopes: Float[np.ndarray, "mechanism parameter parameter"]
    factors: Float[np.ndarray, " mechanism"] | float = 1.0
    """On the default spread of those slopes."""

    @property
    def precision(self) -> Matrix:
        return np.asarray(
            self.levels
            + np.tensordot(np.broadcast_to(self.factors, len(self.slopes)) ** -2.0, self.slopes, 1)
        )

    @property
    def for_intervals(self) -> Matrix:
        return self._replace(factors=np.maximum(self.factors, LEAST_FACTOR_FOR_INTERVALS)).precision

    def chosen(
        self, at: Vector, gradient: Vector, information: Matrix, low: Vector, high: Vector
    ) -> "Penalty":
        """With the factors that maximise the marginal likelihood, by the Fellner-Schall update.

        The log likelihood is taken as quadratic, with this gradient and information at this point.
        """
        ranks = (self.slopes.diagonal(axis1=1, axis2=2) > 0).sum(axis=1) * (KNOTS - 1) / KNOTS
        penalty = self
        for _ in range(UPDATES):
            hessian, pull = information + penalty.precision, penalty.precision @ (at - self.centre)
            best = at + within_bounds(hessian, gradient - pull, low - at, high - at)
            freedom = ranks - np.tensordot(self.slopes, np.linalg.inv(hessian)) / penalty.factors**2
            roughness = (best - self.centre) @ self.slopes @ (best - self.centre)
            factors = np.sqrt((roughness + PRIOR_FREEDOM) / (freedom + PRIOR_FREEDOM))
            penalty = self._replace(factors=factors.clip(*SLOPE_FACTORS))
        return penalty


@cache
def correlation(size: int, of_neighbours: float) -> Float[np.ndarray, "size size"]:
    """That of a first-order autoregression."""
    return of_neighbours ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
