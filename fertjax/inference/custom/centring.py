"""Learn how far to centre each vector of effects: partial non-centring (Papaspiliopoulos et al. 2007).

Effects `sd * z` that the data pin down lie on a curved ridge, since z must shrink as sd grows. Centred
effects that the data hardly touch lie in a funnel. No metric straightens either. So the sampler moves in

    y = middle + (x - middle) * exp(weights @ (x - reference))

for each *group* of effects x, with weights on the hyperparameters alone. A weight of 1 on log sd centres
`sd * z`, and one of -1 does the reverse. Any weights leave the posterior exact.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.custom.density import Point
from fertjax.inference.custom.parameters import Parameters, split

Positions = Float[AnyArray, "*draw dim"]

FEWEST_MEMBERS = 6
MOST_GROUPS = 24
LEAST_T = 6.0
"""A weight must be this many standard errors from zero."""


class Centring(NamedTuple):
    members: Float[AnyArray, "group dim"]
    """1 for each coordinate of a group."""
    weights: Float[AnyArray, "group dim"]
    middle: Float[AnyArray, " dim"]
    """For a member, the point about which its group is scaled. For a hyperparameter, its mean."""

    @classmethod
    def neutral(cls, parameters: Parameters) -> "Centring":
        members = _groups(parameters).astype(float)
        return cls(members, 0 * members, np.zeros(members.shape[1]))

    def to_sampler(self, point: Point) -> Point:
        """With the log density and the gradient that hold in the sampler's coordinates."""
        return self._rescaled(point, 1)

    def to_model(self, point: Point) -> Point:
        return self._rescaled(point, -1)

    def model_position(self, position: Positions) -> Positions:
        return self.middle + (position - self.middle) * self._factors(-self._logs(position))

    def _logs(self, position: Positions) -> Float[AnyArray, "*draw group"]:
        return (position - self.middle) @ self.weights.T

    def _factors(self, logs: Float[AnyArray, "*draw group"]) -> Positions:
        return namespace(logs).exp(logs) @ self.members + (1 - self.members.sum(axis=0))

    def _rescaled(self, point: Point, sign: int) -> Point:
        logs, sizes = sign * self._logs(point.position), self.members.sum(axis=1)
        factors = self._factors(logs)
        gradient = point.gradient / factors - sign * self._slopes(point) @ self.weights
        return Point(
            self.middle + (point.position - self.middle) * factors, point.logdensity - logs @ sizes, gradient
        )

    def _slopes(self, point: Point) -> Float[AnyArray, "*draw group"]:
        """Of the log density, as each group is stretched about its middle, with the Jacobian."""
        return ((point.position - self.middle) * point.gradient + 1) @ self.members.T

    def fitted(
        self, positions: Float[np.ndarray, "draw dim"], gradients: Float[np.ndarray, "draw dim"]
    ) -> "Centring":
        """The weights that leave each hyperparameter freest: its gradient's variance is then least.

        In the sampler's coordinates that gradient is `gradient - slopes @ weights`, where a group's slope is
        the sum of `(x - middle) * gradient` over its members. So the weights are the coefficients of the
        regression of the gradient on the slopes. One is kept if it is clearly not zero, and if the part of
        the slope that comes from the draws' spread about their own means gives it too, to within a half.
        """
        means, is_member = positions.mean(axis=0), self.members.any(axis=0)
        group_means = self.members @ means / self.members.sum(axis=1)
        middle = np.where(is_member, group_means @ self.members, means)
        slopes = (positions - middle) * gradients @ self.members.T
        weights, errors = _regression(gradients, slopes)
        # A straight ridge also fits those slopes, but not the part of them that comes from the draws' spread.
        of_spread = (positions - means) * gradients @ self.members.T
        both = _regression(gradients, np.hstack([of_spread, slopes - of_spread]))
        curved, curved_errors = (part[: len(weights)] for part in both)
        is_clear = (np.abs(weights) > LEAST_T * errors) & (np.abs(curved) > LEAST_T / 2 * curved_errors)
        is_kept = ~is_member & is_clear & (np.abs(curved - weights) < np.abs(weights) / 2)
        return Centring(self.members, np.where(is_kept, weights, 0), middle)._recentred(positions, gradients)

    def _recentred(
        self, positions: Float[np.ndarray, "draw dim"], gradients: Float[np.ndarray, "draw dim"]
    ) -> "Centring":
        """With each group's middle fitted too: a funnel narrows to its prior's mean, not the posterior's."""
        predictors = [((positions - self.middle) * gradients) @ self.members.T, gradients @ self.members.T]
        slopes, _ = _regression(gradients, np.hstack(predictors))
        weights, of_shift = np.split(slopes, 2) * (self.weights != 0)
        squares = (weights**2).sum(axis=1)
        shifts = -(weights * of_shift).sum(axis=1) / np.where(squares > 0, squares, 1)
        return Centring(self.members, weights, self.middle + shifts @ self.members)


def _regression(
    responses: Float[np.ndarray, "draw dim"], predictors: Float[np.ndarray, "draw predictor"]
) -> tuple[Float[np.ndarray, "predictor dim"], Float[np.ndarray, "predictor dim"]]:
    """Least squares with an intercept: the slopes and their standard errors."""
    predictors = predictors - predictors.mean(axis=0)
    solver = np.linalg.pinv(predictors)
    slopes = solver @ responses
    variances = np.outer((solver**2).sum(axis=1), (responses - predictors @ slopes).var(axis=0))
    return slopes, np.sqrt(variances)


def _groups(parameters: Parameters) -> Bool[np.ndarray, "group dim"]:
    """Each row of a parameter along its longest axis, if that is long. The rest are hyperparameters."""
    coordinates, groups = np.arange(parameters.origin.size), []
    for places in split(coordinates, parameters.free_start).values():
        if places.size and max(places.shape, default=1) >= FEWEST_MEMBERS:
            rows = np.moveaxis(places, np.argmax(places.shape), -1).reshape(-1, max(places.shape))
            groups += list(rows) if len(rows) <= MOST_GROUPS // 2 else [places.ravel()]
    largest = sorted(groups, key=len, reverse=True)[:MOST_GROUPS]
    return np.array([np.isin(coordinates, group) for group in largest], bool).reshape(-1, len(coordinates))
