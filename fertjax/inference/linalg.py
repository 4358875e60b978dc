"""Small dense algebra without LAPACK, whose calls are suspected of hanging sharded CPU programs."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Matrix = Float[Array, "dim dim"]
Rows = Float[Array, "dim column *batch"]


def eliminate(rows: Rows, over_root_of_pivot: Callable[[Array, Array], Array]) -> Rows:
    """Turn [A | B] into [L' | inverse(L) B], where L L' = A. Below the diagonal L' is zero up to rounding.

    `over_root_of_pivot(row, j)` divides row j by the square root of its element j.
    """
    dim = len(rows)
    index = jnp.arange(dim).reshape(dim, *[1] * (rows.ndim - 2))

    def step(j: Array, rows: Rows) -> Rows:
        row = over_root_of_pivot(rows[j], j)
        below = jnp.where(index > j, row[:dim], 0)
        return jnp.where((index == j)[:, None], row, rows - below[:, None] * row)

    return jax.lax.fori_loop(0, dim, step, rows)


def cholesky_and_inverse(covariance: Matrix) -> tuple[Matrix, Matrix]:
    """The lower Cholesky factor and its inverse, both from one elimination of [covariance | identity]."""
    dim = len(covariance)
    # Keeps a singular matrix, as from chains that never moved, from giving NaN.
    floor = 1e-12 * jnp.diagonal(covariance) + 1e-30
    augmented = jnp.hstack([covariance, jnp.eye(dim, dtype=covariance.dtype)])
    rows = eliminate(augmented, lambda row, j: row / jnp.sqrt(jnp.maximum(row[j], floor[j])))
    return jnp.tril(rows[:, :dim].T), rows[:, dim:]
