"""Many small normal densities side by side, and the Metropolis move that one of them guides."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Key

from fertjax.inference.xla_hints import no_inline
from fertjax.mixture.pooling.state import LANES, Normal, combine

Block = Float[Array, "dim group"]
Matrices = Float[Array, "dim dim group"]
PerGroup = Float[Array, " group"]

LEAST_DEGREES = 8
LONGEST_UNROLLED = 13


@no_inline
def normal_from(precision: Matrices, shift: Block) -> Normal:
    """The density exp(shift x - x precision x / 2), by one elimination of [precision | shift | identity]."""
    dim, count = shift.shape
    identity = jnp.broadcast_to(jnp.eye(dim)[:, :, None], precision.shape)
    eliminate = _unrolled if dim <= LONGEST_UNROLLED and count >= LANES else _looped
    rows = eliminate(jnp.concatenate([precision, shift[:, None], identity], 1))
    colour = rows[:, dim + 1 :].swapaxes(0, 1)
    return Normal(times(colour, rows[:, dim]), rows[:, :dim], colour)


def _unrolled(matrix: Float[Array, "dim column group"]) -> Float[Array, "dim column group"]:
    """Ten times quicker than the loop for many small matrices, but a kernel to compile for each row."""

    @no_inline
    def next_row(matrix: Array, rows: list[Array]) -> Array:
        j = len(rows)
        pivot = no_inline(jax.lax.rsqrt)(matrix[j, j] - sum(row[j] ** 2 for row in rows))
        return (matrix[j] - sum(row[j] * row for row in rows)) * pivot

    rows: list[Array] = []
    for _ in range(len(matrix)):
        rows.append(next_row(matrix, rows))
    return jnp.stack(rows)


def _looped(matrix: Float[Array, "dim column group"]) -> Float[Array, "dim column group"]:
    index = jnp.arange(len(matrix))[:, None, None]

    def eliminate(j: Array, rows: Array) -> Array:
        row = rows[j] * jax.lax.rsqrt(rows[j, j])
        return jnp.where(index == j, row, rows - jnp.where(index > j, row[: len(rows), None], 0) * row)

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix)


def times(matrices: Matrices, vectors: Block) -> Block:
    if len(vectors) > LONGEST_UNROLLED:
        return (matrices * vectors).sum(axis=1)
    return combine(matrices, vectors)


def noise(key: Key[Array, ""], shape: tuple[int, ...]) -> Array:
    """Standard normal draws. Single precision is ample, and several times cheaper."""
    return no_inline(partial(jax.random.normal, shape=shape, dtype=jnp.float32))(key).astype(float)


def _uniforms(key: Key[Array, ""], shape: tuple[int, ...]) -> Array:
    return 1 - jax.random.uniform(key, shape, jnp.float32)


@no_inline
def propose(
    key: Key[Array, ""], guide: Normal, position: Block, log_step: PerGroup
) -> tuple[Block, PerGroup]:
    """A Crank-Nicolson step that is reversible for a t density laid over `guide`, and its Hastings term.

    A step of 1 is all but an independent draw, and a small one is a random walk. So where the guide is poor
    the move grows cautious, and its heavy tails keep a chain from sticking far out.
    """
    dim, count = position.shape
    degrees = max(LEAST_DEGREES + dim % 2, dim)
    normal_key, uniform_key = jax.random.split(key)
    white = no_inline(times)(guide.whiten, position - guide.mean)
    chi_square = -2 * _sum(
        jnp.log(no_inline(partial(_uniforms, shape=((degrees + dim) // 2, count)))(uniform_key))
    )
    before, step = degrees + _sum(white**2), jnp.exp(log_step)
    jump = step * jnp.sqrt(before / chi_square) * noise(normal_key, position.shape)
    white = no_inline(jnp.add)(jnp.sqrt(1 - step**2) * white, jump)
    after = degrees + _sum(white**2)
    return guide.mean + times(guide.colour, white), (degrees + dim) / 2 * jnp.log(after / before)


@no_inline
def decide(key: Key[Array, ""], before: PerGroup, after: PerGroup) -> tuple[Bool[Array, " group"], PerGroup]:
    """BlackJAX's Metropolis kernel for each group, given the log densities with the Hastings term in them.

    Gives the verdicts and their probabilities. The proposals are weighed beforehand, all in one pass.
    """
    from blackjax.mcmc.random_walk import RWState, build_rmh

    def one(key: Key[Array, ""], before: Array, after: Array) -> Any:
        _, info = build_rmh()(key, RWState(False, before), lambda _: after, lambda *_: True)
        return info.is_accepted, info.acceptance_rate

    return jax.vmap(one)(jax.random.split(key, len(before)), before, after)


def log_normal(values: Block, precision: Float[Array, " dim"]) -> PerGroup:
    """Of independent normals about zero, up to a constant."""
    return -_sum(precision[:, None] * values**2) / 2


def _sum(rows: Block) -> PerGroup:
    return rows.sum(axis=0) if len(rows) > LONGEST_UNROLLED else sum(rows)  # type: ignore[return-value]
