"""A tier's coefficients as a chain of normals, each given those before it, that follows their priors."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from fertjax.inference.arrays import AnyArray, is_numpy, namespace
from fertjax.inference.xla_hints import as_one_kernel, no_inline
from fertjax.mixture.pooling.problem import Coefficients, Effects, Tier, group_sums

Block = Float[AnyArray, "coefficient lane"]
"""A lane is a group or a survey."""
Matrices = Float[AnyArray, "coefficient coefficient lane"]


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
    response: Float[AnyArray, "effect coefficient survey"] | Float[AnyArray, "survey effect coefficient"]
    """The first for the surveys' own tier. The others sum whole rows into their lanes."""
    coupling: Matrices
    """Strictly lower triangular."""
    transposed: Matrices

    def prior_sd(self, tier: Tier, all_sd: Float[AnyArray, " sd"]) -> Float[AnyArray, "coefficient 1"]:
        return all_sd[tier.sd_places.ravel()[self.order]][:, None]

    def shift_given(self, tier: Tier, predictor: Effects) -> Block:
        if not self.response.size:
            return self.shift
        return self.shift - no_inline(_respond)(self.response, tier, predictor, self.shift)

    def solve(self, tier: Tier, free: Block, variance: Block) -> Coefficients:
        """The `x` for which `x = free - variance * (coupling @ x)`, back in the tier's own order."""
        if is_numpy(free):
            ordered = free.copy()
            for j in range(1, len(ordered)):
                ordered[j] -= variance[j] * np.einsum("il,il->l", self.coupling[j, :j], ordered[:j])
        else:
            ordered = _substitute(self.coupling, self.transposed, free, variance)
        return ordered[self.rank].reshape(*tier.sd_places.shape, -1)

    def mean(self, tier: Tier, all_sd: Float[AnyArray, " sd"], predictor: Effects) -> Coefficients:
        """Of the coefficients, under priors with these standard deviations."""
        prior_variance = self.prior_sd(tier, all_sd) ** 2
        variance = prior_variance / (1 + self.precision * prior_variance)
        return self.solve(tier, variance * self.shift_given(tier, predictor), variance)


def _respond(response: AnyArray, tier: Tier, predictor: Effects, like: Block) -> Block:
    lanes = like.shape[1]
    if tier.group is None and lanes > 1:
        return sum(matrix * row for matrix, row in zip(response, predictor, strict=False))
    of_surveys = namespace(predictor).einsum("se,sec->sc", predictor.T, response[:, : len(predictor)])
    if tier.group is None:
        return of_surveys.sum(axis=0)[:, None]
    return group_sums(of_surveys, tier.group, lanes).T


@jax.custom_vjp
def _substitute(coupling: Matrices, transposed: Matrices, free: Block, variance: Block) -> Block:
    """Forward substitution. The derivative is one more such pass, backwards."""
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
