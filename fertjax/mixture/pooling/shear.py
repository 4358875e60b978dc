"""Follow a ridge that runs off to the limits of the model, as where a share may be zero or `theta` infinite.

Towards such a limit one effect goes to infinity while the others settle, so the ridge turns a corner, and it
does so elsewhere for each survey of a group. A group's *lead* is one effect that moves all along the ridge.
Each survey's other effects are moved by a spline in its lead. The lead stays, and so the Jacobian is 1.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from fertjax.inference.arrays import AnyArray, namespace
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.pooling.conditionals import Conditionals
from fertjax.mixture.pooling.problem import (
    Coefficients,
    Effects,
    Problem,
    Spreads,
    State,
    Tier,
    with_unpooled,
)

SPAN = 5
"""The draws that a spline is fitted to have their leads between 0 and this, in units of `knot_spacing`."""
KNOTS = np.arange(-3, SPAN + 4)


class Spline(NamedTuple):
    """Softplus functions of the lead, which are straight beyond their knots."""

    direction: Effects
    """1 for the lead, and 0 for the other effects."""
    origin: Float[AnyArray, " survey"]
    knot_spacing: Float[AnyArray, " survey"]

    def terms(self, effects: Effects) -> list[Float[AnyArray, "*draw survey"]]:
        xp = namespace(effects)
        place = ((self.direction * effects).sum(axis=-2) - self.origin) / self.knot_spacing
        return [xp.ones_like(place), place, *(xp.logaddexp(2 * (place - knot), 0) for knot in KNOTS)]


class Shear(NamedTuple):
    spline: Spline
    weights: Float[AnyArray, "term effect survey"]
    groups: Conditionals
    surveys: Conditionals
    """Both are given the leads, and have no shift."""

    def displacement(self, effects: Effects) -> Effects:
        """Of the ridge from a straight line."""
        pairs = zip(self.spline.terms(effects), self.weights, strict=True)
        return sum(term[..., None, :] * weight for term, weight in pairs)

    def moves(self, problem: Problem, sd: Spreads, effects: Effects) -> tuple[Coefficients, Effects, Effects]:
        """Of the groups' coefficients, of the surveys' expected effects, and of their offsets."""
        (groups, surveys), all_sd = problem.tiers[-2:], problem.all_sd(sd)
        # To move a likelihood is to move the predictor the other way.
        displacement = no_inline(Shear.displacement)(self, effects)
        of_groups = self.groups.mean(groups, all_sd, -displacement)
        expected = with_unpooled(no_inline(Tier.predictor)(groups, of_groups), len(effects))
        return of_groups, expected, self.surveys.mean(surveys, all_sd, expected - displacement)[:, 0]

    def undo(self, problem: Problem, state: State) -> State:
        of_groups, expected, offsets = self.moves(problem, state.sd, state.effects)
        *wider, groups = state.coefficients
        return State(state.sd, (*wider, groups - of_groups), state.effects - expected - offsets)
