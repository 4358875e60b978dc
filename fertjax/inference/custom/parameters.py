"""A user's named arrays as one vector of unconstrained coordinates, and back."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fertjax.inference.custom.constraints import CONSTRAINTS
from fertjax.inference.target import Scalar, Vector
from fertjax.runtime.errors import InputError, listed

MOST_NUMBERS = 50_000


@dataclass(frozen=True)
class Parameters:
    """By name, each parameter's constraint and its start, as the user sees it and as the sampler does."""

    constraints: dict[str, str]
    start: dict[str, np.ndarray]
    free_start: dict[str, np.ndarray]

    @classmethod
    def of(cls, start: Mapping[str, Any], constraints: Mapping[str, str] | None) -> "Parameters":
        """Refuses a start that breaks its constraint."""
        try:
            arrays = {name: np.asarray(value, dtype=float) for name, value in start.items()}
        except (AttributeError, TypeError, ValueError) as error:
            raise InputError("start is a dict of numbers or arrays, one for each argument") from error
        if not 0 < (count := sum(array.size for array in arrays.values())) <= MOST_NUMBERS:
            raise InputError(f"start holds {count:,} numbers, and sample takes from 1 to {MOST_NUMBERS:,}")
        if not isinstance(constraints, Mapping | None):
            raise InputError("constraints is a dict, such as {'sd': 'positive', 'q': 'simplex'}")
        kinds = dict.fromkeys(arrays, "real") | dict(constraints or {})
        free = {}
        for name, kind in kinds.items():
            if name not in arrays:
                raise InputError(f"constraints names {name!r}, but start has only {listed(list(arrays), 20)}")
            if not isinstance(kind, str) or kind not in CONSTRAINTS:
                raise InputError(f"the constraint of {name} is {kind!r}; choose {', '.join(CONSTRAINTS)}")
            if not np.isfinite(arrays[name]).all():
                raise InputError(f"the start of {name} is not finite")
            if not CONSTRAINTS[kind].holds(arrays[name]):
                raise InputError(f"the start of {name} must be {CONSTRAINTS[kind].requirement}")
            free[name] = CONSTRAINTS[kind].unconstrain(arrays[name])
        return cls(kinds, arrays, free)

    @property
    def origin(self) -> Float[np.ndarray, " dim"]:
        return np.concatenate([np.ravel(array) for array in self.free_start.values()])

    @property
    def size(self) -> int:
        """The numbers that the user sees. A simplex has one coordinate fewer."""
        return sum(array.size for array in self.start.values())

    def owner_of(self, coordinate: int) -> str:
        sizes = [array.size for array in self.free_start.values()]
        return str(np.repeat(list(self.free_start), sizes)[coordinate])

    def constrained(self, position: Vector) -> tuple[dict[str, Array], Scalar]:
        """The function's arguments, and the logarithm of the Jacobian."""
        arguments, log_jacobian = {}, jnp.zeros(())
        for name, free in split(position, self.free_start).items():
            arguments[name], own = CONSTRAINTS[self.constraints[name]].constrain(free)
            log_jacobian += own
        return arguments, log_jacobian

    def values(self, position: Vector) -> Float[Array, " number"]:
        """The arguments' numbers, one after another."""
        return jnp.concatenate([array.ravel() for array in self.constrained(position)[0].values()])


def split(flat: Any, like: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Named arrays from the first axis of `flat`; any further axes stay behind their own."""
    arrays, start = {}, 0
    for name, example in like.items():
        end = start + prod(example.shape)
        arrays[name], start = flat[start:end].reshape((*example.shape, *flat.shape[1:])), end
    return arrays
