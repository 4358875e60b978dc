"""Small dense algebra without LAPACK, whose calls are suspected of hanging sharded CPU programs."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Matrix = Float[Array, "dim dim"]


def cholesky_and_inverse(covariance: Matrix) -> tuple[Matrix, Matrix]:
    """The lower Cholesky factor and its inverse, both from one elimination of [covariance | identity]."""
    dim = len(covariance)
    index = jnp.arange(dim)
    # Keeps a singular matrix, as from chains that never moved, from giving NaN.
    floor = 1e-12 * jnp.diagonal(covariance) + 1e-30

    def eliminate(j: Array, rows: Float[Array, "dim twice"]) -> Float[Array, "dim twice"]:
        row = rows[j] / jnp.sqrt(jnp.maximum(rows[j, j], floor[j]))
        below = jnp.where(index > j, row[:dim], 0)
        return jnp.where((index == j)[:, None], row, rows - below[:, None] * row)

    rows = jax.lax.fori_loop(
        0, dim, eliminate, jnp.hstack([covariance, jnp.eye(dim, dtype=covariance.dtype)])
    )
    return jnp.tril(rows[:, :dim].T), rows[:, dim:]
