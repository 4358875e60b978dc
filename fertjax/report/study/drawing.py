"""Draw the study's figures in another process, while this one tests the fits. Imports no matplotlib."""

import gc
import signal
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import loky
import pandas as pd

if TYPE_CHECKING:
    from fertjax.report.style import Picture

Tables = Mapping[str, pd.DataFrame]


class Painter:
    """`begin` hands over the figures whose tables are ready, and `finish` draws the others."""

    def __init__(self, pool: Any = None) -> None:
        self._pool = pool
        self._begun: dict[str, Callable[[], Any]] = {}

    def begin(self, tables: Tables) -> None:
        if self._pool is not None:
            try:
                self._begun |= {
                    name: self._pool.submit(_draw, {name: tables[name]}).result for name in tables
                }
            except loky.BrokenProcessPool:
                self._pool = None

    def finish(self, tables: Tables) -> dict[str, "Picture"]:
        pictures, said = _draw({name: table for name, table in tables.items() if name not in self._begun})
        for name, wait in self._begun.items():
            try:
                theirs, more = wait()
            except loky.BrokenProcessPool:
                theirs, more = _draw({name: tables[name]})
            pictures, said = pictures | theirs, said + more
        for message in {str(one): one for one in said}.values():
            warnings.warn(message, stacklevel=2)
        return pictures


@contextmanager
def painter(wanted: bool) -> Iterator[Painter]:
    """The other process starts at once, so that it has imported matplotlib when its tables come."""
    if not wanted or loky.cpu_count() < 2:
        yield Painter()
        return
    pool = loky.ProcessPoolExecutor(1, initializer=_prepare)
    try:
        pool.submit(_draw, {})
        yield Painter(pool)
    finally:
        pool.shutdown(kill_workers=True)


def _prepare() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # The process lives for a few figures, and collecting would only rescan what its imports made.
    gc.disable()


def _draw(tables: Tables) -> tuple[dict[str, "Picture"], list[Warning | str]]:
    from fertjax.report.study.sheets import draw

    return draw(tables)
