"""The sampler's coordinates, in which the posterior is close to a standard normal.

Under a quadratic approximation of the likelihood, each coefficient is normal given those before it. Its
coordinate is its distance from that conditional mean, in conditional standard deviations. Both follow the
current standard deviation of its prior, so a coefficient is centred where the data pin it down and
non-centred where they do not. The approximation decides the speed, and never the posterior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Scalar
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.pooling.conditionals import Block, Conditionals
from fertjax.mixture.pooling.problem import Problem, Spreads, State, Tier, with_unpooled
from fertjax.mixture.pooling.ridges import Bend, Ridges, directions_in, group_of_surveys, monomials
from fertjax.mixture.pooling.shear import Shear


class Whitening(NamedTuple):
    """A standard deviation is `unit * sinh(centre + scale * coordinate)`.

    That is like a logarithm far from zero. Its sign is free, so it passes through zero with no funnel.
    """

    unit: Spreads
    centre: Spreads
    scale: Spreads
    tiers: tuple[Conditionals, ...]
    ridges: Ridges
    shear: Shear | None = None


class Position(NamedTuple):
    sd: Spreads
    tiers: tuple[Block, ...]


class LogDensity(NamedTuple):
    """Its terms, by the narrowest tier whose coordinates they depend on."""

    of_spreads: Scalar
    tiers: tuple[Float[Array, " lane"], ...]

    @property
    def total(self) -> Scalar:
        return self.of_spreads + sum(terms.sum() for terms in self.tiers)


def to_state(problem: Problem, whitening: Whitening, position: Position) -> tuple[State, LogDensity]:
    """The point, and its log prior density in the sampler's coordinates."""
    angle, ridges = whitening.centre + whitening.scale * position.sd, whitening.ridges
    spreads = jnp.abs(whitening.unit * jnp.sinh(angle))
    log_prior = (jnp.log(jnp.cosh(angle)) - (spreads / problem.prior_scale) ** 2 / 2).sum(dtype=float)
    all_sd, predictor, found, log_jacobians = problem.all_sd(spreads), problem.baseline, [], []
    terms = no_inline(monomials)(position.tiers[-2][: directions_in(problem)])
    for tier, given, white in zip(problem.tiers, whitening.tiers, position.tiers, strict=True):
        sd, shift = given.prior_sd(tier, all_sd), given.shift_given(tier, predictor)
        narrowing = no_inline(jax.lax.rsqrt)(1 + given.precision * sd**2)
        root, log_jacobian = sd * narrowing, jnp.zeros(())
        if tier is problem.tiers[-2]:
            white, log_jacobian = no_inline(Bend.apply)(
                ridges.groups, terms, white, jnp.ones((), white.dtype)
            )
        elif tier is problem.tiers[-1]:
            of_surveys, weight = terms[:, group_of_surveys(problem)], root / ridges.typical_root
            white, log_jacobian = no_inline(Bend.apply)(ridges.surveys, of_surveys, white, weight)
        log_prior += jnp.log(narrowing.astype(jnp.float32)).astype(float).sum()
        log_jacobians.append(log_jacobian)
        found.append(given.solve(tier, root * (root * shift + white), root**2))
        if len(found) < len(problem.tiers):
            predictor += no_inline(Tier.predictor)(tier, found[-1])
    effects = found[-1][:, 0] + with_unpooled(predictor, len(found[-1]))
    if whitening.shear is not None:
        of_groups, expected, offsets = whitening.shear.moves(problem, spreads, effects)
        found[-2:] = found[-2] + of_groups, found[-1] + offsets[:, None]
        effects += expected + offsets
    of_tiers = tuple(
        log_jacobian
        - ((coefficients / all_sd[tier.sd_places][..., None]) ** 2).sum(axis=(0, 1)).astype(float) / 2
        for tier, coefficients, log_jacobian in zip(problem.tiers, found, log_jacobians, strict=True)
    )
    return State(spreads, tuple(found[:-1]), effects), LogDensity(log_prior, of_tiers)


def to_position(problem: Problem, whitening: Whitening, state: State) -> Position:
    """The inverse of `to_state`, in NumPy."""
    (*whites, groups, surveys), root = standardised(problem, whitening, state)
    ridges, count = whitening.ridges, directions_in(problem)
    # The columns of the root that belong to the place are orthogonal to all that follows the place.
    along = ridges.groups.root[:, :count].mT.astype(float)
    place = np.linalg.pinv(along) @ (groups.T - ridges.groups.mean[:, 0])[..., None]
    terms = monomials(place[..., 0].T)
    whites.append(ridges.groups.undo(terms, groups, np.ones(())))
    whites.append(
        ridges.surveys.undo(terms[:, group_of_surveys(problem)], surveys, root / ridges.typical_root)
    )
    angle = np.arcsinh(state.sd / whitening.unit)
    return Position((angle - whitening.centre) / whitening.scale, tuple(whites))


def standardised(problem: Problem, whitening: Whitening, state: State) -> tuple[list[Block], Block]:
    """Each tier's coordinates before its ridges are straightened, and the surveys' conditional deviations."""
    if whitening.shear is not None:
        state = whitening.shear.undo(problem, state)
    all_sd, predictor, whites = problem.all_sd(state.sd), problem.baseline, []
    for depth, (tier, given) in enumerate(zip(problem.tiers, whitening.tiers, strict=True)):
        shift = given.shift_given(tier, predictor)
        if depth < len(state.coefficients):
            coefficients = state.coefficients[depth]
            predictor = predictor + tier.predictor(coefficients)
        else:
            coefficients = state.effects - with_unpooled(predictor, len(state.effects))
        ordered = coefficients.reshape(len(given.order), -1)[given.order]
        sd = given.prior_sd(tier, all_sd)
        root = sd / np.sqrt(1 + given.precision * sd**2)
        whites.append(ordered / root - root * (shift - np.einsum("jig,ig->jg", given.coupling, ordered)))
    return whites, root
