"""Run a parser in a process of its own, with no more memory and time than a file of that size can need.

A workbook or an R file of a few kilobytes can declare billions of cells, and their parsers believe it.
"""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from fertjax.runtime.errors import InputError
from fertjax.runtime.processes import ProcessPool, WorkerDiedError, process_pool

T = TypeVar("T")

BASE_MEGABYTES, BASE_SECONDS = 700, 6
SECONDS_PER_MEGABYTE = 30


class _Parser:
    """A worker that starts when it is first needed, and again after a file has ended it."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._pool: ProcessPool | None = None

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        self._pool = self._pool or self._stack.enter_context(process_pool(1))
        try:
            return self._pool.submit(function, *arguments)()
        except (WorkerDiedError, MemoryError):
            self.close()
            raise

    def close(self) -> None:
        self._pool = None
        self._stack.close()


_shared: ContextVar[_Parser | None] = ContextVar("parser", default=None)


@contextmanager
def shared_parser() -> Iterator[_Parser]:
    """Within this block, all files go to one process, since starting one takes as long as a small file."""
    if (parser := _shared.get()) is not None:
        yield parser
        return
    with closing(_Parser()) as parser:
        token = _shared.set(parser)
        try:
            yield parser
        finally:
            _shared.reset(token)


def parse_confined(origin: str, file_bytes: int, growth: int, parse: Callable[..., T], *arguments: Any) -> T:
    """Return `parse(*arguments)`. The file, as it is stored, may grow so many times in memory."""
    megabytes = BASE_MEGABYTES + round(growth * file_bytes / 1e6)
    seconds = BASE_SECONDS + round(SECONDS_PER_MEGABYTE * file_bytes / 1e6)
    try:
        with shared_parser() as parser:
            return parser.call(_within_limits, os.getpid(), megabytes, seconds, parse, arguments)
    except (WorkerDiedError, MemoryError) as error:
        raise InputError(
            f"{origin}: reading it takes more than the limit for a file of its size, {megabytes:,} MB and "
            f"{seconds:,} s, or than is free; it is damaged, or declares a vast number of cells. Save the "
            "table alone as CSV"
        ) from error


def _within_limits(
    caller: int, megabytes: int, seconds: int, parse: Callable[..., T], arguments: tuple[Any, ...]
) -> T:
    if os.getpid() == caller or sys.platform == "win32":
        return parse(*arguments)
    import resource

    limits = {resource.RLIMIT_CPU: math.ceil(sum(os.times()[:2])) + seconds}
    with suppress(OSError):  # Only Linux has this file, and only Linux would enforce the limit.
        in_use = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        limits[resource.RLIMIT_DATA] = in_use + megabytes * 10**6
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with ExitStack() as stack:
        for kind, limit in limits.items():
            usual = resource.getrlimit(kind)
            with suppress(ValueError, OSError):  # A lower limit holds already.
                resource.setrlimit(kind, (limit, usual[1]))
                stack.callback(resource.setrlimit, kind, usual)
        return parse(*arguments)
