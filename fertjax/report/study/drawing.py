"""Draw the study's figures in another process, while this one tests the fits. Imports no matplotlib."""

import gc
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

import pandas as pd

from fertjax.runtime.errors import collect_warnings
from fertjax.runtime.processes import ProcessPool, most_processes, offload, process_pool

if TYPE_CHECKING:
    from fertjax.report.style import Picture


class FigureWorker:
    """Without a pool, `finish` draws every figure in this process."""

    def __init__(self, pool: ProcessPool | None = None) -> None:
        self._pool = pool
        self._started: dict[str, Callable[[], Picture]] = {}

    def start(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """Hand the other process each table that is named after a figure and has rows."""
        for name, table in tables.items():
            if self._pool is not None and name.startswith("figure_") and len(table):
                self._started[name] = offload(self._pool, _draw, name, table)

    def finish(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, "Picture"]:
        """Draw the figures that were not started, and return all of them by name."""
        from fertjax.report.study.layouts import FIGURES

        remaining = {name: tables[FIGURES[name].table] for name in FIGURES if name not in self._started}
        # Both processes may give the same warning, which the user should see once.
        with collect_warnings():
            pictures = {name: _draw(name, table) for name, table in remaining.items() if len(table)}
            return pictures | {name: wait() for name, wait in self._started.items()}


@contextmanager
def figure_worker(wanted: bool) -> Iterator[FigureWorker]:
    """The other process starts at once, so that it has imported matplotlib when its tables come."""
    if not wanted or most_processes() < 2:
        yield FigureWorker()
        return
    with process_pool(1) as pool:
        offload(pool, _warm_up)
        yield FigureWorker(pool)


def _warm_up() -> None:
    # The process lives for a few figures, and collecting would only rescan what its imports made.
    gc.disable()
    import_module("fertjax.report.study.layouts")


def _draw(name: str, table: pd.DataFrame) -> "Picture":
    from fertjax.report.study.layouts import FIGURES
    from fertjax.report.style import render

    return render(FIGURES[name].layout(table), synthetic="provenance" in table)
