"""Sample a log density of named arrays that a user wrote, to the same rule of convergence as any fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.target import Points, Quantities, SearchPlan, Vector
from fertjax.runtime.errors import InputError

MOST_DIMENSIONS = 200
"""The metric is dense and the gradient runs forwards, so a step's cost grows with the square."""


@dataclass(frozen=True)
class Custom:
    """A `Target` whose coordinates are distances from the start, which travels as its data."""

    function: Callable[..., Any]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    portable = False

    @classmethod
    def of(cls, function: Callable[..., Any], start: Mapping[str, Any]) -> tuple["Custom", np.ndarray]:
        """The target and its data. Refuses a function that gives no finite number at the start."""
        try:
            arrays = {name: np.asarray(value, dtype=float) for name, value in start.items()}
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError("start is a dict of numbers or arrays, one for each argument") from error
        target = cls(function, tuple((name, array.shape) for name, array in arrays.items()))
        if not 0 < target.dim <= MOST_DIMENSIONS:
            raise InputError(
                f"start holds {target.dim} numbers, and sample takes from 1 to {MOST_DIMENSIONS}; "
                "give a larger model's log density to BlackJAX or NumPyro directly"
            )
        with jax.enable_x64(True):
            value = np.asarray(jax.jit(lambda arrays: function(**arrays))(arrays))
        if value.shape:
            raise InputError(f"the log density must be one number, but has shape {value.shape}; sum it")
        if not np.isfinite(value):
            raise InputError(f"the log density is {value} at the start; start where the model is possible")
        return target, np.concatenate([array.ravel() for array in arrays.values()])

    @property
    def dim(self) -> int:
        return sum(prod(shape) for _, shape in self.shapes)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            name + (str(list(index)) if index else "")
            for name, shape in self.shapes
            for index in np.ndindex(shape)
        )

    def unpacked(self, flat: Any) -> dict[str, Any]:
        """The named arrays along the first axis; any further axes stay behind them."""
        ends = np.cumsum([prod(shape) for _, shape in self.shapes])
        return {
            name: flat[end - prod(shape) : end].reshape((*shape, *flat.shape[1:]))
            for (name, shape), end in zip(self.shapes, ends, strict=True)
        }

    @property
    def search(self) -> SearchPlan:
        return SearchPlan(self.dim)

    def starts(self, data: Float[np.ndarray, "batch dim"]) -> Float[np.ndarray, "batch 1 dim"]:
        return np.zeros_like(data[:, None])

    def evaluate(self, points: Points, start: Vector) -> tuple[Float[Array, " point"], Quantities]:
        values = start[:, None] + points
        densities = jax.vmap(lambda flat: self.function(**self.unpacked(flat)), in_axes=1)(values)
        return jnp.where(jnp.isfinite(densities), densities, -jnp.inf), values
