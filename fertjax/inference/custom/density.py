"""A user's log density in unconstrained coordinates, with its gradient."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from fertjax.inference.custom.parameters import Parameters
from fertjax.inference.target import Scalar, Vector
from fertjax.runtime.errors import InputError

MOST_FORWARD_DIMENSIONS = 200
"""A gradient in forward mode costs an evaluation for each coordinate."""

ValueAndGradient = Callable[[Vector], tuple[Scalar, Vector]]


class Point(NamedTuple):
    position: Any
    logdensity: Any
    gradient: Any

    @property
    def is_usable(self) -> bool:
        return bool(np.isfinite(self.logdensity) and np.isfinite(self.gradient).all())


@dataclass(frozen=True, eq=False)
class Density:
    parameters: Parameters
    value_and_gradient: ValueAndGradient
    """Jitted, so that the user's function is traced once for all the programs that hold it."""

    @classmethod
    def of(cls, function: Callable[..., Any], parameters: Parameters) -> "Density":
        """Refuses a function that has no finite value and gradient at the start.

        Reverse mode fails on a loop of unknown length, and on an impossible value in the unused branch of a
        `where`. A small model then gets forward mode.
        """
        _check_arguments(function, parameters)

        def logdensity(position: Vector) -> Scalar:
            arguments, log_jacobian = parameters.constrained(position)
            return _one_number(function(**arguments)) + log_jacobian

        density = cls(parameters, jax.jit(jax.value_and_grad(logdensity)))
        is_small = parameters.origin.size <= MOST_FORWARD_DIMENSIONS
        try:
            goes_forward = is_small and not np.isfinite(density.start.gradient).all()
        except ValueError as error:
            if not (goes_forward := is_small and "Reverse-mode differentiation" in str(error)):
                raise
        if goes_forward:
            density = cls(parameters, jax.jit(lambda x: (logdensity(x), jax.jacfwd(logdensity)(x))))
        _, value, gradient = density.start
        if not np.isfinite(value):
            raise InputError(f"the log density is {value} at the start; start where the model is possible")
        if not np.isfinite(gradient).all():
            name = parameters.owner_of(int(np.isfinite(gradient).argmin()))
            raise InputError(
                f"the log density has no finite gradient in {name} at the start. Start away from a kink or "
                "an edge, and keep both branches of each jnp.where finite"
            )
        return density

    @cached_property
    def start(self) -> Point:
        return self.at(self.parameters.origin)

    def at(self, position: Any) -> Point:
        with jax.enable_x64(True):
            return Point(position, *jax.device_get(self.value_and_gradient(position)))


def _check_arguments(function: Any, parameters: Parameters) -> None:
    if not callable(function):
        raise InputError(
            f"the log density is a function of the names in start, not {type(function).__name__}"
        )
    try:
        inspect.signature(function).bind(**parameters.start)
    except TypeError as error:
        raise InputError(f"start must name the arguments of the log density: {error}") from error


def _one_number(value: Any) -> Scalar:
    if value is None or isinstance(value, tuple | list | dict):
        raise InputError(f"the log density must return one number, not {type(value).__name__}")
    if np.shape(value):
        raise InputError(f"the log density must be one number, but has shape {np.shape(value)}; sum it")
    return value
