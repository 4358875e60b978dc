"""Two ways of writing that would otherwise crash the process when the disk fills."""

import io
import os
import tempfile
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from fertjax.runtime.signals import raise_if_stopped

BLOCK_BYTES = 1 << 24


def array_on_disk(shape: tuple[int, ...], folder: Path | None) -> Float[np.ndarray, "..."]:
    """A float32 array in a nameless file. Its room is taken now: a page that found none would be SIGBUS."""
    size = 4 * prod(shape)
    with tempfile.TemporaryFile(dir=folder) as scratch:
        if hasattr(os, "posix_fallocate"):
            os.posix_fallocate(scratch.fileno(), 0, size)
        else:
            for start in range(0, size, BLOCK_BYTES):
                scratch.write(bytes(min(BLOCK_BYTES, size - start)))
            scratch.flush()
        return np.memmap(scratch, np.float32, "r+", shape=shape)


class UnfailingFile(io.FileIO):
    """A file for HDF5, which crashes when it closes a file after a failed write.

    From the first failure on, writes are kept in memory and seem to succeed. `check` raises the error.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._error: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise if a write has failed or a signal has come. Call it between writes, and after the last."""
        raise_if_stopped()
        if self._error is not None:
            raise self._error

    def write(self, data: Any) -> int:
        rest, end = memoryview(data).cast("B"), self.tell() + len(data)
        try:
            while rest and self._error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._error = error.with_traceback(None)
        if rest:
            self._unwritten.append((self.tell(), bytes(rest)))
            self.seek(end)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        view, start = memoryview(buffer).cast("B"), self.tell()
        found = super().readinto(view) or 0
        view[found:] = bytes(len(view) - found)
        for offset, data in self._unwritten:
            low, high = max(offset, start), min(offset + len(data), start + len(view))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            super().truncate(size)
        except OSError as error:
            self._error = self._error or error
        return size or 0
