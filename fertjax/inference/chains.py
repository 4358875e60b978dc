"""What every sampler shares: its inputs, its outputs, its random numbers and its starting points."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Key, UInt32

from fertjax.inference.linalg import Matrix
from fertjax.inference.target import Points, Vector

OVERDISPERSION = 1.5
"""Chains start this many standard deviations wide, so that R-hat has disagreement to find."""


class Task(NamedTuple):
    """One round of work on one posterior."""

    seed: UInt32[Array, ""]
    effort: Int[Array, ""]
    """1 in the first round, and doubling."""
    mode: Vector
    root: Matrix
    """A square root of the covariance of the normal approximation at the mode."""
    tuning: Any
    """What the sampler learned in the last round."""


class Run(NamedTuple):
    """The outcome of a round."""

    draws: Float[Array, "quantity chain draw"]
    tuning: Any
    divergences: Int[Array, ""]
    evaluations: Int[Array, ""]


class Sampler(Protocol):
    """A hashable program that runs one round on one posterior: it adapts, freezes, and then keeps draws."""

    def first_tuning(
        self, mode: Float[np.ndarray, "batch dim"], covariance: Float[np.ndarray, "batch dim dim"]
    ) -> Any:
        """The tuning of the first round, from the normal approximation."""

    def __call__(self, data: Any, task: Task) -> Run: ...


def key_from(seed: UInt32[Array, ""]) -> Key[Array, ""]:
    """Philox is a few fused operations, where JAX's default generator is a loop that is slow to compile."""
    # Before 0.12, JAX cannot shard Philox's multiplication.
    if jax.__version_info__ < (0, 12) and jax.sharding.get_abstract_mesh().manual_axes:
        return jax.random.key(seed, impl="threefry2x32")
    return jax.random.wrap_key_data(seed[None], impl="philox2x32")


def overdispersed(key: Key[Array, ""], centre: Vector, root: Matrix, chains: int) -> Points:
    """A starting point for each chain."""
    noise = jax.random.normal(key, (len(centre), chains), jnp.float32)
    return centre[:, None] + OVERDISPERSION * jnp.matmul(root, noise)
