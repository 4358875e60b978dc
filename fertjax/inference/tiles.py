"""Run a function of one posterior on many, in calls that leave few places of a tile empty.

A program's shapes are fixed, so it is compiled for up to three widths, each when first needed. Most
posteriors go through whole tiles, and the few that need more work through narrow ones.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import Int

from fertjax.inference.chains import joined, take
from fertjax.inference.device_rows import DeviceRows
from fertjax.inference.hardware import Hardware
from fertjax.inference.programs import Loaded, Program
from fertjax.inference.target import Rows
from fertjax.runtime.threads import thread_pool

T = TypeVar("T")
PerRow = Int[np.ndarray, " row"]

LEAST_FILL = 0.6
"""Fewer posteriors than this share of a call's places go to the next narrower program."""


class Tiled:
    """A function's programs, for arguments of one shape. `double` and `as_given` are as in `Program`."""

    def __init__(
        self,
        function: Callable[..., Any],
        hardware: Hardware,
        cache: Path | None,
        *,
        double: bool = True,
        as_given: bool = False,
        widths: tuple[int, ...] | None = None,
    ) -> None:
        self.hardware, self._cache = hardware, cache
        # A search or a sampler of width 1 is the unbatched path's own program.
        self.programs = [
            Program(
                function,
                hardware.devices,
                width,
                double,
                as_given,
                hardware.is_batched and (width > 1 or as_given),
            )
            for width in widths or hardware.widths
        ]
        self.loaded: dict[int, Loaded] = {}
        self._locks = {program.rows: Lock() for program in self.programs}

    def places(self, count: int) -> int:
        """The places of the narrowest call that holds this many posteriors."""
        return min((one.rows for one in self.programs if one.rows >= count), default=self.programs[0].rows)

    def count(self, useful: PerRow, computed: PerRow, steps: PerRow) -> None:
        """Tell the meter of a call's work, as in `Run`. All places of a tile wait for the slowest."""
        if self.hardware.is_batched:
            computed, steps = self.places(len(useful)) * computed.max(), steps.max()
        self.hardware.meter.count(useful=useful.sum(), computed=computed.sum(), steps=steps.sum())

    def load(self, count: int, example: tuple[Any, ...]) -> Loaded:
        """The program for one call on `count` posteriors."""
        places = self.places(count)
        with self._locks[places]:
            if places not in self.loaded:
                program = next(program for program in self.programs if program.rows == places)
                self.loaded[places] = program.load(example, self._cache, self.hardware.meter)
        return self.loaded[places]

    def start(self, *arguments: Any) -> Any:
        """Run one of the `calls`.

        On the batched path its results stay on the device, with a row for every place of the tile. Otherwise
        the posteriors run in turn, and the results come to the host.
        """
        program = self.load(len(jax.tree.leaves(arguments)[0]), arguments)
        return program.start(*arguments) if self.hardware.is_batched else program(*arguments)

    def fetch(self, results: Any, count: int) -> Any:
        """The first rows of some results of `start`, on the host."""
        return take(self.hardware.meter.fetch(results), slice(count))

    def calls(self, rows: Rows, kinds: PerRow | None = None, in_turn: int | None = None) -> list[Rows]:
        """Deal the rows out to calls, the largest first. Only rows of one kind share a call.

        Unbatched, a call is `in_turn` posteriors for each device; by default all of them.
        """
        sizes = [program.rows for program in self.programs]
        if not self.hardware.is_batched:
            sizes = [sizes[0] * (in_turn or max(len(rows), 1))]
        calls = []
        for left in [rows] if kinds is None else [rows[kinds == kind] for kind in np.unique(kinds)]:
            for size in sizes:
                while len(left) >= (1 if size == sizes[-1] else LEAST_FILL * size):
                    calls.append(left[:size])
                    left = left[size:]
        return sorted(calls, key=len, reverse=True)

    def map(self, work: Callable[[Any], T], calls: Sequence[Any]) -> list[T]:
        """Keep a few calls in flight. On the unbatched path the caller's own threads do that."""
        if not self.hardware.is_batched or len(calls) <= 1:
            return [work(call) for call in calls]
        with thread_pool(self.hardware.threads) as pool:
            return list(pool.map(work, calls))

    def in_equal_calls(self, *arguments: Any, fetch: bool = True) -> Any:
        """The results for all the rows, from one program: for cheap work, where compiling costs most.

        Without `fetch` the result must be one array, and is left on the device as `DeviceRows`.
        """
        count = len(jax.tree.leaves(arguments)[0])
        size = self.hardware.equal_call(count)
        program, finish = self.load(size, arguments), self.fetch if fetch else DeviceRows.of

        def call(start: int) -> Any:
            results = program.start(*take(arguments, slice(start, start + size)))
            return finish(results, min(size, count - start))

        return joined(self.map(call, range(0, count, size)))
