"""Read a column of parity classes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from fertjax.data.histograms import ParityClass
from fertjax.data.tables import labels
from fertjax.data.tables.entries import OPEN, Faults
from fertjax.data.tables.grid import Cell
from fertjax.data.tables.table import Table

# A row that holds no class has one of these in the place of its lowest parity.
_KINDS = {labels.TOTAL: -1, labels.SIZE: -2, labels.UNKNOWN: -3, labels.STATISTIC: -4, None: -5}
TOTAL_ROW, SIZE_ROW, UNKNOWN_ROW, STATISTIC_ROW, BAD_ROW = _KINDS.values()


class Classes(NamedTuple):
    """The lowest and the highest parity of each row."""

    low: Int[np.ndarray, " row"]
    high: Int[np.ndarray, " row"]


def classes_of(table: Table, parity: int) -> Classes:
    """Return the classes that a column of parity labels names."""

    def bounds(cell: Cell) -> tuple[int, int]:
        meaning = table.meaning(cell)
        if not isinstance(meaning, ParityClass):
            return _KINDS[meaning], 0
        if not labels.is_possible(meaning):
            return BAD_ROW, 0
        return meaning.low, OPEN if meaning.high is None else meaning.high

    return Classes(*table.body.each(table.body.codes[:, parity], bounds, np.dtype((np.int16, 2))).T)


def refuse_labels(table: Table, parity: int, low: np.ndarray, survey: np.ndarray, faults: Faults) -> None:
    """Refuse the rows whose parity is not understood."""
    rows = np.flatnonzero(low == BAD_ROW)
    name = table.names[parity]
    faults.add_each(survey[rows], rows, lambda k: labels.objection(table.body.texts(rows[k])[parity], name))
