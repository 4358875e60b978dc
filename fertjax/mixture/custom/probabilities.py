"""Equation 1 on whole arrays, for models that are differentiated in reverse mode.

    p(class) = rest * f(class) + the share who stop in that class

A *unit* is a survey or a woman, with its own parameters. Loops over parities are unrolled, as in `model.py`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fertjax.data.histograms import CLOSED, Histograms
from fertjax.mixture.custom.values import Values
from fertjax.mixture.model import Model, join_classes, resized

T = TypeVar("T")
PerUnit = Float[Array, " unit"]


class Classes(NamedTuple):
    """How each unit's histogram groups the parities. A class is known by its lowest parity."""

    joined: Bool[np.ndarray, "parity unit"]
    top: Int[np.ndarray, " unit"]
    """The lowest parity of the open class, or `CLOSED`."""
    class_of: Int[np.ndarray, "parity unit"]

    @classmethod
    def of(cls, histograms: Histograms, width: int) -> "Classes":
        parity = np.arange(width)[:, None]
        joined = resized(histograms.joined, width).T
        in_open_class = (histograms.top != CLOSED) & (parity > histograms.top)
        class_of = np.maximum.accumulate(np.where(joined | in_open_class, 0, parity), axis=0)
        return cls(joined, histograms.top, class_of)


def class_logs(model: Model, values: Values, classes: Classes) -> list[PerUnit]:
    """The log probability of the class that starts at each parity. Where none starts, it means nothing."""
    logs = _in_forward_mode(lambda family: _family_logs(model, family, classes))(values.family)
    log_rest = _log_rest(values)
    return [_with_stoppers(model, log + log_rest, k, values, classes) for k, log in enumerate(logs)]


def own_class_logs(
    model: Model, values: Values, classes: Classes, own_class: Int[np.ndarray, " unit"]
) -> PerUnit:
    """The log probability of one class of each unit."""

    def of_family(family: list[PerUnit]) -> Any:
        logs = _family_logs(model, family, classes)
        return sum(jnp.where(own_class == k, logs[k], 0) for k in np.unique(own_class))

    log_others = _in_forward_mode(of_family)(values.family) + _log_rest(values)
    return _with_stoppers(model, log_others, own_class, values, classes)


def _with_stoppers(
    model: Model, log_others: PerUnit, of_class: Any, values: Values, classes: Classes
) -> PerUnit:
    holds = [classes.class_of[target] == of_class for target in model.targets]
    if not (has_stoppers := np.any(holds, axis=0)).any():
        return log_others
    pairs = zip(holds, values.stopping, strict=True)
    stoppers = sum(jnp.where(is_in, share, 0) for is_in, share in pairs if is_in.any())
    total = jnp.where(has_stoppers, jnp.exp(log_others) + stoppers, 1)
    return jnp.where(has_stoppers, jnp.log(total), log_others)


def _family_logs(model: Model, family: list[PerUnit], classes: Classes) -> list[PerUnit]:
    """log f(class), for the class that starts at each parity."""

    def of_unit(family: list[Array], joined: Any, top: Any) -> tuple[list[Array], Array]:
        logs, log_tail = model.family.log_masses(model.width, top, family)
        return join_classes(logs, joined) if model.grouped else logs, log_tail

    # The formula for a tail holds from parity 1 on. A class "0+" holds every woman.
    top = np.maximum(classes.top, 1).astype(family[0].dtype)
    logs, log_tail = jax.vmap(of_unit, in_axes=-1)(family, classes.joined, top)
    for k in np.unique(classes.top[classes.top != CLOSED]):
        logs[k] = jnp.where(classes.top == k, log_tail if k else 0, logs[k])
    return logs


def _log_rest(values: Values) -> PerUnit:
    return jnp.log1p(-sum(values.stopping, jnp.zeros_like(values.family[0])))


def _in_forward_mode(function: Callable[[list[PerUnit]], T]) -> Callable[[list[PerUnit]], T]:
    """Units share nothing, so a forward pass for each of the family's parameters gives the whole Jacobian.

    Reverse mode through a family's unrolled recurrence would take many times longer to compile.
    """

    def derivative(primals: tuple[list[PerUnit]], changes: tuple[list[PerUnit]]) -> tuple[T, T]:
        parts = []
        for moved, change in enumerate(changes[0]):
            direction = [jnp.full_like(one, place == moved) for place, one in enumerate(primals[0])]
            value, slopes = jax.jvp(function, primals, (direction,))
            parts.append(jax.tree.map(partial(jnp.multiply, change), slopes))
        return value, jax.tree.map(lambda *terms: sum(terms), *parts)

    differentiable = jax.custom_jvp(function)
    differentiable.defjvp(derivative)
    return differentiable
