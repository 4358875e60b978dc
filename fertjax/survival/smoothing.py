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
UPDATES = 20


class Penalty(NamedTuple):
    """The precision of a normal about `centre`. Each of the `slopes` is that of one mechanism's trends."""

    centre: Vector
    levels: Matrix
    slopes: Float[np.ndarray, "mechanism parameter parameter"]

    @property
    def default(self) -> Matrix:
        return np.asarray(self.levels + self.slopes.sum(axis=0))

    def chosen(self, at: Vector, gradient: Vector, information: Matrix, low: Vector, high: Vector) -> Matrix:
        """The precision that maximises the marginal likelihood, by the Fellner-Schall update.

        The log likelihood is taken as quadratic, with this gradient and information at this point.
        """
        ranks = (self.slopes.diagonal(axis1=1, axis2=2) > 0).sum(axis=1) * (KNOTS - 1) / KNOTS
        weights, precision = np.ones(len(ranks)), self.default
        for _ in range(UPDATES):
            hessian = information + precision
            best = at + within_bounds(hessian, gradient - precision @ (at - self.centre), low - at, high - at)
            freedom = ranks - weights * np.tensordot(self.slopes, np.linalg.inv(hessian))
            roughness = (best - self.centre) @ self.slopes @ (best - self.centre)
            weights = np.sqrt(roughness.clip(0) / freedom.clip(1e-9)).clip(*SLOPE_FACTORS) ** -2
            precision = self.levels + np.tensordot(weights, self.slopes, 1)
        return precision


@cache
def correlation(size: int, of_neighbours: float) -> Float[np.ndarray, "size size"]:
    """That of a first-order autoregression."""
    return of_neighbours ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
