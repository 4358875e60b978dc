"""Follow a ridge that runs off to the limits of the model, as where a share may be zero or `theta` infinite.

Towards such a limit one effect goes to infinity while the others settle, so the ridge turns a corner, and it
does so elsewhere for each survey of a group. A survey's *lead* is its place along the ridge's main direction.
Its effects are moved sideways by a spline in that lead. The lead itself stays, and so the Jacobian is 1.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.inference.arrays import AnyArray, namespace
from fertjax.mixture.pooling.problem import Coefficients, Effects, Problem, Spreads, State, with_unpooled

SPAN = 5
"""The draws that a spline is fitted to have their leads between 0 and this, in units of `knot_spacing`."""
KNOTS = np.arange(-3, SPAN + 4)


class Spline(NamedTuple):
    """Softplus functions of the lead, which are straight beyond their knots."""

    direction: Effects
    """Of length 1."""
    origin: Float[AnyArray, " survey"]
    knot_spacing: Float[AnyArray, " survey"]

    def terms(self, effects: Effects) -> list[Float[AnyArray, "*draw survey"]]:
        xp = namespace(effects)
        place = ((self.direction * effects).sum(axis=-2) - self.origin) / self.knot_spacing
        return [xp.ones_like(place), place, *(xp.logaddexp(2 * (place - knot), 0) for knot in KNOTS)]


class Shear(NamedTuple):
    spline: Spline
    weights: Float[AnyArray, "term effect survey"]
    gain: Float[AnyArray, "effect effect survey"]
    """How far a survey's offsets follow a move of its likelihood, given its group."""
    pull: Float[AnyArray, "pooled effect survey"]
    """What that move adds to the gradient of its expected effects."""
    covariance: Float[AnyArray, "group coefficient coefficient"]
    """Of a group's coefficients, given the leads."""
    typical_sd: Float[AnyArray, " sd"]

    def displacement(self, effects: Effects) -> Effects:
        """Of the ridge from a straight line."""
        pairs = zip(self.spline.terms(effects), self.weights, strict=True)
        return sum(term[..., None, :] * weight for term, weight in pairs)

    def moves(self, problem: Problem, sd: Spreads, effects: Effects) -> tuple[Coefficients, Effects, Effects]:
        """Of the groups' coefficients, of the surveys' expected effects, and of their offsets."""
        xp, (groups, surveys) = namespace(effects), problem.tiers[-2:]
        # A coefficient must hardly move while its standard deviation is near zero.
        relative_sd, direction = problem.all_sd(sd) / self.typical_sd, self.spline.direction
        freedom, group_freedom = xp.tanh(2 * relative_sd), xp.tanh(4 * relative_sd)
        # Nor may a group, while its surveys' offsets are not free to put their leads back.
        share_of_lead = direction**2 * self.typical_sd[surveys.sd_places]
        lead_freedom = (share_of_lead * group_freedom[surveys.sd_places]).sum(axis=0) / share_of_lead.sum(
            axis=0
        )

        displacement = self.displacement(effects)
        pulls = groups.sums(lead_freedom * _times(self.pull, displacement), len(self.covariance))
        flat = pulls.reshape(-1, len(self.covariance)).T.astype(self.covariance.dtype)
        of_groups = xp.einsum("gi,gij->gj", flat, self.covariance).T.reshape(pulls.shape)
        of_groups *= group_freedom[groups.sd_places][..., None]
        expected = with_unpooled(groups.predictor(of_groups), len(effects))
        offsets = freedom[surveys.sd_places] * _times(self.gain, displacement - expected)

        back = direction * (freedom * self.typical_sd)[surveys.sd_places]
        change_of_lead = (direction * (expected + offsets)).sum(axis=0)
        return of_groups, expected, offsets - back * change_of_lead / (direction * back).sum(axis=0)

    def undo(self, problem: Problem, state: State) -> State:
        of_groups, expected, offsets = self.moves(problem, state.sd, state.effects)
        *wider, groups = state.coefficients
        return State(state.sd, (*wider, groups - of_groups), state.effects - expected - offsets)


def _times(matrices: Float[AnyArray, "row effect survey"], vectors: Effects) -> Effects:
    return sum(matrices[:, effect] * vector for effect, vector in enumerate(vectors))
