"""Fit the shear to draws, in NumPy."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from fertjax.mixture.pooling.approximations import Matrices, Quadratic, SpreadDraws, concave, narrowest_tiers
from fertjax.mixture.pooling.chain import Local
from fertjax.mixture.pooling.problem import Effects, Problem, group_sums
from fertjax.mixture.pooling.ridges import group_of_surveys
from fertjax.mixture.pooling.shear import KNOTS, SPAN, Shear, Spline

Draws = Float[np.ndarray, "draw effect survey"]
Weights = Float[np.ndarray, "survey term effect"]
Evaluate = Callable[[list[Effects]], Local]

OUTLYING_DRAWS = 0.005
LEAST_LEAD_SD = 0.1
"""As a share of that of the widest effect."""
SHRINKAGE = 0.3
"""Of the softplus terms' weights, as a ridge penalty."""
LEAD_PRECISION = 1e6
"""Stands for the rule that the lead does not move."""
START, STRIDE = 0.5, 0.25
"""A ridge is followed outwards from so far inside its draws, by such strides, both in knot spacings."""
CORRECTIONS = 2
MOST_LOSS, SHARPEST_TURN = 20, 0.5
"""A ridge has ended where the log likelihood is `MOST_LOSS` below that at the start, or where a stride must
turn by more than `SHARPEST_TURN` radians."""


def shear_for(
    problem: Problem, effects: Draws, precision: Matrices, sd: SpreadDraws, local: Evaluate
) -> Shear:
    """`precision` is that of each survey's likelihood."""
    direction = np.eye(effects.shape[1])[_leads(problem, effects)]
    first, last = np.quantile(
        (direction.T * effects).sum(axis=1), [OUTLYING_DRAWS, 1 - OUTLYING_DRAWS], axis=0
    )
    spline = Spline(direction.T, first, np.maximum(last - first, 1e-6) / SPAN)
    fixed_lead = LEAD_PRECISION * direction[:, None] * direction[..., None]

    offset_precision = np.diag(
        problem.all_sd(np.median(sd, axis=0))[problem.tiers[-1].sd_places.ravel()] ** -2
    )
    outer = _followed_outwards(spline, _weights(spline, effects), fixed_lead + offset_precision, local)
    weights = _weights(spline, np.concatenate([effects, outer]))
    # The other coordinates follow the best line.
    terms = np.array(spline.terms(effects)).T
    weights[:, :2] -= np.linalg.pinv(terms[..., :2]) @ terms @ weights

    # The Jacobian is 1 only if no lead moves. So a group has one lead, and its row and column are zero.
    others = 1 - direction
    given_lead = Quadratic(precision * others[:, None] * others[..., None], np.zeros_like(others))
    weights = weights.transpose(1, 2, 0) * others.T * problem.present
    return Shear(spline, weights, *narrowest_tiers(problem, given_lead, sd))


def _leads(problem: Problem, effects: Draws) -> Int[np.ndarray, " survey"]:
    """For each group, the first effect that is loose enough.

    That is mostly `q0`. A wider one such as `theta` stops moving at one end of a ridge, and serves worse.
    """
    group = group_of_surveys(problem)
    sd = np.sqrt(group_sums((effects.var(axis=0) * problem.present).T, group, group.max() + 1))
    return (sd >= LEAST_LEAD_SD * sd.max(axis=1, keepdims=True)).argmax(axis=1)[group]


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
            information, pull = here.information.transpose(0, 3, 1, 2), (here.gradient - start.gradient).mT
            point = point + np.linalg.solve(concave(information) + stiffness, pull[..., None])[..., 0].mT
        turn = np.linalg.norm(point - straight_on, axis=1) / (STRIDE * spline.knot_spacing)
        is_on_ridge &= (here.value > start.value - MOST_LOSS) & (turn < SHARPEST_TURN)
        path.append(np.where(is_on_ridge[:, None], point, straight_on))
    return np.concatenate(path[2:])


def straightening(shear: Shear, effects: Draws) -> Float[np.ndarray, "draw survey effect effect"]:
    """The derivative of the effects by those that are not sheared, by a central difference."""
    step = 1e-4 * shear.spline.direction
    slope = (shear.displacement(effects + step) - shear.displacement(effects - step)) / 2e-4
    return np.eye(len(step)) + slope.transpose(0, 2, 1)[..., None] * shear.spline.direction.T[:, None]
