"""Read a column of parity classes."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from fertjax.data.histograms import MAX_PARITY, ParityClass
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


def gaps_among(
    filled: Bool[np.ndarray, "survey class"], low: Int[np.ndarray, " class"], high: Int[np.ndarray, " class"]
) -> Bool[np.ndarray, "survey class"]:
    """The blanks that no other class of their survey covers, short of its last class or in an open one."""
    overlaps = (low[:, None] <= high) & (low <= high[:, None])
    reach = np.where(filled, low, -1).max(axis=1, keepdims=True)
    return ~(filled @ overlaps) & (reach >= 0) & ((low < reach) | (high == MAX_PARITY))
