"""Render the figures of many populations in several processes, as they cost more than the method."""

import signal
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import loky

from fertjax.report.cohort.panels import PopulationSheet, Rows
from fertjax.report.style import Picture, render
from fertjax.runtime.errors import FertjaxWarning

FIGURES_A_PROCESS = 10
"""Fewer are drawn sooner than another process can start."""


class Task(NamedTuple):
    """One population's figure."""

    own: Rows
    non_migrants: Rows | None
    synthetic: bool


@contextmanager
def drawing(
    tasks: Sequence[Task], for_print: bool, jobs: int | None
) -> Iterator[Callable[[], list[Picture]]]:
    """Set other processes to work, and give a function that draws this one's share and collects them all."""
    many = min(jobs or loky.cpu_count(), len(tasks) // FIGURES_A_PROCESS)
    if many < 2:
        yield lambda: _pictures(tasks, for_print)
        return
    ours, *theirs = (tasks[k * len(tasks) // many : (k + 1) * len(tasks) // many] for k in range(many))
    pool = loky.ProcessPoolExecutor(
        many - 1, initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    try:
        futures = [pool.submit(_pictures_elsewhere, share, for_print) for share in theirs]

        def finish() -> list[Picture]:
            pictures = _pictures(ours, for_print)
            for share, future in zip(theirs, futures, strict=True):
                try:
                    found, said = future.result()
                except loky.BrokenProcessPool:
                    found, said = _pictures(share, for_print), []
                pictures += found
                for message in said:
                    warnings.warn(message, stacklevel=2)
            return pictures

        yield finish
    finally:
        pool.shutdown(kill_workers=True)


def _pictures(tasks: Sequence[Task], for_print: bool) -> list[Picture]:
    sheet = PopulationSheet()
    return [
        render(sheet.drawn(task.own, task.non_migrants), synthetic=task.synthetic, for_print=for_print)
        for task in tasks
    ]


def _pictures_elsewhere(tasks: Sequence[Task], for_print: bool) -> tuple[list[Picture], list[Warning | str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FertjaxWarning)
        return _pictures(tasks, for_print), [one.message for one in caught]
