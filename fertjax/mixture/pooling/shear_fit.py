"""Fit the shear to draws, in NumPy."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from fertjax.mixture.pooling.approximations import Matrices, Quadratic, bounded, concave, summed
from fertjax.mixture.pooling.chain import Local
from fertjax.mixture.pooling.problem import Effects, Problem, Spreads
from fertjax.mixture.pooling.ridges import group_of_surveys
from fertjax.mixture.pooling.shear import KNOTS, SPAN, Shear, Spline

Draws = Float[np.ndarray, "draw effect survey"]
Weights = Float[np.ndarray, "survey term effect"]
Evaluate = Callable[[list[Effects]], Local]

OUTLYING_DRAWS = 0.005
SHRINKAGE = 0.3
"""Of the softplus terms' weights, as a ridge penalty."""
LEAD_PRECISION = 1e6
"""Stands for the rule that the lead does not move."""
START, STRIDE = 0.5, 0.25
"""A ridge is followed outwards from so far inside its draws, by such strides, both in knot spacings."""
CORRECTIONS = 2
MOST_LOSS, SHARPEST_TURN = 20, 0.5
"""A ridge has ended where the log likelihood falls by more, or where a stride must turn by more radians."""


def shear_for(problem: Problem, effects: Draws, precision: Matrices, sd: Spreads, local: Evaluate) -> Shear:
    """`precision` is that of each survey's likelihood, and `sd` are the typical standard deviations."""
    group = group_of_surveys(problem)
    members = (group == np.arange(problem.tiers[-2].group_count)[:, None]) & problem.present
    centred = (effects - effects.mean(axis=0)).transpose(2, 0, 1)
    direction = np.linalg.eigh(np.tensordot(members, centred.mT @ centred, 1))[1][group, :, -1]
    first, last = np.quantile(
        (direction.T * effects).sum(axis=1), [OUTLYING_DRAWS, 1 - OUTLYING_DRAWS], axis=0
    )
    spline = Spline(direction.T, first, np.maximum(last - first, 1e-6) / SPAN)
    fixed_lead = LEAD_PRECISION * direction[:, None] * direction[..., None]

    offset_precision = np.diag(problem.all_sd(sd)[problem.tiers[-1].sd_places.ravel()] ** -2)
    outer = _followed_outwards(spline, _weights(spline, effects), fixed_lead + offset_precision, local)
    weights = _weights(spline, np.concatenate([effects, outer]))
    # The other coordinates follow the best line.
    terms = np.array(spline.terms(effects)).T
    weights[:, :2] -= np.linalg.pinv(terms[..., :2]) @ terms @ weights

    given_lead = precision + problem.present[:, None, None] * fixed_lead
    gain, pull, covariance = _responses(problem, given_lead, sd, members)
    return Shear(
        spline, weights.transpose(1, 2, 0) * problem.present, gain, pull, covariance, problem.all_sd(sd)
    )


def _weights(spline: Spline, effects: Draws) -> Weights:
    terms = np.array(spline.terms(effects)).T
    penalty = np.diag([1e-9, 1e-9, *[SHRINKAGE**2] * len(KNOTS)])
    return np.linalg.solve(terms.mT @ terms + penalty, terms.mT @ effects.transpose(2, 0, 1))


def _followed_outwards(spline: Spline, weights: Weights, stiffness: Matrices, local: Evaluate) -> Draws:
    """Points on each survey's ridge beyond both ends of its draws, out to the last knots.

    Each goes straight on from the last, and then sideways until the likelihood's gradient is as at the start.
    """

    def on_spline(places: np.ndarray) -> Draws:
        at = spline.direction * (spline.origin + places[:, None, None] * spline.knot_spacing)
        return np.einsum("tds,ste->des", spline.terms(at), weights)

    ends, outwards = np.array([START, SPAN - START]), np.array([-STRIDE, STRIDE])
    path, start = [on_spline(ends - outwards), on_spline(ends)], local(list(on_spline(ends)))
    is_on_ridge = np.ones_like(start.value, bool)
    for _ in range(round((START - KNOTS[0]) / STRIDE)):
        point = straight_on = 2 * path[-1] - path[-2]
        for _ in range(CORRECTIONS):
            here = local(list(point))
            information = np.nan_to_num(here.information, posinf=0, neginf=0).transpose(0, 3, 1, 2)
            pull = np.nan_to_num(here.gradient - start.gradient, posinf=0, neginf=0).mT
            point = point + np.linalg.solve(concave(information) + stiffness, pull[..., None])[..., 0].mT
        turn = np.linalg.norm(point - straight_on, axis=1) / (STRIDE * spline.knot_spacing)
        is_on_ridge &= (here.value > start.value - MOST_LOSS) & (turn < SHARPEST_TURN)
        path.append(np.where(is_on_ridge[:, None], point, straight_on))
    return np.concatenate(path[2:])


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
