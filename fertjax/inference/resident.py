"""Keep one array on the device from one analysis to the next, so that it is sent once."""

from collections.abc import Callable
from typing import Any

import numpy as np


class Resident:
    """The array must not change while it is kept."""

    def __init__(self) -> None:
        self._array: np.ndarray | None = None
        self._copies: dict[tuple[int, int], Any] = {}

    def keep(self, array: np.ndarray) -> None:
        """In place of the last. An array that is on disk did not fit in memory, and is not kept."""
        if array is not self._array and not isinstance(array, np.memmap):
            self._array, self._copies = array, {}

    def rows(self, array: np.ndarray, rows: slice, send: Callable[[np.ndarray], Any]) -> Any:
        """These rows: on the device if the array is kept, and otherwise as they are."""
        if array is not self._array:
            return array[rows]
        if (key := (rows.start, rows.stop)) not in self._copies:
            self._copies[key] = send(array[rows])
        return self._copies[key]
