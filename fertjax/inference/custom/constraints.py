"""Map unconstrained coordinates to a parameter's own range, with the logarithm of the Jacobian."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Scalar

SIMPLEX_TOLERANCE = 1e-4


class Constraint(NamedTuple):
    requirement: str
    """What a start must be, in words."""
    holds: Callable[[np.ndarray], bool]
    unconstrain: Callable[[np.ndarray], np.ndarray]
    constrain: Callable[[Array], tuple[Array, Scalar]]


def _is_simplex(x: np.ndarray) -> bool:
    if x.ndim == 0 or x.shape[-1] < 2:
        return False
    return bool((x > 0).all() and (np.abs(x.sum(axis=-1) - 1) < SIMPLEX_TOLERANCE).all())


def _to_unit(free: Float[Array, "*shape"]) -> tuple[Float[Array, "*shape"], Scalar]:
    return jax.nn.sigmoid(free), (jax.nn.log_sigmoid(free) + jax.nn.log_sigmoid(-free)).sum()


def _to_simplex(free: Float[Array, "*shape free"]) -> tuple[Float[Array, "*shape free+1"], Scalar]:
    logs = jax.nn.log_softmax(free @ helmert_contrasts(free.shape[-1] + 1).T)
    return jnp.exp(logs), logs.sum()


def helmert_contrasts(size: int) -> Float[np.ndarray, "size size-1"]:
    """Orthonormal columns that each sum to zero, so that they favour no part of a composition."""
    part, contrast = np.arange(size)[:, None], np.arange(1, size)
    return ((part < contrast) - contrast * (part == contrast)) / np.sqrt(contrast * (contrast + 1))


CONSTRAINTS = {
    "real": Constraint("finite", lambda x: True, lambda x: x, lambda free: (free, jnp.zeros(()))),
    "positive": Constraint(
        "above 0", lambda x: bool((x > 0).all()), np.log, lambda free: (jnp.exp(free), free.sum())
    ),
    "unit": Constraint(
        "between 0 and 1", lambda x: bool(((x > 0) & (x < 1)).all()), lambda x: np.log(x / (1 - x)), _to_unit
    ),
    "simplex": Constraint(
        "two or more positive shares that sum to 1 along its last axis",
        _is_simplex,
        lambda x: np.log(x) @ helmert_contrasts(x.shape[-1]),
        _to_simplex,
    ),
}
