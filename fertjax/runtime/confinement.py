"""Run a parser in a process of its own, with no more memory and time than a file of that size can need.

A workbook or an R file of a few kilobytes can declare billions of cells, and their parsers believe it.
"""

import math
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from fertjax.runtime.errors import InputError
from fertjax.runtime.processes import WorkerDiedError, process_pool

T = TypeVar("T")

BASE_MEGABYTES, MEGABYTES_PER_MEGABYTE = 700, 300
BASE_SECONDS, SECONDS_PER_MEGABYTE = 6, 30


def parse_confined(origin: str, file_bytes: int, parser: Callable[..., T], *arguments: Any) -> T:
    """Return `parser(*arguments)`. `file_bytes` is the size of the file as it is stored."""
    megabytes = BASE_MEGABYTES + round(MEGABYTES_PER_MEGABYTE * file_bytes / 1e6)
    seconds = BASE_SECONDS + round(SECONDS_PER_MEGABYTE * file_bytes / 1e6)
    try:
        with process_pool(1) as pool:
            return pool.submit(_within_limits, os.getpid(), megabytes, seconds, parser, arguments)()
    except (WorkerDiedError, MemoryError) as error:
        raise InputError(
            f"{origin}: reading it takes more than the limit for a file of its size, {megabytes:,} MB and "
            f"{seconds:,} s, or than is free; it is damaged, or declares a vast number of cells. Save the "
            "table alone as CSV"
        ) from error


def _within_limits(
    caller: int, megabytes: int, seconds: int, parser: Callable[..., T], arguments: tuple[Any, ...]
) -> T:
    if os.getpid() != caller and sys.platform != "win32":
        import resource

        limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: math.ceil(sum(os.times()[:2])) + seconds}
        with suppress(OSError):  # Only Linux has this file, and only Linux would enforce the limit.
            in_use = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
            limits[resource.RLIMIT_DATA] = in_use + megabytes * 10**6
        for kind, limit in limits.items():
            with suppress(ValueError, OSError):  # A lower limit holds already.
                resource.setrlimit(kind, (limit, limit))
    return parser(*arguments)
