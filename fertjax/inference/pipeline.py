"""A function of JAX, such as a model's probabilities at every draw, followed by an analysis of its result."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import numpy as np

from fertjax.inference.chains import joined, take
from fertjax.inference.hardware import Hardware
from fertjax.inference.tiles import Tiled
from fertjax.runtime.threads import thread_pool


@dataclass(frozen=True)
class _Fused:
    first: Callable[..., Any]
    then: Callable[..., Any]

    def __call__(self, inputs: Any, more: Any) -> Any:
        return self.then(self.first(inputs), more)


class Pipeline:
    """`then(first(inputs), more)` for each posterior, with x64 on and the arguments' types kept.

    Both are instances of frozen dataclasses, and `then` is written against `arrays.namespace`. On the batched
    path they are one program, and only the last result leaves the device. Otherwise NumPy runs `then`.
    """

    def __init__(
        self, first: Callable[..., Any], then: Callable[..., Any], hardware: Hardware, cache: Path | None
    ) -> None:
        self._then, self._hardware = then, hardware
        function = _Fused(first, then) if hardware.is_batched else first
        self._program = Tiled(function, hardware if hardware.is_batched else hardware.first_device(), cache, as_given=True)

    def __call__(self, inputs: Any, more: Any) -> Any:
        """For any number of posteriors, on all cores or devices."""
        if self._hardware.is_batched:
            return self._program.in_equal_calls(inputs, more)
        rows = (slice(row, row + 1) for row in range(len(jax.tree.leaves(inputs)[0])))
        with thread_pool() as pool:
            return joined(list(pool.map(lambda row: self.one_call(*take((inputs, more), row)), rows)))

    def one_call(self, inputs: Any, more: Any) -> Any:
        """For as many posteriors as `more` has. Inputs may be results that another call left on the device."""
        count, meter = len(jax.tree.leaves(more)[0]), self._hardware.meter
        if self._hardware.is_batched:
            return meter.fetch(self._program.load(count, (inputs, more)).start(inputs, more), slice(count))
        inputs, results = jax.tree.map(np.asarray, inputs), []
        for row in range(count):
            first = meter.fetch(self._program.start(take(inputs, slice(row, row + 1))), 0)
            with np.errstate(all="ignore"):
                results.append(self._then(first, take(more, row)))
        return jax.tree.map(lambda *rows: np.array(rows), *results)
