"""The arguments of a likelihood: their names, their shapes, and which of their values are possible."""

from collections.abc import Mapping
from functools import reduce
from operator import and_
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from fertjax.inference.custom.constraints import SIMPLEX_TOLERANCE
from fertjax.mixture.model import Model
from fertjax.runtime.errors import InputError

Arguments = dict[str, Any]
"""By name, a value for each unit, which is a survey or a woman. `q` has a further axis of targets."""


class Values(NamedTuple):
    family: list[Float[Array, " unit"]]
    stopping: list[Float[Array, " unit"]]
    """For each target, the share of all women who stop there."""


def shapes_of(model: Model) -> dict[str, tuple[int, ...]]:
    """Of each argument, for one unit."""
    split = [f"q{k}" for k in model.stops if f"q{k}" in model.names]
    return {name: () for name in model.names if name not in split} | ({"q": (len(split),)} if split else {})


def checked(given: Mapping[str, Any], model: Model, count: int) -> Arguments:
    """Refuses other names and shapes, and gives a shared value to each unit."""
    shapes = shapes_of(model)
    if set(given) != set(shapes):
        raise InputError(f"this likelihood takes {', '.join(shapes)}; not {', '.join(given)}")
    arguments = {}
    for name, shape in shapes.items():
        value, whole = jnp.asarray(given[name], dtype=float), (count, *shape)
        if value.shape not in (shape, whole):
            raise InputError(f"{name} must have the shape {shape} or {whole}, not {value.shape}")
        arguments[name] = jnp.broadcast_to(value, whole)
    return arguments


def is_possible(arguments: Arguments) -> Bool[Array, " unit"]:
    possible = arguments.get("q0", 0) + arguments.get("q_ps", 0) < 1
    for name, value in arguments.items():
        if name == "q":
            # Unrolled, since XLA's CPU reductions over a few values are slow.
            shares = [value[..., place] for place in range(value.shape[-1])]
            possible &= abs(sum(shares) - 1) < SIMPLEX_TOLERANCE
            possible &= reduce(and_, (share >= 0 for share in shares))
        else:
            possible &= value >= 0
    return possible


def values_of(arguments: Arguments, model: Model) -> Values:
    stopping = [arguments["q0"]] if 0 in model.targets else []
    if "q" in arguments:
        stopping += [arguments["q_ps"] * share for share in arguments["q"].T]
    elif model.stops:
        stopping.append(arguments["q_ps"])
    return Values([arguments[name] for name in model.family.parameters], stopping)
