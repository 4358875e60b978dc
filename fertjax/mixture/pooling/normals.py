"""Many small normal densities side by side, and Metropolis moves that propose from them."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Key

from fertjax.inference.linalg import eliminate
from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.pooling.state import Normal, matvec

Block = Float[Array, "dim group"]
Matrices = Float[Array, "dim dim group"]
PerGroup = Float[Array, " group"]

LEAST_DEGREES = 8
LONGEST_UNROLLED = 13


@no_inline
def normal_from(precision: Matrices, shift: Block) -> Normal:
    """The density exp(shift x - x precision x / 2), by one elimination of [precision | shift | identity]."""
    dim = len(shift)
    identity = jnp.broadcast_to(jnp.eye(dim)[:, :, None], precision.shape)
    augmented = jnp.concatenate([precision, shift[:, None], identity], 1)
    # Without the hints XLA divides again for every row below, and a sweep takes half as long again.
    rows = eliminate(augmented, lambda row, j: no_inline(jnp.divide)(row, no_inline(jnp.sqrt)(row[j])))
    colour = rows[:, dim + 1 :].swapaxes(0, 1)
    return Normal(square_matvec(colour, rows[:, dim]), rows[:, :dim], colour)


def square_matvec(matrices: Matrices, vectors: Block) -> Block:
    """As `matvec`, but not unrolled where the matrices are large."""
    if len(vectors) > LONGEST_UNROLLED:
        return (matrices * vectors).sum(axis=1)
    return matvec(matrices, vectors)


def noise(key: Key[Array, ""], shape: tuple[int, ...]) -> Array:
    """Standard normal draws. Single precision is ample, and several times cheaper."""
    return no_inline(partial(jax.random.normal, shape=shape, dtype=jnp.float32))(key).astype(float)


@no_inline
def propose(
    key: Key[Array, ""], normal: Normal, position: Block, log_step: PerGroup
) -> tuple[Block, PerGroup]:
    """A Crank-Nicolson proposal that is reversible for a t density shaped as `normal`, and its Hastings term.

    A step of 1 is all but an independent draw, and a small one is a random walk. So tuning shortens the step
    where `normal` fits poorly, and the heavy tails keep a chain from sticking far out.
    """
    dim, count = position.shape
    degrees = max(LEAST_DEGREES + dim % 2, dim)
    normal_key, uniform_key = jax.random.split(key)
    white = no_inline(square_matvec)(normal.whiten, position - normal.mean)
    shape = ((degrees + dim) // 2, count)
    uniforms = no_inline(lambda key: 1 - jax.random.uniform(key, shape, jnp.float32))(uniform_key)
    chi_square = -2 * _sum(jnp.log(uniforms))
    before = degrees + _sum(white**2)
    step = jnp.exp(log_step)
    jump = step * jnp.sqrt(before / chi_square) * noise(normal_key, position.shape)
    white = no_inline(jnp.add)(jnp.sqrt(1 - step**2) * white, jump)
    after = degrees + _sum(white**2)
    return normal.mean + square_matvec(normal.colour, white), (degrees + dim) / 2 * jnp.log(after / before)


@no_inline
def accept(key: Key[Array, ""], before: PerGroup, after: PerGroup) -> tuple[Bool[Array, " group"], PerGroup]:
    """Each group's Metropolis decision and its probability. `after` includes the Hastings term."""
    log_ratio = after - before
    probability = jnp.where(jnp.isnan(log_ratio), 0, jnp.minimum(jnp.exp(log_ratio), 1))
    # The second half of each key, as BlackJAX's Metropolis kernel takes, so that a seed keeps its draws.
    keys = jax.vmap(jax.random.split)(jax.random.split(key, len(before)))[:, 1]
    return jax.vmap(jax.random.bernoulli)(keys, probability), probability


def log_normal(values: Block, precision: Float[Array, " dim"]) -> PerGroup:
    """The log density of independent normals about zero, up to a constant."""
    return -_sum(precision[:, None] * values**2) / 2


def _sum(rows: Block) -> PerGroup:
    return rows.sum(axis=0) if len(rows) > LONGEST_UNROLLED else sum(rows)  # type: ignore[return-value]
