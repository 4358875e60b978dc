"""The model's compiled programs. Their shapes are fixed, so no data compiles them again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor, Future
from itertools import chain
from typing import Any

import jax
import numpy as np

from fertjax.inference.chains import take
from fertjax.inference.hardware import Hardware
from fertjax.inference.lbfgs import Lbfgs
from fertjax.inference.programs import Loaded, Program
from fertjax.runtime.cache import cache_folder
from fertjax.survival import fertility, likelihood
from fertjax.survival.pages import Calendar, Page
from fertjax.survival.parameters import HIGH, LOW, TYPICAL
from fertjax.survival.timeline import Timeline

WIDEST_TILE = 32
"""A page's scores take about 100 MB of a device."""


class Programs:
    """They begin to compile at once, in the order in which they are needed."""

    def __init__(self, hardware: Hardware, pool: Executor) -> None:
        self.hardware, self.pool = hardware.first_device(min(hardware.tile, WIDEST_TILE)), pool
        of_tables = TYPICAL.astype(np.float32), Calendar.of(Timeline(0, 1, 0, 1))
        of_page = (*of_tables, take(Page.blank(1), 0))
        self._loading: dict[Callable[..., Any], Future[Loaded]] = {}
        self._load(likelihood.value_and_gradient, of_page)
        self._load(likelihood.scores, of_page)
        self.lbfgs = pool.submit(Lbfgs, LOW, HIGH, self.hardware)
        self._load(fertility.value_and_gradient, (np.zeros(fertility.CONDITIONS, np.float32),))
        self._load(likelihood.births_and_stopping, of_tables)

    def _load(self, function: Callable[..., Any], example: tuple[Any, ...]) -> None:
        devices, tile = self.hardware.devices, self.hardware.tile
        program = Program(function, devices, tile, double=False, as_given=True, compile_quickly=True)
        self._loading[function] = self.pool.submit(
            program.load, take(example, None), cache_folder("programs"), self.hardware.meter
        )

    def map(self, function: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Iterator[Any]:
        """The result for each tuple of arguments. Few calls are in flight, to bound the memory."""
        program, tile = self._loading[function].result(), self.hardware.tile

        def call(some: Sequence[tuple[Any, ...]]) -> list[Any]:
            found = program(*jax.tree.map(lambda *parts: np.stack(parts), *some))
            return [take(found, row) for row in range(len(some))]

        for batch in _runs(_runs(arguments, tile), 2 * self.hardware.threads):
            yield from chain.from_iterable(self.pool.map(call, batch))


def _runs(items: Iterable[Any], size: int) -> list[list[Any]]:
    items = list(items)
    return [items[start : start + size] for start in range(0, len(items), size)]
