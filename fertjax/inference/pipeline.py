"""A function of JAX, such as a model's probabilities at every draw, followed by an analysis of its result."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from fertjax.inference.arrays import namespace
from fertjax.inference.chains import joined, take
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.hardware import Hardware
from fertjax.inference.tiles import Tiled
from fertjax.runtime.threads import thread_pool

BLOCK = 8
"""Unbatched, NumPy analyses this many posteriors at a time, so that threads wait less for Python's lock."""


@dataclass(frozen=True)
class OneByOne:
    """From an analysis of one posterior to one of several, along a leading axis."""

    function: Callable[..., Any]

    def __call__(self, first: Any, more: Any) -> Any:
        leading = jax.tree.leaves(first)[0]
        results = [self.function(*take((first, more), row)) for row in range(len(leading))]
        return jax.tree.map(lambda *rows: namespace(leading).stack(rows), *results)


@dataclass(frozen=True)
class _Fused:
    first: Callable[..., Any]
    then: Callable[..., Any]

    def __call__(self, inputs: Any, more: Any) -> Any:
        return take(self.then(*take((self.first(inputs), more), np.newaxis)), 0)


@dataclass(frozen=True)
class _InTurn:
    """A block of posteriors in one call, since on a CPU a call can cost more than a cheap function."""

    function: Callable[..., Any]

    def __call__(self, inputs: Any) -> Any:
        return jax.lax.map(self.function, inputs)


class Pipeline:
    """`then(first(inputs), more)` for each posterior, with x64 on and the arguments' types kept.

    Both are instances of frozen dataclasses. `first` takes one posterior. `then` takes several, and is
    written against `arrays.namespace`. On the batched path they are one program, and only the last result
    leaves the device. Otherwise NumPy runs `then`.
    """

    def __init__(
        self, first: Callable[..., Any], then: Callable[..., Any], hardware: Hardware, cache: Path | None
    ) -> None:
        self._then, self._is_batched = then, hardware.is_batched
        if self._is_batched:
            self._program = Tiled(_Fused(first, then), hardware, cache, as_given=True)
        else:
            self._program = Tiled(_InTurn(first), hardware.first_device(), cache, as_given=True)

    def __call__(self, inputs: Any, more: Any) -> Any:
        """For any number of posteriors, on all cores or devices."""
        if self._is_batched:
            return self._program.in_equal_calls(inputs, more)
        blocks = (slice(row, row + BLOCK) for row in range(0, len(jax.tree.leaves(inputs)[0]), BLOCK))
        with thread_pool() as pool:
            return joined(list(pool.map(lambda rows: self.one_call(*take((inputs, more), rows)), blocks)))

    def one_call(self, inputs: Any, more: Any, unfetched: str | None = None) -> Any:
        """For as many posteriors as `more` has. Inputs may be what another call left on the device.

        The result's field `unfetched` is left there too, as `DeviceRows` along its first two axes.
        """
        count = len(jax.tree.leaves(more)[0])
        if self._is_batched:
            results = self._program.load(count, (inputs, more)).start(inputs, more)
            if unfetched is None:
                return self._program.fetch(results, count)
            fetched = self._program.fetch(results._replace(**{unfetched: None}), count)
            return fetched._replace(**{unfetched: DeviceRows.of(getattr(results, unfetched), count, axes=2)})
        in_blocks = np.minimum(np.arange(count + -count % BLOCK), count - 1).reshape(-1, BLOCK)
        results = self._program.start(take(inputs, in_blocks))
        first = jax.tree.map(lambda array: array.reshape(in_blocks.size, *array.shape[2:])[:count], results)
        with np.errstate(all="ignore"):
            return self._then(first, more)
