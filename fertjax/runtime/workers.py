"""Pools of threads and of processes, which leave no work behind when their block ends."""

import os
import signal
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from typing import Any, TypeVar

from fertjax.runtime.errors import hold_warnings

T = TypeVar("T")


def cores() -> int:
    """The cores that this process may use, which under Slurm or taskset are fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def most_processes() -> int:
    """The processes that are worth starting: as `cores`, but within a container's quota too."""
    import loky

    return int(loky.cpu_count())


@contextmanager
def thread_pool(threads: int | None = None) -> Iterator[Executor]:
    """By default a thread for each core. Work that has not begun is dropped at the end."""
    pool = ThreadPoolExecutor(threads or cores(), thread_name_prefix="fertjax")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def process_pool(processes: int) -> Iterator[Executor]:
    """Workers that leave Ctrl-C to this process, and are killed at the end."""
    # loky starts fresh interpreters, which is safe once JAX runs threads, and does not run the script again.
    import loky

    ignore_interrupts = (signal.SIGINT, signal.SIG_IGN)
    pool = loky.ProcessPoolExecutor(processes, initializer=signal.signal, initargs=ignore_interrupts)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def offload(pool: Executor, function: Callable[..., T], *arguments: Any) -> Callable[[], T]:
    """Start a call in a worker process, and return a function that waits for its result.

    The worker's warnings are given again here. If the worker has died, the call runs here instead.
    """
    try:
        future = pool.submit(_call_holding_warnings, function, *arguments)
    except BrokenProcessPool:
        return lambda: function(*arguments)

    def wait() -> T:
        try:
            result, held = future.result()
        except BrokenProcessPool:
            return function(*arguments)
        for warning in held:
            warnings.warn(warning, stacklevel=2)
        return result

    return wait


def _call_holding_warnings(function: Callable[..., T], *arguments: Any) -> tuple[T, list[Warning]]:
    with hold_warnings() as held:
        return function(*arguments), held
