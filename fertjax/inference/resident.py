"""Keep arrays on the device from one analysis to the next, so that each is sent once."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

MOST_BYTES = 2e9
"""Arrays past this, together, are sent anew for each analysis."""


class Resident:
    """An array must not change once it is kept. Its copies go when it does."""

    def __init__(self) -> None:
        self._copies: dict[int, dict[Any, Any]] = {}
        self._bytes = 0

    def keep(self, array: np.ndarray) -> None:
        if id(array) not in self._copies and self._bytes + array.nbytes <= MOST_BYTES:
            self._copies[id(array)] = {}
            self._bytes += array.nbytes
            weakref.finalize(array, _forget, weakref.ref(self), id(array), array.nbytes)

    def rows(self, array: np.ndarray, rows: slice, send: Callable[[np.ndarray], Any]) -> Any:
        """These rows: on the device if the array is kept, and otherwise as they are."""
        if (copies := self._copies.get(id(array))) is None:
            return array[rows]
        if (key := (rows.start, rows.stop)) not in copies:
            copies[key] = send(array[rows])
        return copies[key]


def _forget(owner: "weakref.ref[Resident]", key: int, size: int) -> None:
    if (resident := owner()) is not None:
        del resident._copies[key]
        resident._bytes -= size
