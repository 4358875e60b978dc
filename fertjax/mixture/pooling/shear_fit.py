"""Fit the shear to draws, in NumPy."""

import numpy as np
from jaxtyping import Float

from fertjax.mixture.pooling.approximations import Matrices, Quadratic, bounded, summed
from fertjax.mixture.pooling.problem import Problem, Spreads
from fertjax.mixture.pooling.ridges import group_of_surveys
from fertjax.mixture.pooling.shear import KNOTS, Shear, Spline

Draws = Float[np.ndarray, "draw effect survey"]

OUTLYING_DRAWS = 0.005
SHRINKAGE = 0.3
"""Of the softplus terms' weights, as a ridge penalty."""
LEAD_PRECISION = 1e6
"""Stands for the rule that the lead does not move."""


def shear_for(problem: Problem, effects: Draws, precision: Matrices, sd: Spreads) -> Shear:
    """`precision` is that of each survey's likelihood, and `sd` are the typical standard deviations."""
    group = group_of_surveys(problem)
    members = (group == np.arange(problem.tiers[-2].group_count)[:, None]) & problem.present
    centred = (effects - effects.mean(axis=0)).transpose(2, 0, 1)
    direction = np.linalg.eigh(np.tensordot(members, centred.mT @ centred, 1))[1][group, :, -1]
    first, last = np.quantile(
        (direction.T * effects).sum(axis=1), [OUTLYING_DRAWS, 1 - OUTLYING_DRAWS], axis=0
    )
    spline = Spline(direction.T, first, np.maximum(last - first, 1e-6) / KNOTS[-1])

    terms = np.array(spline.terms(effects)).T
    penalty = np.diag([1e-9, 1e-9, *[SHRINKAGE**2] * len(KNOTS)])
    weights = np.linalg.solve(terms.mT @ terms + penalty, terms.mT @ centred)
    # The other coordinates follow the best line.
    weights[:, :2] -= np.linalg.pinv(terms[..., :2]) @ terms @ weights
    given_lead = (
        precision
        + LEAD_PRECISION * problem.present[:, None, None] * direction[:, None] * direction[..., None]
    )
    gain, pull, covariance = _responses(problem, given_lead, sd, members)
    return Shear(
        spline, weights.transpose(1, 2, 0) * problem.present, gain, pull, covariance, problem.all_sd(sd)
    )


def _responses(
    problem: Problem, precision: Matrices, sd: Spreads, members: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The gain, the pull and the covariance, under the normal approximation."""
    tier, pooled, all_sd = problem.tiers[-2], len(problem.baseline), problem.all_sd(sd)
    of_groups, of_surveys = (all_sd[one.sd_places.ravel()] ** -2 for one in problem.tiers[-2:])
    gain = np.linalg.solve(bounded(precision, of_surveys) + np.diag(of_surveys), precision)
    pull = of_surveys[:pooled, None] * gain[:, :pooled]
    marginal = Quadratic(pull[..., :pooled], np.zeros(pull.shape[:2]))
    precisions = [
        summed(Quadratic(*(part[rows] for part in marginal)), tier.columns[:, rows]).precision[0]
        for rows in members
    ]
    covariance = np.linalg.inv(np.array(precisions) + np.diag(of_groups))
    return gain.transpose(1, 2, 0), pull.transpose(1, 2, 0), covariance


def straightening(shear: Shear, effects: Draws) -> Float[np.ndarray, "draw survey effect effect"]:
    """The derivative of the effects by those that are not sheared, by a central difference."""
    step = 1e-4 * shear.spline.direction
    slope = (shear.displacement(effects + step) - shear.displacement(effects - step)) / 2e-4
    return np.eye(len(step)) + slope.transpose(0, 2, 1)[..., None] * shear.spline.direction.T[:, None]
