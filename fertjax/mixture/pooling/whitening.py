"""The sampler's coordinates, in which the posterior is close to a standard normal.

Under a quadratic approximation of the likelihood, each coefficient is normal given those before it. Its
coordinate is its distance from that conditional mean, in conditional standard deviations. Both follow the
current standard deviation of its prior, so a coefficient is centred where the data pin it down and
non-centred where they do not. The approximation decides the speed, and never the posterior.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.inference.arrays import AnyArray
from fertjax.inference.target import Scalar
from fertjax.inference.xla_hints import as_one_kernel, no_inline
from fertjax.mixture.pooling.problem import Effects, Problem, Spreads, State, Tier, group_sums, with_unpooled
from fertjax.mixture.pooling.ridges import Bend, Ridges, directions_in, group_of_surveys, monomials
from fertjax.mixture.pooling.shear import Shear

Block = Float[AnyArray, "coefficient group"]
Matrices = Float[AnyArray, "coefficient coefficient group"]


class Conditionals(NamedTuple):
    """What the likelihood says of each coefficient of a tier, with all later ones integrated out.

    That is a normal with the natural parameters `precision` and

        shift - response @ (the wider tiers' predictor) - coupling @ (the earlier coefficients)
    """

    order: Int[AnyArray, " coefficient"]
    """Those that owe the most to their prior come first, so that the others can make up for them."""
    rank: Int[AnyArray, " coefficient"]
    """The inverse of `order`."""
    precision: Block
    shift: Block
    response: Float[AnyArray, "pooled coefficient survey"] | Float[AnyArray, "pooled survey coefficient"]
    """The second for the middle tier, which sums whole rows into its groups."""
    coupling: Matrices
    """Strictly lower triangular."""
    transposed: Matrices

    def shift_given(self, tier: Tier, predictor: Effects) -> Block:
        if not len(self.response):
            return self.shift
        if tier.group is None:
            return self.shift - (self.response * predictor[:, None]).sum(axis=0)
        of_surveys = (self.response * predictor[:, :, None]).sum(axis=0)
        return self.shift - group_sums(of_surveys, tier.group, self.shift.shape[1]).T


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
    log_prior = (jnp.log(jnp.cosh(angle)) - (spreads / problem.prior_scale) ** 2 / 2).sum()
    all_sd, predictor, found, log_jacobians = problem.all_sd(spreads), problem.baseline, [], []
    terms = no_inline(monomials)(position.tiers[-2][: directions_in(problem)])
    for tier, given, white in zip(problem.tiers, whitening.tiers, position.tiers, strict=True):
        sd = all_sd[tier.sd_places.ravel()[given.order]][:, None]
        # Without the checkpoint, every gradient would store a float64 copy of the response.
        shift = no_inline(jax.checkpoint(Conditionals.shift_given, prevent_cse=False))(given, tier, predictor)
        narrowing = no_inline(jax.lax.rsqrt)(1 + given.precision * sd**2)
        root, log_jacobian = sd * narrowing, jnp.zeros(())
        if tier is problem.tiers[-2]:
            white, log_jacobian = no_inline(Bend.apply)(ridges.groups, terms, white, jnp.ones(()))
        elif tier is problem.tiers[-1]:
            of_surveys, weight = terms[:, group_of_surveys(problem)], root / ridges.typical_root
            white, log_jacobian = no_inline(Bend.apply)(ridges.surveys, of_surveys, white, weight)
        ordered = _substitute(given.coupling, given.transposed, root * (root * shift + white), root**2)
        log_prior += jnp.log(narrowing.astype(jnp.float32)).astype(float).sum()
        log_jacobians.append(log_jacobian)
        found.append(ordered[given.rank].reshape(*tier.sd_places.shape, -1))
        if len(found) < len(problem.tiers):
            predictor += no_inline(Tier.predictor)(tier, found[-1])
    effects = found[-1][:, 0] + with_unpooled(predictor, len(found[-1]))
    if whitening.shear is not None:
        of_groups, expected, offsets = no_inline(Shear.moves)(whitening.shear, problem, spreads, effects)
        found[-2:] = found[-2] + of_groups, found[-1] + offsets[:, None]
        effects += expected + offsets
    of_tiers = tuple(
        log_jacobian - ((coefficients / all_sd[tier.sd_places][..., None]) ** 2).sum(axis=(0, 1)) / 2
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
        sd = all_sd[tier.sd_places.ravel()[given.order]][:, None]
        root = sd / np.sqrt(1 + given.precision * sd**2)
        whites.append(ordered / root - root * (shift - np.einsum("jig,ig->jg", given.coupling, ordered)))
    return whites, root


@jax.custom_vjp
def _substitute(coupling: Matrices, transposed: Matrices, free: Block, variance: Block) -> Block:
    """Solve `x = free - variance * (coupling @ x)`. The derivative is one more such pass, backwards."""
    return _forward(coupling, transposed, free, variance)[0]


def _forward(coupling: Matrices, transposed: Matrices, free: Block, variance: Block) -> tuple[Block, tuple]:
    coupled = as_one_kernel(partial(_coupled_sums, reverse=False))(transposed, free, variance)
    return free - variance * coupled, (coupling, variance, coupled)


def _backward(saved: tuple[Array, ...], cotangent: Block) -> tuple[None, None, Block, Block]:
    coupling, variance, coupled = saved
    of_free = cotangent - as_one_kernel(partial(_coupled_sums, reverse=True))(
        coupling, variance * cotangent, variance
    )
    return None, None, of_free, -of_free * coupled


_substitute.defvjp(_forward, _backward)


def _coupled_sums(columns: Matrices, free: Block, variance: Block, reverse: bool) -> Block:
    """`matrix @ x` for that `x`, from the columns of a strictly triangular matrix."""
    count = len(free)

    def add_column(step: Array, sums: Block) -> Block:
        j = count - 1 - step if reverse else step
        return sums + columns[j] * (free[j] - variance[j] * sums[j])

    return jax.lax.fori_loop(0, count, add_column, jnp.zeros_like(free))
