"""Keep branches and loops real under `vmap`.

If a predicate or a loop's bound may differ among the posteriors of a tile, `vmap` runs both branches and
masks all that the loop carries. So the host puts posteriors that are at the same stage into one call, and
the kernel takes such values through `shared`.
"""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

import jax
from jaxtyping import Array, Int

TILE = "tile"

_axes: ContextVar[tuple[str, ...]] = ContextVar("axes", default=())


def in_lockstep(function: Callable[..., Any], axis: str = TILE) -> Callable[..., Any]:
    """`jax.vmap`, over an axis that `shared` knows."""

    def inside(*arguments: Any) -> Any:
        token = _axes.set((*_axes.get(), axis))
        try:
            return function(*arguments)
        finally:
            _axes.reset(token)

    return jax.vmap(inside, axis_name=axis)


def is_in_tile() -> bool:
    """Whether the code that is being traced runs for several posteriors side by side."""
    return TILE in _axes.get()


def shared(value: Int[Array, ""]) -> Int[Array, ""]:
    """The largest value among all that run side by side, as one number. Unbatched, it is the value."""
    for axis in reversed(_axes.get()):
        value = jax.lax.pmax(value, axis)
    return value
