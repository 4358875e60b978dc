"""Array operations that work alike in NumPy and inside a compiled JAX program.

What is computed from draws is written once, against `namespace`. A CPU runs it in NumPy, which sorts ten
times faster than XLA and needs no compiling. The batched path traces the same code, with x64 on.
Importing this loads no JAX.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

T = TypeVar("T")
AnyArray = Any
"""Of NumPy or of JAX."""
MOST_INDEX_BITS = 12
"""With more, too few of 32 bits would be left for the value."""


def namespace(array: AnyArray) -> Any:
    """`numpy` or `jax.numpy`."""
    return array.__array_namespace__()


def is_numpy(array: AnyArray) -> bool:
    return namespace(array) is np


def sort(values: Float[AnyArray, "*series draw"]) -> Float[AnyArray, "*series draw"]:
    """Ascending along the last axis. A NaN goes to either end."""
    if is_numpy(values):
        return np.sort(values)
    from jax import lax

    # XLA compares integers several times faster than floats.
    ordered = lax.sort(_flip_negatives(values.view(f"i{values.itemsize}")), is_stable=False)
    return _flip_negatives(ordered).view(values.dtype)


def sorting_order(values: Float[AnyArray, "*series draw"]) -> Int[AnyArray, "*series draw"]:
    """As `argsort`, in half the time for float32: each value is sorted with its index in one integer."""
    if values.dtype != np.float32:
        return namespace(values).argsort(values)
    keys = _flip_negatives(values.view(np.int32)).astype(np.int64)
    keys <<= 32
    keys |= np.arange(values.shape[-1])
    keys = _sorted_keys(keys)
    keys &= 0xFFFFFFFF
    return keys


def rough_order(values: Float[AnyArray, "*series draw"]) -> Int[AnyArray, "*series draw"]:
    """As `sorting_order`, and three times as fast, since each value and its index share 32 bits.

    Two values may be out of order if under a millionth of the floats in their series' range lie between them.
    """
    xp, size = namespace(values), values.shape[-1]
    index_bits = size.bit_length()
    if values.dtype != np.float32 or index_bits > MOST_INDEX_BITS:
        return sorting_order(values)
    # A key is the count of floats above the series' lowest, less the low bits that make room for the index.
    keys = _flip_negatives(values.view(np.int32))
    keys -= keys.min(axis=-1, keepdims=True)
    keys = keys.view(np.uint32)
    used_bits = xp.frexp(keys.max(axis=-1, keepdims=True).astype(np.float32))[1]
    keys >>= xp.maximum(used_bits + index_bits - 32, 0).astype(np.uint32)
    keys <<= index_bits
    keys |= np.arange(size, dtype=np.uint32)
    keys = _sorted_keys(keys)
    keys &= (1 << index_bits) - 1
    return keys.view(np.int32)


def _sorted_keys(keys: Int[AnyArray, "*series draw"]) -> Int[AnyArray, "*series draw"]:
    """NumPy sorts them in place."""
    if not is_numpy(keys):
        return keys.sort(stable=False)
    keys.sort()
    return keys


def _flip_negatives(bits: Int[AnyArray, "*shape"]) -> Int[AnyArray, "*shape"]:
    """Negative floats sort in the reverse order of their bits."""
    return bits ^ (bits >> (8 * bits.itemsize - 1) & np.iinfo(bits.dtype).max)


def places_of_largest(values: Float[AnyArray, "row draw"], count: int) -> Int[AnyArray, "row count"]:
    """The indices of each row's largest values, with that of the very largest last."""
    if not is_numpy(values):
        from jax import lax

        # Without the barrier XLA merges later slices into `top_k`, and then sorts the whole rows.
        return lax.optimization_barrier(lax.top_k(values, count)[1])[:, ::-1]
    places = np.argpartition(values, -count)[:, -count:]
    return np.take_along_axis(places, np.take_along_axis(values, places, 1).argsort(), 1)


def quantile(ordered: Float[AnyArray, "*series sorted"], p: float) -> Float[AnyArray, "*series"]:
    """A quantile of sorted rows, interpolated linearly, in float64."""
    last = ordered.shape[-1] - 1
    place, part = divmod(last * p, 1)
    low, high = ordered[..., int(place)].astype(float), ordered[..., min(int(place) + 1, last)]
    return low + part * (high - low)


def search_rows(
    ordered: Float[AnyArray, "row sorted"], wanted: Float[AnyArray, "row wanted"]
) -> Int[AnyArray, "row wanted"]:
    """`searchsorted` in each row."""
    if is_numpy(ordered):
        return np.array([row.searchsorted(values) for row, values in zip(ordered, wanted, strict=True)])
    import jax

    return jax.vmap(namespace(ordered).searchsorted)(ordered, wanted)


def sums_of_rows(
    rows: Float[AnyArray, "row column"], groups: Int[AnyArray, "group member"]
) -> Float[AnyArray, "group column"]:
    """`rows[groups].sum(axis=1)`. As a sparse product, NumPy needs no copy of the rows."""
    if not is_numpy(rows):
        return rows[groups].sum(axis=1)
    from scipy.sparse import csr_array

    starts = np.arange(0, groups.size + 1, groups.shape[1], dtype=groups.dtype)
    members = np.ones(groups.size, rows.dtype), groups.ravel(), starts
    return csr_array(members, shape=(len(groups), len(rows))) @ rows


def running_max(values: Float[AnyArray, "*series step"]) -> Float[AnyArray, "*series step"]:
    if is_numpy(values):
        return np.maximum.accumulate(values, axis=-1)
    from jax import lax

    return lax.cummax(values, axis=values.ndim - 1)


def running_min(values: Float[AnyArray, "*series step"]) -> Float[AnyArray, "*series step"]:
    return -running_max(-values)


def assigned(array: AnyArray, index: Any, values: Any) -> AnyArray:
    """The array after `array[index] = values`. NumPy changes it in place."""
    if not is_numpy(array):
        return array.at[index].set(values)
    array[index] = values
    return array


def where_needed(
    needed: Bool[AnyArray, "*row"],
    function: Callable[..., tuple[AnyArray, ...]],
    arguments: tuple[AnyArray, ...],
    otherwise: tuple[AnyArray, ...],
) -> tuple[AnyArray, ...]:
    """`otherwise`, with the results of `function` in the needed rows.

    NumPy computes no other row. A program computes all, unless none is needed.
    """
    if not is_numpy(needed):
        from jax import lax

        from fertjax.inference.lockstep import shared

        def computed() -> tuple[AnyArray, ...]:
            xp, pairs = namespace(needed), zip(function(*arguments), otherwise, strict=True)
            return tuple(
                xp.where(xp.expand_dims(needed, range(needed.ndim, new.ndim)), new.astype(old.dtype), old)
                for new, old in pairs
            )

        return lax.cond(shared(needed.sum()) > 0, computed, lambda: tuple(otherwise))
    if needed.any():
        for new, old in zip(function(*(array[needed] for array in arguments)), otherwise, strict=True):
            old[needed] = new
    return otherwise


def while_loop(condition: Callable[[T], Any], body: Callable[[T], T], state: T, like: AnyArray) -> T:
    """`lax.while_loop`, or Python's own if `like` is an array of NumPy."""
    if not is_numpy(like):
        from jax import lax

        return lax.while_loop(condition, body, state)
    while condition(state):
        state = body(state)
    return state
