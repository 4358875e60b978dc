"""Apply a function of draws to every posterior: in NumPy, or on the batched path as a compiled program.

Such a function is written against `arrays.namespace`. Importing this loads no JAX.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fertjax.runtime.cache import cache_folder

if TYPE_CHECKING:
    from fertjax.inference.hardware import Hardware
    from fertjax.inference.tiles import Tiled

BLOCK_VALUES = 150_000
"""As many as fit a core's cache are handled together, so that threads wait less for Python's lock."""


def analyse(
    function: Callable[..., dict[str, Any]], hardware: "Hardware | None", *arguments: Any
) -> dict[str, np.ndarray]:
    """The function's results, with a row for each row of the arguments.

    It must be hashable, and must take one posterior's arrays, or those of several along a leading axis.
    On the batched path they may be `DeviceRows`.
    """
    return analyser(function, hardware)(*arguments)


def analyser(
    function: Callable[..., dict[str, Any]], hardware: "Hardware | None"
) -> Callable[..., dict[str, np.ndarray]]:
    """`analyse` for many calls with rows of one shape. Threads that share it compile each program once."""
    if hardware is not None and hardware.is_batched:
        return _program(function, hardware).in_equal_calls
    return partial(_in_numpy, function)


def _in_numpy(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, np.ndarray]:
    size = max(BLOCK_VALUES // arguments[0][0].size, 1)
    blocks = (slice(start, start + size) for start in range(0, len(arguments[0]), size))
    with np.errstate(all="ignore"):
        parts = [function(*(np.ascontiguousarray(array[rows]) for array in arguments)) for rows in blocks]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def transform(function: Callable[[Any], Any], hardware: "Hardware | None", rows: Any) -> Any:
    """Likewise for a function from one array to another, which is left where the first one lies."""
    if hardware is None or isinstance(rows, np.ndarray):
        return function(rows)
    return _program(function, hardware).in_equal_calls(rows, fetch=False)


def _program(function: Callable[..., Any], hardware: "Hardware") -> "Tiled":
    from fertjax.inference.tiles import Tiled

    return Tiled(function, hardware, cache_folder("programs"), as_given=True)
