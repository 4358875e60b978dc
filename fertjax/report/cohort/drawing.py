"""Render the figures of many populations in several processes, as they cost more than the method."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

from fertjax.report.cohort.panels import PopulationSheet, Rows
from fertjax.report.style import Picture, render
from fertjax.runtime.processes import most_processes, offload, process_pool

FIGURES_A_PROCESS = 10
"""Fewer are drawn sooner than another process can start."""


class Task(NamedTuple):
    """One population's figure."""

    tables: Rows
    non_migrants: Rows | None
    synthetic: bool


@contextmanager
def drawing(
    tasks: Sequence[Task], for_print: bool, jobs: int | None
) -> Iterator[Callable[[], list[Picture]]]:
    """Start drawing in other processes. Yields a function that draws the rest and returns every picture."""
    processes = min(jobs or most_processes(), len(tasks) // FIGURES_A_PROCESS)
    if processes < 2:
        yield lambda: _pictures(tasks, for_print)
        return
    edges = [k * len(tasks) // processes for k in range(processes + 1)]
    local_share, *other_shares = (tasks[start:end] for start, end in pairwise(edges))
    with process_pool(processes - 1) as pool:
        waits = [offload(pool, _pictures, share, for_print) for share in other_shares]
        yield lambda: _pictures(local_share, for_print) + [picture for wait in waits for picture in wait()]


def _pictures(tasks: Sequence[Task], for_print: bool) -> list[Picture]:
    sheet = PopulationSheet()
    return [
        render(sheet.draw(task.tables, task.non_migrants), synthetic=task.synthetic, for_print=for_print)
        for task in tasks
    ]
