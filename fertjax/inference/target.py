"""What the optimiser and the samplers need to know of a model."""

from collections.abc import Sequence
from typing import Any, Protocol

import jax
from jaxtyping import Array, Float, Int

Vector = Float[Array, " dim"]
Scalar = Float[Array, ""]
Count = Int[Array, ""]
Points = Float[Array, "dim point"]
"""Many positions. They lie along the last axis, so that every operation is elementwise across them."""


class Target(Protocol):
    """One posterior over unconstrained coordinates. It is hashable; all numbers travel in `data`."""

    @property
    def dim(self) -> int:
        """The number of coordinates. The search for the mode starts with all of them at zero."""

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the `quantities`."""

    @property
    def portable(self) -> bool:
        """Whether none of its code is the user's, so that its repr identifies it from one run to the next."""

    def logdensity(self, position: Vector, data: Any) -> Scalar:
        """The log density up to a constant, and minus infinity where it cannot be computed."""

    def quantities(self, position: Vector, data: Any) -> Sequence[Scalar]:
        """The values to store, on which convergence is judged."""


def logdensities(target: Target, points: Points, data: Any) -> Float[Array, " point"]:
    """The log density at many positions."""
    return jax.vmap(target.logdensity, in_axes=(1, None))(points, data)


def stored(
    target: Target, positions: Float[Array, "dim chain draw"], data: Any
) -> Float[Array, "quantity chain draw"]:
    """The quantities of every draw. Seven digits are enough to keep, whatever the sampler needed."""
    points = positions.reshape(len(positions), -1)
    values = jax.vmap(target.quantities, in_axes=(1, None))(points, data)
    return jax.numpy.stack(values).reshape(-1, *positions.shape[1:]).astype(jax.numpy.float32)
